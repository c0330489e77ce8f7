"""The outcome of adaptation, as decisions use it."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.curves import Curves
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import LEAST_SCORE_SPREAD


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
        """Adjusts total demand over `periods` periods."""
        return demand.moved(self._at_spans(np.array([periods]))[self.segment, 0])

    def positions(self, positions: Floats, spans: Ints) -> Floats:
        """Where these positions on the standard normal scale move to, for each row at one span after another."""
        segments, segment = np.unique(self.segment, return_inverse=True)
        residuals = self._at_spans(spans)[segments]
        moved = Curves.through(residuals.reshape(-1, residuals.shape[2]), LEAST_SCORE_SPREAD).at(positions)
        return np.asarray(moved.reshape(len(segments), len(spans), -1)[segment].reshape(-1, len(positions)))

    def _at_spans(self, spans: Ints) -> Floats:
        """Segments × spans × levels. Between tracked spans, it interpolates in the log of the span."""
        if len(self.spans) == 1:
            return self.quantile_residuals.repeat(len(spans), axis=1)
        left, share = bracket(np.log(spans), np.log(self.spans))
        share = share[:, None]
        return np.asarray((1 - share) * self.quantile_residuals[:, left] + share * self.quantile_residuals[:, left + 1])
