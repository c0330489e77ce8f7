"""Sudden and lasting rises of one item, after which its smoothing starts afresh.

Exponential smoothing that has learned to be patient takes months to follow a new customer or listing. A rise is found
when a run of periods are all among the item's highest and well above its mean before. From the run's last period on,
demand gets a weight so large that the earlier history no longer counts. A rise that many items share is left to the
seasonal indices and the group trends, as it is more often a season.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.bulk_orders import WINDOWS, is_shared
from app.engine.series.features.rolling import ewma, values_before
from app.engine.series.panel import Panel

RUNS = {"day": 7, "week": 3, "month": 3}
LEAST_RISE = 1.6
HIGHEST_SHARE = 0.04
"""Of the window before the run, only this share of the periods may reach the run's lowest."""
SHARED = (5, 0.2)
NEW_WEIGHT = 300
MOST_RISES = 8
"""Of one item. More would overflow single precision."""


@dataclass(frozen=True)
class LastingRises:
    item: Ints
    period: Ints
    """The last of the run."""
    run: int = 0

    @classmethod
    def none(cls) -> "LastingRises":
        return cls(np.arange(0), np.arange(0))

    @classmethod
    def find(cls, demand: Floats, panel: Panel) -> "LastingRises":
        """`demand` is in demand units, at one price and without calendar effects."""
        run = RUNS.get(panel.clock.frequency)
        if run is None or panel.periods <= run:
            return cls.none()
        window = WINDOWS[panel.clock.frequency]
        week = panel.clock.timescales.week or 1
        sales = np.fmax(demand, 0)

        # A first look: in all of the run, or all but a closed weekend, demand is well above its mean before.
        threshold = LEAST_RISE * ewma(sales, ~np.isnan(demand), window / 8)[:, :-run] + 1
        periods_above = np.zeros(threshold.shape, dtype=np.int8, order="F" if sales.flags.f_contiguous else "C")
        for back in range(run):
            periods_above += sales[:, run - back : panel.periods - back] > 0.85 * threshold
        item, start = np.nonzero(periods_above >= run - 2 * (week > 1))
        period = start + run

        in_run = values_before(demand, item, period + 1, run)
        before = values_before(demand, item, period + 1 - run, window)
        # Each day is compared with its own weekday. One on which the item never sells says nothing.
        before_by_weekday = before.reshape(len(item), window // week, week)
        reached = (before_by_weekday[:, :, None, :] >= in_run.reshape(len(item), 1, run // week, week)).sum(axis=1)
        is_open = (before_by_weekday > 0).any(axis=1, keepdims=True) | (week == 1)
        known = (~np.isnan(before)).sum(axis=1)
        is_rise = (reached * is_open).max(axis=(1, 2), initial=0) <= np.ceil(HIGHEST_SHARE * known / week)
        mean = in_run.mean(axis=1)
        is_rise &= (mean > threshold[item, start]) & (known >= window // 4) & ~is_shared(panel, item, period, *SHARED)
        if year := panel.clock.timescales.year:
            last_year = np.nan_to_num(values_before(demand, item, period + 1 - year + run, 3 * run))
            is_rise &= np.sort(last_year, axis=1)[:, -run:].mean(axis=1) < mean / LEAST_RISE**0.5
        item, period = item[is_rise], period[is_rise]

        # A rise is found again in the periods just after it.
        is_first = np.append(True, (np.diff(item) > 0) | (np.diff(period) > run))[: len(item)]
        return cls(item[is_first], period[is_first], run)

    def unforeseen(self, item: Ints, origin: Ints, horizon: int) -> Flags:
        """Rows × periods ahead: where a rise has begun that had not been found at the origin."""
        return np.asarray(origin[:, None] + np.arange(1, horizon + 1) >= self._next_start(item, origin)[:, None])

    def begins_between(self, item: Ints, origin: Ints, target: Ints) -> Flags:
        """Whether a rise begins after the origin, and by the target."""
        return np.asarray(self._next_start(item, origin + self.run - 1) <= target)

    def _next_start(self, item: Ints, origin: Ints) -> Floats:
        """The first period of the item's next rise that is found after the origin, or infinity."""
        periods = max(self.period.max(initial=0), origin.max(initial=0)) + 1
        following = np.searchsorted(self.item * periods + self.period, item * periods + origin, side="right")
        has_one = np.append(self.item, -1)[following] == item
        return np.where(has_one, np.append(self.period, 0)[following] - self.run + 1, np.inf)

    def weights(self, shape: tuple[int, ...]) -> Floats:
        """Items × periods, for exponential smoothing."""
        if not len(self.item):
            return np.broadcast_to(np.float32(1), shape)
        items, row = np.unique(self.item, return_inverse=True)
        rises = np.zeros((len(items), shape[1]), dtype=np.float32)
        rises[row, self.period] = 1
        weights = np.ones(shape, dtype=np.float32, order="F")
        weights[items] = NEW_WEIGHT ** np.minimum(np.cumsum(rises, axis=1), MOST_RISES)
        return weights
