"""Returns that cancel the earlier sale that they reverse.

Netted in its own period, a cancelled bulk order would stay in the history and wipe out a real period's sales too.
"""

from typing import NamedTuple

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.clock import Frequency

LOOK_BACK: dict[Frequency, int] = {"hour": 91 * 24, "day": 91, "week": 13, "month": 3}
"""A return reaches back a quarter of a year. Stored versions depend on these lengths."""
SLACK = 1e-9
"""Sums of measured quantities that differ by this share are equal."""


class MatchedRows(NamedTuple):
    quantity: Floats
    """With 0 for each sale and return that cancel exactly."""
    period: Ints
    """The period that each row counts in."""
    moved: int
    """How many returns count in an earlier period than their own."""


def matched(item: Ints, time: Floats, period: Ints, quantity: Floats, look_back: int) -> MatchedRows:
    """A return cancels the item's latest unmatched sale of the same size, up to `look_back` periods before.

    Any other stays in its own period if that sold enough, and else moves to the latest earlier period that did.

    >>> period = np.array([0, 0, 1, 2, 3, 3])
    >>> quantity = np.array([20.0, 500.0, 920.0, -880.0, 20.0, -500.0])
    >>> rows = matched(np.zeros(6, dtype=int), period.astype(float), period, quantity, look_back=13)
    >>> np.bincount(rows.period, rows.quantity).tolist(), rows.moved
    ([20.0, 40.0, 0.0, 20.0], 2)
    """
    sales, returns = _pairs(item, time, quantity)
    age = period[returns] - period[sales]
    in_reach = age <= look_back
    quantity = quantity.copy()
    quantity[sales[in_reach]] = 0
    quantity[returns[in_reach]] = 0

    left_over, earlier_period = _absorbing_periods(item, period, quantity, look_back)
    moved = np.count_nonzero(age[in_reach]) + np.count_nonzero(earlier_period != period[left_over])
    period = period.copy()
    period[left_over] = earlier_period
    return MatchedRows(quantity, period, int(moved))


def _pairs(item: Ints, time: Floats, quantity: Floats) -> tuple[Ints, Ints]:
    """The rows of sales, and of the returns that reverse them: last in, first out, for each item and size.

    They pair as brackets do. At any one depth of nesting, a sale's return is the row that follows it.
    """
    sizes = np.unique(-quantity[quantity < 0])
    rows = np.flatnonzero(_of_items_with_returns(item, quantity))
    size = np.abs(quantity[rows])
    size_number = np.minimum(sizes.searchsorted(size), len(sizes) - 1)
    kind = item[rows] * len(sizes) + size_number
    is_return = quantity[rows] < 0
    wanted = np.flatnonzero((sizes[size_number] == size) & np.isin(kind, kind[is_return]))

    # Rows often have only a date, so of two at one time the sale counts as the earlier.
    order = wanted[np.lexsort((is_return[wanted], time[rows[wanted]], kind[wanted]))]
    depth = np.cumsum(np.where(is_return[order], -1, 1)) + is_return[order]
    nested = np.lexsort((depth, kind[order]))
    order = order[nested]
    same_depth = (np.diff(kind[order]) == 0) & (np.diff(depth[nested]) == 0)
    first = np.flatnonzero(same_depth & ~is_return[order[:-1]])
    return rows[order[first]], rows[order[first + 1]]


def _absorbing_periods(item: Ints, period: Ints, quantity: Floats, look_back: int) -> tuple[Ints, Ints]:
    """The returns that their own period cannot absorb, and the period for each: its own, where no other can."""
    rows = np.flatnonzero(_of_items_with_returns(item, quantity))
    if not len(rows):
        return rows, rows
    first = period[rows].min()
    periods = period[rows].max() - first + 1
    number = np.cumsum(np.bincount(item[rows]) > 0) - 1
    cell = number[item[rows]] * periods + period[rows] - first
    net_sales = np.bincount(cell, np.maximum(quantity[rows], 0)).astype(float, copy=False)

    # Cell by cell, and so in order of time for each item. A cell absorbs its smallest returns first.
    returns = np.flatnonzero(quantity[rows] < 0)
    returns = returns[np.lexsort((-quantity[rows[returns]], cell[returns]))]
    rows = rows[returns]
    cell = cell[returns]
    size = -quantity[rows]
    absorbed = _running_total(size, cell) <= net_sales[cell] * (1 + SLACK)
    np.subtract.at(net_sales, cell[absorbed], size[absorbed])

    rows = rows[~absorbed]
    steps = _steps_back(net_sales, cell[~absorbed], size[~absorbed], periods, look_back)
    return rows, period[rows] - steps


def _steps_back(net_sales: Floats, cell: Ints, size: Floats, periods: int, look_back: int) -> Ints:
    """How far back each return finds enough `net_sales`, or 0. That is a flattened grid of items × periods.

    Two returns must not take the same units, so an item's take turns. All items take each turn together.
    """
    steps = np.zeros(len(cell), dtype=np.int64)
    least = size * (1 - SLACK)
    most_sold = np.maximum.reduceat(net_sales, np.arange(0, len(net_sales), periods))
    hopeful = np.flatnonzero(most_sold[cell // periods] >= least)
    turn = _running_total(np.ones(len(hopeful)), cell[hopeful] // periods).astype(np.int64)
    back = np.arange(1, min(look_back, periods) + 1)
    for returns in np.split(hopeful[np.argsort(turn, kind="stable")], np.cumsum(np.bincount(turn))[:-1]):
        own = cell[returns, None]
        can_absorb = (back <= own % periods) & (net_sales.take(own - back, mode="clip") >= least[returns, None])
        found = can_absorb.any(axis=1)
        returns = returns[found]
        steps[returns] = back[can_absorb[found].argmax(axis=1)]
        net_sales[cell[returns] - steps[returns]] -= size[returns]
    return steps


def _of_items_with_returns(item: Ints, quantity: Floats) -> Flags:
    """The rows with a quantity, of the items that have a return."""
    has_returns = np.bincount(item[quantity < 0], minlength=item.max() + 1) > 0
    return np.asarray(has_returns[item] & ~np.isnan(quantity))


def _running_total(values: Floats, group: Ints) -> Floats:
    """It starts again with each group. The groups are sorted."""
    total = np.cumsum(values)
    start = group.searchsorted(group)
    return np.asarray(total - total[start] + values[start])
