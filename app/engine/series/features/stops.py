"""Runs of periods without a sale that are beyond chance: a *stop* if it still goes on, and a *gap* if it is over.

Nothing foretells a steady seller's silence, and it says nothing of how the items that still sell will vary. So the
forecasts that it upset are not judged by it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.clock import Timescales
from app.engine.series.features.rolling import running
from app.engine.series.features.specification import FeatureSpecification

WINDOWS = 8
"""The chance of a period with no sale is estimated from so many moving-average windows."""
STEADY_SHARE = 0.95
"""Of its periods with a sale, leaving out the weekdays on which it is closed."""
NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Stops:
    period: Ints
    """For each item, the first of its stop, or `NEVER`."""
    noticed_at: Ints
    """For a steady seller, the first origin at which it is idle. Otherwise 0: a slow seller's silence is ordinary."""
    gap: Ints
    """Items × (first period, the one after its last): a steady seller's longest recent gap, or else `NEVER`."""

    @classmethod
    def find(
        cls, demand: Floats, launched: Flags, is_off: Flags, timescales: Timescales, specification: FeatureSpecification
    ) -> Self:
        recent = np.s_[:, -WINDOWS * timescales.window :]
        known = ~np.isnan(demand[recent]) & ~is_off[recent] & launched[recent]
        sold = known & (demand[recent] > 0)
        columns, offset = np.arange(sold.shape[1]), demand.shape[1] - sold.shape[1]
        end = (len(columns) - sold[:, ::-1].argmax(axis=1)) * sold.any(axis=1)
        before = known & (columns < end[:, None])
        has_stopped, is_steady = _judged(before, sold, known & ~before, timescales, specification.stop_chance)
        is_steady &= specification.excuses_stops
        noticed_at = (offset + end + int(specification.idle_intervals) - 1) * is_steady

        # At each sale, the length of the run that it ends.
        last_sale = np.pad(running(np.maximum, np.where(sold, columns, -1)), ((0, 0), (1, 0)), constant_values=-1)
        lengths = (columns - 1 - last_sale[:, :-1]) * (sold & (last_sale[:, :-1] >= 0))
        is_recent = len(columns) - columns <= np.maximum(timescales.window, 2 * lengths)
        lengths *= is_recent & (lengths <= timescales.quarter)
        over = len(columns) - 1 - lengths[:, ::-1].argmax(axis=1)
        gap = np.column_stack([over - lengths.max(axis=1), over])
        within = before & (columns >= gap[:, :1]) & (columns < gap[:, 1:])
        has_gap = np.logical_and(*_judged(before & ~within, sold, within, timescales, specification.stop_chance))
        has_gap &= specification.excuses_stops
        return cls(
            np.where(has_stopped, offset + end, NEVER), noticed_at, np.where(has_gap[:, None], offset + gap, NEVER)
        )

    def unforeseen(self, item: Ints, origin: Ints, target: Ints) -> Flags:
        """Whether each target is in a stop, and the item was not yet idle at its origin."""
        return np.asarray((target >= self.period[item]) & (origin < self.noticed_at[item]))

    def upset_by_gap(self, item: Ints, origin: Ints, target: Ints) -> Flags:
        """Whether each forecast reaches a gap, or is from one or from as many periods after it."""
        start, end = self.gap[item, 0], self.gap[item, 1]
        return np.asarray((target >= start) & (origin < 2 * end - start))


def _judged(usual: Flags, sold: Flags, run: Flags, timescales: Timescales, chance: float) -> tuple[Flags, Flags]:
    """Whether the run is less likely than `chance`, if each of its periods were as likely to be empty as its weekday
    is in the `usual` ones. And whether the item is a steady seller in those."""
    week = timescales.week or 1
    log_chance, open_periods, open_empty = np.zeros((3, len(sold)))
    overall = ((usual & ~sold).sum(axis=1) + 0.5) / (usual.sum(axis=1) + 1)
    for weekday in range(week):
        columns = np.s_[:, weekday::week]
        periods, empty = usual[columns].sum(axis=1), (usual[columns] & ~sold[columns]).sum(axis=1)
        log_chance += run[columns].sum(axis=1) * np.log((empty + overall) / (periods + 1))
        is_open = empty <= STEADY_SHARE * periods
        open_periods += periods * is_open
        open_empty += empty * is_open
    # One empty period is never enough: it is as likely a late file or a closed day.
    is_unlikely = (run.sum(axis=1) > 1) & usual.any(axis=1) & (np.exp(log_chance) < chance)
    return is_unlikely, (open_periods >= 2 * timescales.window) & (open_empty <= (1 - STEADY_SHARE) * open_periods)
