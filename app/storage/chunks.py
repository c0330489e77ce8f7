"""The Parquet files in which a dataset's rows are kept."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
import sqlalchemy as sa

from app.engine.work import Work
from app.errors import TooLarge
from app.storage.schema import chunks

MEBIBYTE = 2**20
CHUNK_ROWS = 250_000
CHUNK_BYTES = 64 * MEBIBYTE
LARGEST_VALUE = 256 * MEBIBYTE
"""PostgreSQL sends a value as text of twice its length, and no more than 1 GiB of that, also to `pg_dump`."""


@dataclass(frozen=True)
class Chunk:
    first_row: int
    rows: int
    revision: int
    """The one that brought its rows."""
    parquet: bytes

    def table(self) -> pl.DataFrame:
        return pl.read_parquet(io.BytesIO(self.parquet))


def encoded(table: pl.DataFrame, first_row: int, revision: int) -> list[Chunk]:
    """Each within `CHUNK_ROWS`, and within `CHUNK_BYTES` unless it is a single row."""

    def within_bytes(start: int, rows: int) -> list[Chunk]:
        file = io.BytesIO()
        table.slice(start, rows).write_parquet(file, compression_level=1, statistics=False)
        if rows > 1 and file.tell() > CHUNK_BYTES:  # These rows have longer texts than the others.
            half = rows // 2
            return within_bytes(start, half) + within_bytes(start + half, rows - half)
        if file.tell() > LARGEST_VALUE:
            detail = f"Row {start + 1} takes more than {LARGEST_VALUE // MEBIBYTE} MiB. Leave out its longest cells."
            raise TooLarge("too_large", detail)
        return [Chunk(first_row + start, rows, revision, file.getvalue())]

    rows_that_fit = int(0.9 * CHUNK_BYTES * len(table) / (table.estimated_size() + 1))
    step = min(max(rows_that_fit, 1), CHUNK_ROWS)
    parts = Work().each(lambda start: within_bytes(start, min(step, len(table) - start)), range(0, len(table), step))
    return [chunk for part in parts for chunk in part]


def read(connection: sa.Connection, dataset: str, start: int, end: int) -> list[Chunk]:
    """Those that hold any of these rows, in order."""
    size = sa.func.length(chunks.c.parquet)
    unless_oversized = sa.case((size <= LARGEST_VALUE, chunks.c.parquet))
    found = connection.execute(
        sa.select(chunks.c.first_row, chunks.c.rows, chunks.c.revision, size, unless_oversized)
        .where(chunks.c.dataset == dataset, chunks.c.first_row < end, chunks.c.first_row + chunks.c.rows > start)
        .order_by(chunks.c.first_row)
    ).all()
    return [
        Chunk(first_row, rows, revision, parquet or _in_slices(connection, dataset, first_row, length))
        for first_row, rows, revision, length, parquet in found
    ]


def _in_slices(connection: sa.Connection, dataset: str, first_row: int, length: int) -> bytes:
    """For a chunk from release 0.1.0, which bounded only their rows."""

    def one_slice(start: int) -> bytes:
        piece = sa.func.substr(chunks.c.parquet, start + 1, LARGEST_VALUE, type_=sa.LargeBinary)
        query = sa.select(piece).where(chunks.c.dataset == dataset, chunks.c.first_row == first_row)
        return bytes(connection.execute(query).scalar_one())

    return b"".join(map(one_slice, range(0, length, LARGEST_VALUE)))


def replace(connection: sa.Connection, dataset: str, start: int, end: int, new: Sequence[Chunk]) -> None:
    """Puts chunks in the place of those that begin among these rows of a locked dataset."""
    among_rows = chunks.c.first_row.between(start, end - 1)
    connection.execute(sa.delete(chunks).where(chunks.c.dataset == dataset, among_rows))
    for chunk in new:
        connection.execute(sa.insert(chunks).values(dataset=dataset, **vars(chunk)))


def revisions(connection: sa.Connection, dataset: str, end: int) -> list[tuple[int, int]]:
    """For each chunk before this row, the revision that brought it and its number of rows."""
    query = sa.select(chunks.c.revision, chunks.c.rows).where(chunks.c.dataset == dataset, chunks.c.first_row < end)
    return [(revision, rows) for revision, rows in connection.execute(query.order_by(chunks.c.first_row))]


def oversized(connection: sa.Connection) -> list[tuple[str, int]]:
    """The dataset and the first row of each chunk that is too large to be read whole."""
    query = sa.select(chunks.c.dataset, chunks.c.first_row).where(sa.func.length(chunks.c.parquet) > LARGEST_VALUE)
    return [(dataset, first_row) for dataset, first_row in connection.execute(query)]


def split(connection: sa.Connection, dataset: str, row: int) -> None:
    """Stores the chunk that holds this row of a locked dataset as smaller ones, with the same rows and revision."""
    for chunk in read(connection, dataset, row, row + 1):
        smaller = encoded(chunk.table(), chunk.first_row, chunk.revision)
        replace(connection, dataset, chunk.first_row, chunk.first_row + chunk.rows, smaller)
