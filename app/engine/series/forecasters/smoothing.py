"""A weighted mean of exponential smoothers, in which each item leans on those that have forecast it best.

    weight of smoother k ∝ exp(aₖ + bₖ·log size + cₖ·log step − d·log long-run lossₖ − e·log recent lossₖ)
    mean = Σ weightₖ · forecastₖ · price factor · exp(effects of the known features)

It has some forty parameters for all items together, so it holds up on little or lumpy data. An intermittent item
ends up with a long mean, and after a lasting shift the recent loss hands the weight to a fast one.
"""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from app.engine.arrays import Floats
from app.engine.parts import part
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.examples import Examples
from app.engine.series.forecasters.known_effects import KnownEffects
from app.engine.series.forecasters.moments import GammaQuantiles, Moments
from app.engine.series.forecasters.variance import VarianceRegression
from app.engine.work import Work

ITERATIONS = 20
MOST_EXAMPLES = 20_000
PRIOR_SENSITIVITY = np.array([3.0, 1.5])
LEAST_SENSITIVITY = (2.5, 0.5)
"""Of the weights to the long-run and the recent loss. A history without shifts must not switch them off."""
PRIOR_EXAMPLES = 0.05
LEAST_PENALTY = 1e-4
SIZE_POWER = -0.2
"""Large items are weighed down a little, as their deviance grows faster than a Poisson's."""
ROBUST_FROM = 1000
"""Beyond about this deviance, an example's loss grows only with its root."""


@part("smoother_weights")
@dataclass(frozen=True)
class SmootherWeights:
    demand_unit: float
    centre: Floats
    """The mean of each covariate in training."""
    coefficients: Floats
    """Covariates × smoothers."""
    sensitivity: Floats

    def mean(self, features: Features) -> Floats:
        covariates = _covariates(features, self.demand_unit) - self.centre
        weights = _softmax(covariates, features, self.coefficients, self.sensitivity)
        at_usual_price = np.einsum("ij,ij->i", weights, np.nan_to_num(features.smoothed), dtype=float)
        return np.asarray(at_usual_price * features.covariate_factor)

    @classmethod
    def fit(cls, examples: Examples, demand_unit: float) -> Self:
        """By the Poisson deviance, with a ridge penalty towards equal weights."""
        features = examples.features
        covariates = _covariates(features, demand_unit)
        centre = np.append(0, covariates[:, 1:].mean(axis=0) if len(examples) else [0, 0]).astype(np.float32)
        covariates -= centre
        shape = covariates.shape[1], features.smoothed.shape[1]
        prior = np.append(np.zeros(shape), PRIOR_SENSITIVITY)
        if not len(examples):
            return cls(demand_unit, centre, np.zeros(shape), PRIOR_SENSITIVITY)

        forecasts = (np.nan_to_num(features.smoothed) * (features.covariate_factor / demand_unit)[:, None]).astype("f4")
        demand = examples.demand / demand_unit
        saturated = xlogy(demand, demand) - demand
        weights = examples.weights * (features.level / demand_unit + 1) ** SIZE_POWER
        weights /= weights.sum()
        penalty = (LEAST_PENALTY + PRIOR_EXAMPLES / len(examples)) * np.append(np.ones(shape), [0.3, 0.3])

        def unpacked(parameters: Floats) -> tuple[Floats, Floats]:
            return parameters[:-2].reshape(shape), parameters[-2:]

        def loss_and_gradient(parameters: Floats) -> tuple[float, Floats]:
            shares = _softmax(covariates, features, *unpacked(parameters))
            mean = np.einsum("ij,ij->i", shares, forecasts)
            root = np.sqrt(np.maximum(saturated - demand * np.log(mean) + mean, 0) + ROBUST_FROM)
            by_logit = shares * (forecasts - mean[:, None])
            by_logit *= (weights * (1 - demand / mean) / (2 * root)).astype(np.float32)[:, None]
            by_sensitivity = -np.einsum("ik,ilk->l", by_logit, features.smoother_losses)
            return float(weights @ (root - ROBUST_FROM**0.5)), np.append(covariates.T @ by_logit, by_sensitivity)

        scale = loss_and_gradient(prior)[0] + 1e-9

        def penalised(parameters: Floats) -> tuple[float, Floats]:
            loss, gradient = loss_and_gradient(parameters)
            distance = parameters - prior
            return loss / scale + float(penalty @ distance**2), gradient / scale + 2 * penalty * distance

        bounds = [(-10, 10)] * (len(prior) - 2) + [(least, 15) for least in LEAST_SENSITIVITY]
        found = minimize(penalised, prior, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": ITERATIONS})
        return cls(demand_unit, centre, *unpacked(found.x))


def _covariates(features: Features, demand_unit: float) -> Floats:
    log_size = np.clip(np.log(features.level / demand_unit), -3, 6) / 2
    return np.column_stack([np.ones(len(features)), log_size, np.log(features.step)]).astype(np.float32)


def _softmax(covariates: Floats, features: Features, coefficients: Floats, sensitivity: Floats) -> Floats:
    logits = np.einsum("ij,jk->ik", covariates, coefficients.astype(np.float32))
    logits -= np.einsum("ilk,l->ik", features.smoother_losses, sensitivity.astype(np.float32))
    np.clip(logits, -40, 40, out=logits)
    weights = np.exp(logits, out=logits)
    weights *= ~np.isnan(features.smoothed)
    weights /= np.einsum("ik->i", weights)[:, None]
    return np.asarray(weights)


@part("smoothing")
@dataclass(frozen=True)
class Smoothing:
    weights: SmootherWeights
    known_effects: KnownEffects
    variance: VarianceRegression

    @classmethod
    def fit(cls, builder: FeatureBuilder, periods: int, work: Work) -> Self:
        examples = Examples.draw(builder, periods, MOST_EXAMPLES, work)
        weights = SmootherWeights.fit(examples, builder.demand_unit)
        mean = weights.mean(examples.features)
        known_effects = KnownEffects.fit(examples, mean, builder.panel.labels, builder.demand_unit)
        mean *= known_effects.factor(examples.features)
        return cls(weights, known_effects, VarianceRegression.fit(examples, mean, builder.demand_unit))

    def forecast(self, features: Features, horizon: int) -> Moments:
        mean = self.weights.mean(features) * self.known_effects.factor(features)
        return self.variance.moments(features, mean, horizon)

    def gains(self) -> list[float]:
        return []


_FITS: WeakKeyDictionary[FeatureBuilder, dict[tuple[int, int], GammaQuantiles]] = WeakKeyDictionary()
"""`direct_quantiles` starts from the same fit, so one is kept for as long as its builder lives."""


def fit(builder: FeatureBuilder, periods: int, work: Work) -> GammaQuantiles:
    fits = _FITS.setdefault(builder, {})
    key = periods, work.seed
    if key not in fits:
        fits[key] = GammaQuantiles.around(Smoothing.fit(builder, periods, work), builder, periods, work)
    return fits[key]
