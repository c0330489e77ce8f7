"""Closures that nothing announced: periods in which an item, or all of a group, sold next to nothing.

Such a period says nothing of demand. Left in, it would lower the level and swell the variance for weeks after it is
over. Each is judged by what came before it. One that goes on is believed in the end: an item's own after a week or a
period, and a group's after three.
"""

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.rolling import in_item_blocks, sum_by
from app.engine.series.panel import Panel
from app.engine.work import Work

WINDOW = 9
"""A period is compared with so many before it, of its own weekday."""
FEWEST_KNOWN = 5
LOW_SHARE = 0.35
"""Of their median."""
DEVIATIONS = 4
POISSON_DEVIATION = 0.5
"""That of the root of a count."""
OWN_WEEKS, SHARED_WEEKS = 1, 3


def find_closures(demand: Floats, panel: Panel) -> Flags:
    """`demand` is in demand units, without calendar effects. The result has the same shape."""
    closed = np.empty_like(demand, dtype=bool)
    known, sales = ~np.isnan(demand), np.fmax(demand, 0)

    def fill(items: slice) -> None:
        closed[items] = _dips(demand[items], panel, OWN_WEEKS)

    def shared_dips(group: Ints) -> Flags:
        sizes, counts = np.bincount(group)[:, None], sum_by(group, known.astype(np.float32))
        totals = sum_by(group, sales) * np.divide(sizes, counts, out=np.full(counts.shape, np.nan), where=counts > 0)
        return np.asarray(_dips(totals, panel, SHARED_WEEKS) & (sizes > 1))

    in_item_blocks(fill, demand)
    groups = [np.zeros(panel.items, dtype=np.int64), *panel.groups.T]
    for group, shared in zip(groups, Work().each(shared_dips, groups), strict=True):
        if shared.any():
            closed |= shared[group] & known
    return closed


def _dips(demand: Floats, panel: Panel, most_weeks: int) -> Flags:
    week, year = panel.clock.timescales.week or 1, panel.clock.timescales.year
    dips = np.zeros_like(demand, dtype=bool)
    # A first look: before the longest run that counts, sales were large enough for a fall to stand out.
    lag = most_weeks * week
    before = np.fmin(demand[:, week:-lag], demand[:, : -lag - week])
    is_low = (demand[:, lag + week :] < 2 * LOW_SHARE * before) & (before > DEVIATIONS * POISSON_DEVIATION)
    row, period = np.nonzero(is_low)
    period += lag + week

    earlier = period[:, None] - week * np.arange(1, WINDOW + 1)
    past = np.where(earlier >= 0, demand[row[:, None], np.maximum(earlier, 0)], np.nan)
    now, roots = demand[row, period], np.sqrt(past)
    centre = _medians(roots)
    deviation = np.maximum(1.48 * _medians(np.abs(roots - centre[:, None])), POISSON_DEVIATION)
    limit = np.minimum(LOW_SHARE * centre**2, np.maximum(centre - DEVIATIONS * deviation, 0) ** 2)
    is_dip = (now < limit) & ((~np.isnan(past)).sum(axis=1) >= FEWEST_KNOWN)
    is_dip &= (past < limit[:, None]).sum(axis=1) < most_weeks + 1
    is_dip &= ~(past[:, :most_weeks] < limit[:, None]).all(axis=1)
    if year is not None:
        # What happened at this time last year too is a season.
        last_year = period[:, None] - year + np.arange(-1, 3 if week > 1 else 2)
        is_dip &= ~((demand[row[:, None], np.maximum(last_year, 0)] < limit[:, None]) & (last_year >= 0)).any(axis=1)
    dips[row[is_dip], period[is_dip]] = True
    return dips


def _medians(values: Floats) -> Floats:
    """Of the known values in each row. Sorting puts NaN last, and is many times quicker than `nanmedian`."""
    middle = (~np.isnan(values)).sum(axis=1) // 2
    return np.asarray(np.sort(values, axis=1)[np.arange(len(values)), np.minimum(middle, values.shape[1] - 1)])
