"""One-off bulk orders: single periods far above anything that the item's own past makes likely.

Each period is judged by what came before it, so an append is treated like the history. A period is not a bulk order
if the one before it was high too, so a lasting rise is held back for one period only. Nor is it one if the same time
last year was high, or if the item's known features were unusual. The limit grows with the spread of the item's
sales, so a lumpy item keeps its tail.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.rolling import ewma, values_before
from app.engine.series.panel import Panel
from app.engine.work import in_parts

WINDOWS = {"hour": 336, "day": 112, "week": 52, "month": 24}
"""How many earlier periods a period is compared with."""
FEWEST_SALES = 6
LEAST_MULTIPLE = 2.5
"""Of the item's median sale."""
RECURRING = 3
SPREADS = 5
"""A spread is the distance from the median sale to the third largest."""
MANY_PEAKS, MANY_UP = (5, 0.2), (4, 0.45)
"""A peak is an event, and not an order, if so many items and such a share of a group peak too, or at least double."""
BLOCK_CELLS = 2_000_000


@dataclass(frozen=True)
class BulkOrders:
    """One entry for each cell of the panel that is replaced before levels are measured."""

    item: Ints
    period: Ints
    usual: Floats
    """What takes its place."""
    shared: Flags
    """Where many items peaked at once. Such a peak may come again next year."""
    one_off: Flags
    """Where it is not shared, and the next period was not high too."""

    @classmethod
    def none(cls) -> "BulkOrders":
        return cls(np.arange(0), np.arange(0), np.empty(0), np.empty(0, dtype=bool), np.empty(0, dtype=bool))

    @classmethod
    def find(cls, demand: Floats, panel: Panel, learned: int, most_planned_lift: float | None) -> "BulkOrders":
        """`demand` is in demand units, at one price and without calendar effects.

        Within the first `learned` periods, a peak is also let stand if enough like it followed.
        """
        window = WINDOWS[panel.clock.frequency]
        sales = np.fmax(demand, 0)
        # A quick first look. The square of the mean root is at most the mean sale, and an earlier bulk hardly moves it.
        typical_sale = ewma(np.sqrt(sales), sales > 0, window / 4) ** 2
        item, period = np.nonzero((sales[:, 1:] > 0.8 * LEAST_MULTIPLE * typical_sale[:, :-1]) & (sales[:, 1:] > 3))
        period += 1
        many_are_up = is_shared(panel, item, period, *MANY_UP)

        def limits_of(block: slice) -> tuple[Floats, Floats]:
            return _limits(values_before(demand, item[block], period[block], window))

        limit, usual = np.concatenate(in_parts(limits_of, len(item), BLOCK_CELLS // window), axis=1, dtype=float)
        is_high = sales[item, period] > limit
        item, period, usual, many_are_up = item[is_high], period[is_high], usual[is_high], many_are_up[is_high]
        size = sales[item, period]

        # Halfway from the usual to this one, on a log scale, counts as high too.
        high = np.sqrt(size * np.maximum(usual, 0.1 * size))
        is_planned = _was_planned(panel, item, period, window)
        if most_planned_lift is not None:
            is_planned &= size <= most_planned_lift * np.maximum(usual, typical_sale[item, period - 1])
        is_bulk = (sales[item, period - 1] < high) & ~is_planned
        later = values_before(demand[:, :learned], item, period + window + 1, window)
        is_bulk &= (later >= high[:, None]).sum(axis=1) < RECURRING
        if year := panel.clock.timescales.year:
            reach = 3 if panel.clock.frequency == "day" else 1
            last_year = values_before(demand, item, period - year + reach + 1, 2 * reach + 1)
            is_bulk &= ~(last_year >= high[:, None]).any(axis=1)
        item, period, usual, high = item[is_bulk], period[is_bulk], usual[is_bulk], high[is_bulk]

        shared = many_are_up[is_bulk] | is_shared(panel, item, period, *MANY_PEAKS)
        following = np.minimum(period + 1, panel.periods - 1)
        lasted = (following > period) & (sales[item, following] >= high)
        return cls(item, period, usual, shared, ~shared & ~lasted)


def _limits(past: Floats) -> tuple[Floats, Floats]:
    """For each row of earlier demand: the most that is no bulk order, and the usual demand of late."""
    rows = np.arange(len(past))
    largest_first = -np.sort(-np.fmax(past, 0), axis=1)
    sales = (past > 0).sum(axis=1)
    median = np.maximum(largest_first[rows, sales // 2 % past.shape[1]], 1e-9)
    # Up to two earlier bulk orders do not raise the limit.
    large = largest_first[rows, np.where(sales >= 2 * FEWEST_SALES, 2, 1)]
    spread = np.maximum(large - median, 1.5 * np.sqrt(median))
    limit = np.maximum(np.maximum(LEAST_MULTIPLE * median, median + SPREADS * spread), median * (large / median) ** 3)

    recent = np.minimum(past[:, : past.shape[1] // 4], large[:, None])
    usual = np.nansum(recent, axis=1) / np.maximum((~np.isnan(recent)).sum(axis=1), 1)
    return np.where(sales >= FEWEST_SALES, limit, np.inf), usual


def _was_planned(panel: Panel, item: Ints, period: Ints, window: int) -> Flags:
    """Whether a known feature, such as a promotion, was beyond what four in five earlier periods had."""
    planned = np.zeros(len(item), dtype=bool)
    for feature in panel.known.transpose(2, 0, 1):
        now = np.nan_to_num(feature[item, period], nan=-1e30)[:, None]
        past = np.nan_to_num(values_before(feature, item, period, window), nan=-1e30)
        exists = np.arange(window) < period[:, None]
        beyond = np.maximum(((past < now) & exists).sum(axis=1), ((past > now) & exists).sum(axis=1))
        planned |= beyond >= 0.8 * exists.sum(axis=1)
    return planned


def is_shared(panel: Panel, item: Ints, period: Ints, fewest: int, share: float) -> Flags:
    """Whether so many of these cells, and such a share of a group or of all items, fall in the same period."""
    shared = np.zeros(len(item), dtype=bool)
    for group in (np.zeros(panel.items, dtype=np.int64), *panel.groups.T):
        _, cell, peaks = np.unique(group[item] * panel.periods + period, return_inverse=True, return_counts=True)
        shared |= peaks[cell] >= np.maximum(fewest, share * np.bincount(group)[group[item]])
    return shared
