"""Quantiles around a point forecast whose errors grow as a power of it."""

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
        level, error = np.maximum(forecast, 0) + offset, demand - forecast

        def laplace_loss(power: float) -> float:
            return float(np.mean(np.abs(error) / level**power) * np.exp(power * np.log(level).mean()))

        power = min(POWERS, key=laplace_loss)
        return cls(offset, power, np.quantile(error / level**power, LEVELS))

    def around(self, forecast: Floats) -> Floats:
        scale = (np.maximum(forecast, 0) + self.offset) ** self.power
        return np.asarray(forecast[:, None] + scale[:, None] * self.shape)
