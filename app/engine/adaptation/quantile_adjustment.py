"""The outcome of adaptation, as decisions use it."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.demand import Demand


@dataclass(frozen=True)
class QuantileAdjustment:
    """The adapted quantiles of total demand, as quantile residuals in the distribution that training calibrated.

    With no drift, the value at level τ is Φ⁻¹(τ). A larger value raises that quantile.
    """

    spans: Ints
    """The numbers of periods over which total demand was tracked."""
    quantile_residuals: Floats
    """Segments × spans × levels."""
    segment: Ints = field(default_factory=lambda: np.arange(0))
    """The segment of each row that is to be adjusted."""

    def of(self, segment: Ints) -> "QuantileAdjustment":
        return replace(self, segment=segment)

    def take(self, rows: Ints | slice) -> "QuantileAdjustment":
        return self.of(self.segment[rows])

    def apply(self, demand: Demand, periods: int = 1) -> Demand:
        """Adjusts total demand over `periods` periods. Between tracked spans, it interpolates in log(periods)."""
        if len(self.spans) == 1:
            return demand.moved(self.quantile_residuals[self.segment, 0])
        [left], [share] = bracket(np.log([periods]), np.log(self.spans))
        by_segment = (1 - share) * self.quantile_residuals[:, left] + share * self.quantile_residuals[:, left + 1]
        return demand.moved(by_segment[self.segment])
