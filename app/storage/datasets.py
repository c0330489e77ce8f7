"""Datasets, kept as Parquet chunks."""

import io
from collections.abc import Callable
from datetime import datetime

import numpy as np
import polars as pl
import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.arrays import Ints
from app.engine.work import Work
from app.errors import NotFound, Notice
from app.storage.database import insert_if_absent, one, page
from app.storage.schema import chunks, datasets, now
from app.tables.options import ReadAs
from app.tables.reading import Upload
from app.tables.types import DTYPES, ColumnSummary, as_text, summarise

CHUNK_ROWS = 250_000


class Dataset(TypedDict):
    name: str
    revision: int
    rows: int
    columns: list[ColumnSummary]
    read_as: ReadAs
    warnings: list[Notice]
    updated_at: datetime


def find(connection: sa.Connection, name: str, *, lock: bool = False) -> Dataset | None:
    """Whoever needs both locks a dataset before a model, and a model before a job."""
    query = sa.select(datasets).where(datasets.c.name == name)
    dataset: Dataset | None = one(connection, query.with_for_update() if lock else query)
    return dataset


def get(connection: sa.Connection, name: str, *, lock: bool = False) -> Dataset:
    if (dataset := find(connection, name, lock=lock)) is None:
        raise NotFound("dataset_not_found", f"There is no dataset {name!r}. Upload it with PUT /v1/datasets/{name}.")
    return dataset


def listed(connection: sa.Connection, limit: int, offset: int) -> tuple[list[Dataset], int]:
    return page(connection, sa.select(datasets).order_by(datasets.c.name), limit, offset)


def replace(connection: sa.Connection, name: str, upload: Upload) -> Dataset:
    empty = {"revision": 0, "rows": 0, "columns": [], "read_as": {}, "warnings": [], "updated_at": now()}
    insert_if_absent(connection, datasets, name=name, **empty)
    dataset = get(connection, name, lock=True)
    connection.execute(sa.delete(chunks).where(chunks.c.dataset == name))
    dataset.update({"rows": 0, "columns": [], "read_as": upload.read_as, "warnings": upload.warnings})
    return append(connection, dataset, upload.table)


def append(connection: sa.Connection, dataset: Dataset, table: pl.DataFrame) -> Dataset:
    """Adds rows to a dataset that this transaction has locked."""
    name, revision = dataset["name"], dataset["revision"] + 1
    parts = list(table.iter_slices(CHUNK_ROWS))
    for number, file in enumerate(Work().each(_parquet, parts)):
        start, rows = number * CHUNK_ROWS, parts[number]
        place = {"dataset": name, "first_row": dataset["rows"] + start, "revision": revision}
        connection.execute(sa.insert(chunks).values(**place, rows=len(rows), parquet=file))
    columns = summarise(table)
    for column, before in zip(columns, dataset["columns"], strict=False):
        column["missing"] += before["missing"]
        if before["type"] == "number" and column["type"] == "integer":
            column["type"] = "number"
    grown = dataset.copy()
    grown.update({"revision": revision, "rows": dataset["rows"] + len(table), "columns": columns, "updated_at": now()})
    connection.execute(sa.update(datasets).where(datasets.c.name == name).values(**grown))
    return grown


def _parquet(rows: pl.DataFrame) -> bytes:
    file = io.BytesIO()
    rows.write_parquet(file, compression_level=1, statistics=False)
    return file.getvalue()


def remove(connection: sa.Connection, dataset: Dataset, which: Callable[[pl.DataFrame], pl.Series]) -> Dataset:
    """Takes rows out of a locked dataset. The `append` that must follow records the result."""
    table = rows(connection, dataset)
    if not (unwanted := which(table)).any():
        return dataset
    connection.execute(sa.delete(chunks).where(chunks.c.dataset == dataset["name"]))
    emptied = dataset.copy()
    emptied.update({"rows": 0, "columns": [], "revision": dataset["revision"] - 1})
    return append(connection, emptied, table.filter(~unwanted))


def rows(connection: sa.Connection, dataset: Dataset, offset: int = 0, limit: int | None = None) -> pl.DataFrame:
    end = dataset["rows"] if limit is None else offset + limit
    found = connection.execute(
        sa.select(chunks.c.first_row, chunks.c.parquet)
        .where(chunks.c.dataset == dataset["name"])
        .where(chunks.c.first_row < end, chunks.c.first_row + chunks.c.rows > offset)
        .order_by(chunks.c.first_row)
    ).all()
    if not found:
        return pl.DataFrame()
    # A column may have gone on with fractions or text since a chunk was written.
    types = {column["name"]: DTYPES[column["type"]] for column in dataset["columns"]}
    table = pl.concat(Work().each(lambda chunk: _as(types, pl.read_parquet(io.BytesIO(chunk.parquet))), found))
    return table.slice(offset - found[0].first_row, limit)


def _as(types: dict[str, pl.DataType], chunk: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([as_text(c) if types[c.name] == pl.String else c.cast(types[c.name]) for c in chunk])


def revisions(connection: sa.Connection, name: str) -> Ints:
    """For each chunk, the revision that brought it and its number of rows."""
    query = sa.select(chunks.c.revision, chunks.c.rows).where(chunks.c.dataset == name).order_by(chunks.c.first_row)
    return np.array(connection.execute(query).all())


def delete(connection: sa.Connection, name: str) -> None:
    get(connection, name, lock=True)
    connection.execute(sa.delete(datasets).where(datasets.c.name == name))
