"""The outcome of adaptation, as decisions use it."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.demand import Demand


@dataclass(frozen=True)
class QuantileAdjustment:
    """Where the quantiles of total demand now stand in the distribution that training calibrated."""

    spans: Ints
    """The numbers of periods whose totals were followed."""
    quantile_residuals: Floats
    """Segments × spans × levels."""
    segment: Ints = field(default_factory=lambda: np.arange(0))
    """That of each row."""

    def of(self, segment: Ints) -> "QuantileAdjustment":
        return replace(self, segment=segment)

    def take(self, rows: Ints | slice) -> "QuantileAdjustment":
        return self.of(self.segment[rows])

    def apply(self, demand: Demand, periods: int = 1) -> Demand:
        if len(self.spans) == 1:
            return demand.moved(self.quantile_residuals[self.segment, 0])
        [left], [share] = bracket(np.log([periods]), np.log(self.spans))
        return demand.moved(
            ((1 - share) * self.quantile_residuals[:, left] + share * self.quantile_residuals[:, left + 1])[
                self.segment
            ]
        )
