"""Steady sellers that have stopped by the end of the history.

Nothing foretells a stop, and it says nothing of how the items that still sell will vary. So a forecast from before it
is not judged by it.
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
"""Of its periods with a sale."""
NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Stops:
    period: Ints
    """For each item, the first of its silence, or `NEVER`."""
    noticed_at: Ints
    """For a steady seller, the first origin at which it is idle. Otherwise 0: a slow seller's silence is ordinary."""

    @classmethod
    def find(
        cls, demand: Floats, launched: Flags, is_off: Flags, timescales: Timescales, specification: FeatureSpecification
    ) -> Self:
        recent = np.s_[:, -WINDOWS * timescales.window :]
        known = ~np.isnan(demand[recent]) & ~is_off[recent]
        sold = known & (demand[recent] > 0)
        until_last_sale = running(np.logical_or, sold[:, ::-1])[:, ::-1]
        before, since = known & until_last_sale & launched[recent], known & ~until_last_sale
        has_stopped = _chance_of_no_sale(before, sold, since, timescales.week or 1) < specification.stop_chance
        period = demand.shape[1] - sold[:, ::-1].argmax(axis=1)
        is_steady = sold.sum(axis=1) >= STEADY_SHARE * before.sum(axis=1)
        noticed_at = (period + int(specification.idle_intervals) - 1) * (is_steady & specification.excuses_stops)
        return cls(np.where(has_stopped, period, NEVER), noticed_at)

    def unforeseen(self, item: Ints, origin: Ints, target: Ints) -> Flags:
        """Whether each target is silent, and the item was not yet idle at its origin."""
        return np.asarray((target >= self.period[item]) & (origin < self.noticed_at[item]))


def _chance_of_no_sale(before: Flags, sold: Flags, since: Flags, week: int) -> Floats:
    """Of the run of periods `since` the last sale, if each were as likely to be empty as its weekday was `before`."""
    log_chance = np.zeros(len(sold))
    all_empty = (before & ~sold).sum(axis=1)
    overall = (all_empty + 0.5) / (before.sum(axis=1) + 1)
    for weekday in range(week):
        columns = np.s_[:, weekday::week]
        empty = (before[columns] & ~sold[columns]).sum(axis=1)
        log_chance += since[columns].sum(axis=1) * np.log((empty + overall) / (before[columns].sum(axis=1) + 1))
    # One empty period is never enough: it is as likely a late file or a closed day.
    return np.where((since.sum(axis=1) > 1) & before.any(axis=1), np.exp(log_chance), 1)
