"""Datasets, kept as Parquet chunks."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np
import polars as pl
import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.arrays import Ints
from app.engine.work import Work
from app.errors import NotFound, Notice
from app.storage import chunks
from app.storage.chunks import Chunk
from app.storage.database import Database, insert_if_absent, one, page
from app.storage.schema import datasets, now
from app.tables import asides
from app.tables.options import ReadAs
from app.tables.types import DTYPES, ColumnSummary, as_text, summarise


class Dataset(TypedDict):
    name: str
    revision: int
    rows: int
    columns: list[ColumnSummary]
    read_as: ReadAs
    warnings: list[Notice]
    updated_at: datetime


@dataclass(frozen=True)
class Draft:
    """A dataset as it will be. It is worked out without a lock, so that storing it takes only a moment."""

    dataset: Dataset
    kept_rows: int
    """So many of the stored rows stay as they are, and the new chunks follow."""
    new_chunks: tuple[Chunk, ...] = ()

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        return cls(dataset, dataset["rows"])

    @classmethod
    def anew(cls, dataset: Dataset, table: pl.DataFrame, revision: int) -> Self:
        """With these rows in the place of all that are stored."""
        return cls({**dataset, "rows": 0, "columns": [], "revision": revision - 1}, kept_rows=0).extended(table)

    def extended(self, table: pl.DataFrame) -> Self:
        """The next revision, with these rows at its end."""
        revision, rows = self.dataset["revision"] + 1, self.dataset["rows"]
        columns = summarise(asides.without(table))
        for column, before in zip(columns, self.dataset["columns"], strict=False):
            column["missing"] += before["missing"]
            if before["type"] == "number" and column["type"] == "integer":
                column["type"] = "number"
        grown = self.dataset.copy()
        grown.update({"revision": revision, "rows": rows + len(table), "columns": columns, "updated_at": now()})
        return type(self)(grown, self.kept_rows, (*self.new_chunks, *chunks.encoded(table, rows, revision)))

    def rows(self, connection: sa.Connection) -> pl.DataFrame:
        """With their asides."""
        kept = chunks.read(connection, self.dataset["name"], 0, self.kept_rows)
        return _table(self.dataset, [*kept, *self.new_chunks])

    def revisions(self, connection: sa.Connection) -> Ints:
        """For each chunk, the revision that brought it and its number of rows."""
        kept = chunks.revisions(connection, self.dataset["name"], self.kept_rows)
        return np.array([*kept, *((chunk.revision, chunk.rows) for chunk in self.new_chunks)])


def blank(name: str) -> Dataset:
    """What a dataset is before its first upload."""
    return Dataset(name=name, revision=0, rows=0, columns=[], read_as={}, warnings=[], updated_at=now())


def find(connection: sa.Connection, name: str, *, lock: bool = False) -> Dataset | None:
    """Whoever needs both locks a dataset before a model, and a model before a job."""
    query = sa.select(datasets).where(datasets.c.name == name)
    dataset: Dataset | None = one(connection, query.with_for_update() if lock else query)
    return dataset


def get(connection: sa.Connection, name: str, *, lock: bool = False) -> Dataset:
    if (dataset := find(connection, name, lock=lock)) is None:
        raise NotFound("dataset_not_found", f"There is no dataset {name!r}. Upload it with `PUT /v1/datasets/{name}`.")
    return dataset


def edition(connection: sa.Connection, name: str) -> str | None:
    """Differs with every upload and append, and between datasets."""
    found = find(connection, name)
    return f"{name} {found['revision']} {found['updated_at'].isoformat()}" if found else None


def listed(connection: sa.Connection, limit: int, offset: int) -> tuple[list[Dataset], int]:
    return page(connection, sa.select(datasets).order_by(datasets.c.name), limit, offset)


def reserve(connection: sa.Connection, name: str) -> None:
    """Makes sure that there is a dataset to lock. The transaction must then store a draft of it, or roll back."""
    insert_if_absent(connection, datasets, **blank(name))


def store(connection: sa.Connection, draft: Draft) -> None:
    """The dataset must be as it was when the draft was begun."""
    name = draft.dataset["name"]
    stored = get(connection, name, lock=True)
    chunks.replace(connection, name, draft.kept_rows, stored["rows"], draft.new_chunks)
    connection.execute(sa.update(datasets).where(datasets.c.name == name).values(**draft.dataset))


def rows(connection: sa.Connection, dataset: Dataset, offset: int = 0, limit: int | None = None) -> pl.DataFrame:
    end = dataset["rows"] if limit is None else offset + limit
    found = chunks.read(connection, dataset["name"], offset, end)
    return asides.without(_table(dataset, found)).slice(offset - found[0].first_row if found else 0, limit)


def rows_with_asides(connection: sa.Connection, dataset: Dataset) -> pl.DataFrame:
    return Draft.of(dataset).rows(connection)


def _table(dataset: Dataset, found: list[Chunk]) -> pl.DataFrame:
    # A column may have gone on with fractions or text since a chunk was written.
    types = {column["name"]: DTYPES[column["type"]] for column in dataset["columns"]}
    if not found:
        return pl.DataFrame(schema=types)
    return pl.concat(Work().each(lambda chunk: _as(types, chunk.table()), found), how="diagonal")


def _as(types: dict[str, pl.DataType], chunk: pl.DataFrame) -> pl.DataFrame:
    changed = [column for column in chunk if types.get(column.name, column.dtype) != column.dtype]
    return chunk.with_columns(as_text(c) if types[c.name] == pl.String else c.cast(types[c.name]) for c in changed)


def split_oversized_chunks(database: Database) -> set[str]:
    """Makes the chunks that release 0.1.0 stored small enough for `pg_dump`. Gives the datasets that had any."""
    with database.read() as connection:
        oversized = chunks.oversized(connection)
    for name, first_row in oversized:
        with database.write() as connection:
            find(connection, name, lock=True)
            chunks.split(connection, name, first_row)
    return {name for name, _ in oversized}


def delete(connection: sa.Connection, name: str) -> None:
    get(connection, name, lock=True)
    connection.execute(sa.delete(datasets).where(datasets.c.name == name))
