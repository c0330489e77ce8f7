"""A first guess at a specification. It is for a person to correct, and never trained on unseen."""

import re
from typing import Any

import numpy as np
import polars as pl

from app.services.context import Context
from app.services.data import table_history
from app.storage import datasets

TARGETS = re.compile(r"(?i)demand|units|quantity|qty|sales|sold|menge|cnt")
KEYS = re.compile(r"(?i)sku|item|product|article|stockcode|store|shop|location|warehouse")
ROWS_TO_GUESS_ON = 50_000


def guess_specification(context: Context, dataset: str) -> dict[str, Any]:
    """From the names and types of a dataset's columns."""
    with context.database.read() as connection:
        table = datasets.rows(connection, datasets.get(connection, dataset), 0, ROWS_TO_GUESS_ON)
    target = _target(table)
    time = next((column.name for column in table if column.dtype.is_temporal()), "")
    features = [name for name in table.columns if name not in (target, time)]
    keys = [name for name in features if KEYS.search(name)]
    is_series = time and (len(keys) > 1 or features == keys)
    return {
        "target": target,
        "time": time,
        "features": features,
        "keys": keys,
        "kind": "series" if is_series else "table",
        "frequency": _frequency(table[time]) if time else "day",
    }


def _target(table: pl.DataFrame) -> str:
    """The last column of numbers that is named like demand, or else the last of all."""
    numeric = [column.name for column in table if column.dtype.is_numeric()]
    candidates = [name for name in numeric if TARGETS.search(name)] or numeric
    return candidates[-1] if candidates else ""


def _frequency(time: pl.Series) -> str:
    days = np.unique(np.floor(table_history.column(time.drop_nulls()).values))
    days_apart = np.median(np.diff(days)) if len(days) > 1 else 1
    if days_apart < 7:
        return "day"
    return "week" if days_apart < 28 else "month"
