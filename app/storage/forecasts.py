"""Past forecasts, kept to be scored on the sales that follow. They outlast the version that made them."""

import io
from dataclasses import dataclass
from typing import NamedTuple, Self

import polars as pl
import sqlalchemy as sa

from app.storage.schema import forecasts

MOST_ORIGINS = 200
MOST_ROWS = 20_000_000
"""Of one model's served forecasts. The oldest go first."""


@dataclass(frozen=True)
class Batch:
    """All that was served from one origin, or all that a training forecast from its own."""

    basis: str
    """What was forecast. Batches that differ in it cannot be scored on the same sales."""
    is_served: bool
    origin: int
    """The last period that was known. 0 for a training's."""
    steps: int
    rows: int
    parquet: bytes

    @classmethod
    def of(cls, basis: str, origin: int | None, steps: int, table: pl.DataFrame) -> Self:
        file = io.BytesIO()
        table.write_parquet(file, statistics=False)
        return cls(basis, origin is not None, origin or 0, steps, len(table), file.getvalue())


class Listed(NamedTuple):
    is_served: bool
    origin: int
    steps: int
    version: int


def store(connection: sa.Connection, name: str, version: int, batch: Batch) -> None:
    """For a model that this transaction has locked."""
    key = {"model": name, "basis": batch.basis, "is_served": batch.is_served, "origin": batch.origin}
    connection.execute(sa.delete(forecasts).filter_by(**key))
    connection.execute(sa.insert(forecasts).values(model=name, version=version, **vars(batch)))
    served = sa.select(*forecasts.c["basis", "origin", "rows"]).filter_by(model=name, is_served=True)
    latest_first = served.order_by(forecasts.c.basis != batch.basis, forecasts.c.origin.desc())
    total = 0
    for count, (basis, origin, rows) in enumerate(connection.execute(latest_first).all(), 1):
        total += rows
        if count > MOST_ORIGINS or total > MOST_ROWS:
            connection.execute(sa.delete(forecasts).filter_by(model=name, basis=basis, is_served=True, origin=origin))


def listed(connection: sa.Connection, name: str, basis: str) -> list[Listed]:
    """The served ones first, from the latest."""
    query = sa.select(*forecasts.c[Listed._fields]).filter_by(model=name, basis=basis)
    rows = connection.execute(query.order_by(forecasts.c.is_served.desc(), forecasts.c.origin.desc()))
    return [Listed(*row) for row in rows]


def read(connection: sa.Connection, name: str, basis: str, batch: Listed) -> pl.LazyFrame | None:
    """None if it has been pruned since it was listed."""
    key = {"model": name, "basis": basis, "is_served": batch.is_served, "origin": batch.origin}
    content = connection.scalar(sa.select(forecasts.c.parquet).filter_by(**key))
    return None if content is None else pl.scan_parquet(io.BytesIO(content))
