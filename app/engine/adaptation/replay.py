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
from app.engine.evaluation.loss import JUDGED_LEVELS, pinball

MOST_PERIODS = 150
MOST_ROWS = 100_000
"""The replay covers the latest so many periods, and a sample of so many rows."""


@dataclass(frozen=True)
class Outcomes:
    """Rows that the model had not seen."""

    row: Ints
    """The row of the table, or the item of the panel."""
    period: Ints
    """From 0, for the first that is replayed."""
    fixed: Demand
    """As training calibrated it."""
    demand: Floats
    censored: Flags
    """Where the shelf emptied, so that `demand` is an estimate above the sales."""

    def tracked(self, segment: Ints, periods: int, shared: float, delay: int = 1) -> Floats:
        """`segment` has a number for every row of the table, or every item of the panel."""
        shape = periods, int(segment.max()) + 1
        return track(self.period, segment[self.row], self.fixed.quantile_residual(self.demand), shape, shared, delay)


@dataclass(frozen=True)
class Followed:
    times: Floats
    """Of the periods that were replayed."""
    outcomes: Outcomes
    served: Demand
    adjustment: list[QuantileAdjustment]
    """Before each period and after the last. Empty for a model that does not adapt."""

    @classmethod
    def of(cls, times: Floats, outcomes: Outcomes, segment: Ints | None, tracks: dict[int, Floats]) -> "Followed":
        """`tracks` has the standings for each span."""
        if segment is None:
            return cls(times, outcomes, outcomes.fixed, [])
        served = outcomes.fixed.moved(tracks[1][outcomes.period, segment[outcomes.row]])
        spans = np.array(list(tracks))
        return cls(
            times, outcomes, served, [QuantileAdjustment(spans, one) for one in np.stack(list(tracks.values()), axis=2)]
        )

    def row_losses(self) -> Floats:
        return np.asarray(pinball(self.served.quantiles(JUDGED_LEVELS), self.outcomes.demand).mean(axis=1))
