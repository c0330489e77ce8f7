"""Finds row ids and target leakage, which make a model look good in training and fail in use."""

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.columns import Column, Columns
from app.errors import Notice, listing

FEWEST_ROWS = 20
MOST_ROWS = 20_000
UNEXPLAINED_SHARE = 1e-4
"""No honest feature leaves as little as this share of demand's variance unexplained."""


def screen(columns: Columns, demand: Floats, time: str | None) -> list[Notice]:
    if len(demand) < FEWEST_ROWS:
        return []
    notices = [
        Notice(
            code="row_id",
            detail=f"{name!r} looks like a row id: it is different on every row, so it says nothing about a new "
            "one. Leave it out of `features`, or name it as `time` if it orders the rows.",
        )
        for name, column in columns.items()
        if name != time and _is_row_id(column)
    ]
    if leaking := _leaking(columns, demand):
        notices.append(
            Notice(
                code="target_leak",
                detail=f"The target can be worked out almost exactly from {listing(leaking)}. What is known only "
                "after the sale must be left out of `features`, or orders will be far too sure of themselves.",
            )
        )
    return notices


def _is_row_id(column: Column) -> bool:
    values = column.values[~column.missing]
    if len(values) < FEWEST_ROWS:
        return False
    if column.kind == "label":
        return len(set(values)) == len(values)
    if column.kind != "number" or (values % 1).any() or len(np.unique(values)) < len(values):
        return False
    return bool(np.ptp(values) < 2 * len(values) or (np.diff(values) > 0).all())


def _leaking(columns: Columns, demand: Floats) -> list[str]:
    """Columns that give the target away: as a sum, like its parts, or as a product, like revenue over price."""
    step = len(demand) // MOST_ROWS + 1
    numbers = {name: column.values[::step] for name, column in columns.items() if column.kind == "number"}
    demand = demand[::step]
    logs = {name: _log(values) for name, values in numbers.items()}
    return _explaining(numbers, demand) or _explaining(logs, _log(demand))


def _log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def _explaining(numbers: dict[str, Floats], target: Floats) -> list[str]:
    """The columns of a linear regression that fits `target` almost exactly, if there is one."""
    known = np.isfinite(target)
    names = [name for name, values in numbers.items() if known.any() and np.isfinite(values[known]).mean() > 0.9]
    table = np.column_stack([target, *(numbers[name] for name in names)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < FEWEST_ROWS + len(names) or not names or not table[:, 0].std():
        return []
    deviations = table.std(axis=0)
    varies = deviations > 1e-12 * np.abs(table).max(axis=0)
    table = (table - table.mean(axis=0)) / np.where(varies, deviations, 1)
    weights = np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    if np.var(table[:, 0] - table[:, 1:] @ weights) > UNEXPLAINED_SHARE:
        return []
    return [name for name, weight in zip(names, weights, strict=True) if abs(weight) > 0.02]
