"""Which item each row of a history belongs to, and each item's latest row."""

import numpy as np
import polars as pl

from app.engine.arrays import Floats, Ints
from app.engine.work import Work
from app.services.data.table_history import array_of


def numbered(table: pl.DataFrame, names: list[str]) -> Ints:
    """A number from 0 for each combination of values, in sorted order. A missing value is one of its own."""
    number = np.zeros(len(table), dtype=np.int64)
    for own in Work().each(_codes, [table[name] for name in names]):
        number *= own.max() + 1
        number += own
        if number.max() > len(number):
            number = np.unique(number, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(number) > 0) - 1)[number])


def _codes(values: pl.Series) -> Ints:
    """Small numbers from 0 that sort as the values do. Looking text up is several times quicker than ranking it."""
    if values.dtype == pl.String:
        lazy = values.to_frame().lazy()
        known = pl.Enum(lazy.select(pl.all().unique().drop_nulls().sort()).collect(engine="streaming").to_series())
        codes = lazy.select(pl.all().cast(known).to_physical().cast(pl.Int32) + 1).collect(engine="streaming")[:, 0]
    elif values.dtype == pl.Int64 and not values.null_count() and values.is_between(0, len(values)).all():
        codes = values
    else:
        codes = values.rank("dense")
    return array_of(codes.fill_null(0), np.int32)


def latest_values(values: pl.Series, item: Ints, time: Floats) -> pl.Series:
    """Each item's latest that is not empty, if it has one. Rows of plans often leave such cells empty."""
    return values[latest_rows(item, np.where(values.is_null().to_numpy(), -np.inf, time))]


def latest_rows(item: Ints, time: Floats) -> Ints:
    """For each item, the last of its rows at its latest time."""
    latest_time = np.full(item.max() + 1, -np.inf)
    np.maximum.at(latest_time, item, time)
    candidates = np.flatnonzero(time == latest_time[item])
    latest = np.zeros(len(latest_time), dtype=np.int64)
    latest[item[candidates]] = candidates
    return latest
