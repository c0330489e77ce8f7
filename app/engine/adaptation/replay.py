"""Replays the periods since training, and keeps what the model would have said before each.

The replay starts from training every time. So the result depends on the rows alone, and not on how often, in what
order or in what batches they came.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.adaptation.tracking import track
from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.distribution.loss import JUDGED_LEVELS, pinball

MOST_PERIODS = 150
MOST_ROWS = 100_000
"""The replay covers the latest `MOST_PERIODS` periods, and a sample of at most this many of their rows."""


@dataclass(frozen=True)
class Outcomes:
    """Rows that the model had not seen."""

    row: Ints
    """The row of the table, or the item of the panel."""
    period: Ints
    """From 0, for the first that is replayed."""
    fixed: Demand
    """The forecast distribution as training calibrated it, without adaptation."""
    demand: Floats
    censored: Flags
    """Where stock ran out, so that `demand` is an estimate above the sales."""

    def tracked(self, segment: Ints, periods: int, correlation: float, delay: int = 1) -> Floats:
        """Runs `track` on these outcomes. `segment` has a number for each row of the table, or item of the panel."""
        segments = int(segment.max()) + 1
        residuals = self.fixed.quantile_residual(self.demand)
        return track(self.period, segment[self.row], residuals, (periods, segments), correlation, delay)


@dataclass(frozen=True)
class AdaptationReplay:
    """The result of a replay."""

    times: Floats
    """Of the periods that were replayed."""
    outcomes: Outcomes
    served: Demand
    """The distribution of each outcome as it would have been served, with adaptation."""
    adjustment: list[QuantileAdjustment]
    """Before each period and after the last. Empty for a model that does not adapt."""

    @classmethod
    def of(
        cls, times: Floats, outcomes: Outcomes, segment: Ints | None, tracks: dict[int, Floats]
    ) -> "AdaptationReplay":
        """`tracks` has the result of `track` for each span. Without `segment`, the model does not adapt."""
        if segment is None:
            return cls(times, outcomes, outcomes.fixed, [])
        served = outcomes.fixed.moved(tracks[1][outcomes.period, segment[outcomes.row]])
        spans = np.array(list(tracks))
        by_period = np.stack(list(tracks.values()), axis=2)
        return cls(times, outcomes, served, [QuantileAdjustment(spans, residuals) for residuals in by_period])

    def row_losses(self) -> Floats:
        return np.asarray(pinball(self.served.quantiles(JUDGED_LEVELS), self.outcomes.demand).mean(axis=1))
