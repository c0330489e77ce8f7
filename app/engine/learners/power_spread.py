"""Quantiles around a point forecast f whose residuals grow as a power of it.

    quantile(τ) = f + (f⁺ + offset)^power · shape(τ)

The power is the one of `POWERS` with the highest Laplace likelihood. Assumes that the scaled residuals have one
distribution for all rows, whose quantiles are `shape`.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.parts import part

POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)


@part("power_spread")
@dataclass(frozen=True)
class PowerSpread:
    offset: float
    """Keeps some spread at a forecast of zero."""
    power: float
    shape: Floats

    @classmethod
    def fit(cls, forecast: Floats, demand: Floats) -> "PowerSpread":
        offset = 0.05 * float(demand.mean())
        base = np.maximum(forecast, 0) + offset
        residuals = demand - forecast

        def laplace_loss(power: float) -> float:
            return float(np.mean(np.abs(residuals) / base**power) * np.exp(power * np.log(base).mean()))

        power = min(POWERS, key=laplace_loss)
        return cls(offset, power, np.quantile(residuals / base**power, LEVELS))

    def around(self, forecast: Floats) -> Floats:
        scale = (np.maximum(forecast, 0) + self.offset) ** self.power
        return np.asarray(forecast[:, None] + scale[:, None] * self.shape)
