"""The variance of demand around a forecast mean, by a gamma regression of the squared residuals.

    variance = (u·mean + 0.1·mean²) · exp(b · regressors),  where u is the demand unit

The regressors can turn that into a Poisson variance or a steady share of the mean, and can follow the item's own
recent errors as far as those prove to last.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats
from app.engine.parts import part
from app.engine.series.features.levels import QUADRATIC_VARIANCE
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.examples import Examples
from app.engine.series.forecasters.moments import Moments

PRIOR_PRECISION = 1.0
WINSOR_LEVEL = 0.998
LEAST_SHARE_OF_VOLATILITY = 0.25
LARGEST_VARIATION = 10
"""The coefficient of variation beyond Poisson noise. It is that of an item that sells in one period of a hundred."""
NEWTON_STEPS = 7


def usual_variance(mean: Floats, demand_unit: float) -> Floats:
    """That of a negative binomial: Poisson for slow sellers, and a steady share of the mean for fast ones."""
    return demand_unit * mean + QUADRATIC_VARIANCE * mean**2


@part("variance_regression")
@dataclass(frozen=True)
class VarianceRegression:
    demand_unit: float
    coefficients: Floats
    bounds: Floats
    """The least and the largest value of each regressor in training. It is not extrapolated."""

    @classmethod
    def fit(cls, examples: Examples, mean: Floats, demand_unit: float) -> Self:
        x = _regressors(examples.features, mean, demand_unit)
        coefficients = np.zeros(x.shape[1])
        if len(examples) < 2:
            return cls(demand_unit, coefficients, np.zeros((2, x.shape[1])))
        squares = (examples.demand - mean) ** 2 / usual_variance(mean, demand_unit) + 1e-8
        # A slow seller's squares are mostly near zero and rarely huge, so they say less.
        weights = examples.weights / examples.weights.mean() * np.sqrt(mean / (mean + demand_unit)) * ~examples.is_stop
        coefficients[0] = np.log(np.average(squares, weights=weights))
        is_slope = np.arange(x.shape[1]) > 0
        centre = np.average(x, axis=0, weights=weights) * is_slope
        centred = x - centre
        prior_precision = PRIOR_PRECISION * is_slope
        inverse = np.linalg.inv((centred.T * weights) @ centred + np.diag(prior_precision + 1e-9))
        for _ in range(NEWTON_STEPS):
            ratio = squares / np.exp(centred @ coefficients)
            ratio = np.minimum(ratio, max(np.quantile(ratio, WINSOR_LEVEL), 12))
            step = inverse @ (centred.T @ (weights * (ratio - 1)) - prior_precision * coefficients)
            coefficients += step / max(np.sqrt(np.mean((centred @ step) ** 2)), 1)
        coefficients[0] -= centre @ coefficients
        return cls(demand_unit, coefficients, np.array([x.min(axis=0), x.max(axis=0)]))

    def moments(self, features: Features, mean: Floats, horizon: int) -> Moments:
        """`mean` is that of an ordinary period. The result has the calendar's effects."""
        x = np.clip(_regressors(features, mean, self.demand_unit), *self.bounds)
        variance = usual_variance(mean, self.demand_unit) * np.exp(np.einsum("ij,j->i", x, self.coefficients))
        # An item whose demand has just jumped is uncertain, though the history may hold no other jump.
        variance = np.maximum(variance, LEAST_SHARE_OF_VOLATILITY * np.minimum(features.volatility, 25) * mean**2)
        # A few items that leapt from next to nothing must not make every small item look like a lottery.
        variance = np.minimum(variance, self.demand_unit * mean + (LARGEST_VARIATION * mean) ** 2)
        # Of the variance, the Poisson part grows with the calendar's factor, and the rest with its square.
        factor = features.calendar_factor
        poisson = np.minimum(variance, self.demand_unit * mean)
        variance = poisson * factor + (variance - poisson) * factor**2
        return Moments((mean * factor).reshape(-1, horizon), variance.reshape(-1, horizon), features.idle[::horizon])


def _regressors(features: Features, mean: Floats, demand_unit: float) -> Floats:
    size = mean / demand_unit
    credibility = features.age / (features.age + 8)
    return np.column_stack(
        [
            np.ones(len(mean)),
            np.log1p(QUADRATIC_VARIANCE * size),
            np.log(size / (size + 1) + 0.01),
            np.log(np.clip(mean / features.level, 0.1, 10)),
            np.log(features.step),
            credibility,
            credibility * np.log(features.dispersion + 0.003),
            credibility * np.log(features.relative_error + 0.02),
            np.log(features.volatility + 1e-3),
            features.share_sold,
        ]
    )
