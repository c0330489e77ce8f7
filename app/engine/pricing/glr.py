"""A location-scale model of demand, whose mean and spread are both regressions on price and other drivers.

    demand / unit = μ + σ · μ^(power / 2) · ε

μ and σ are generalised linear models, fitted by quasi-likelihood. The standardised residual ε is assumed to have one
distribution at every price and for every row. Its quantiles and superquantiles are empirical.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.curves import LEVELS
from app.engine.learners.boosting import Trees
from app.engine.parts import part
from app.engine.pricing import quasi_likelihood
from app.engine.pricing.base import NODES, PriceLearner, PricePredictor, resampled
from app.engine.pricing.inputs import Inputs
from app.engine.pricing.price import Response
from app.engine.pricing.quasi_likelihood import LEAST_MEAN, Link, Matrix, Regression, inverse_link
from app.engine.pricing.seen import PricesSeen
from app.engine.pricing.superquantiles import superquantiles
from app.engine.pricing.trees import boosted_factor
from app.engine.sample import Sample
from app.engine.work import Work

SPREAD_PENALTY = 20
OWN_SLOPE_PENALTY = 3
"""In rows. It shrinks the price slope of a label with little history towards the common slope."""
DENSE_INPUTS = 30


@part("glr_estimates")
@dataclass(frozen=True)
class GLREstimates:
    """Each array has a last axis of sets: one for the fit itself, or one for each bootstrap replicate."""

    mean: Floats
    """The coefficients of μ."""
    spread: Floats
    """The coefficients of σ."""
    least_spread: Floats
    quantiles: Floats
    """Of the standardised residuals, at `NODES`."""
    superquantiles: Floats


@part("glr", stored_as={"spread_factor": "narrowing"})
@dataclass(frozen=True)
class MeanAndSpread(PricePredictor):
    unit: float
    """The history's mean demand."""
    inputs: Inputs
    link: Link
    spread_inputs: Inputs
    spread_link: Link
    power: float
    estimates: GLREstimates
    seen: PricesSeen | None = None
    """Given where mean demand may not rise with price.

    A row whose mean would rise keeps, at all prices, the mean that it has in the middle of its range of past prices.
    """
    trees: Trees | None = None
    """A factor on demand, for the nonlinear effects of the other drivers."""
    spread_factor: float = 1
    """The share of the spread that the trees leave unexplained."""

    def quantiles(self, x: Floats) -> Floats:
        mean, scale = self.surface(x).moments(self.inputs.prices(x)[:, None, None])
        return np.asarray(mean[:, 0] + scale[:, 0] * np.interp(LEVELS, NODES, self.estimates.quantiles[:, 0]))

    def surface(self, x: Floats) -> "GLRSurface":
        lines = self.inputs.lines(x, self.estimates.mean)
        if self.seen is not None and len(lines) == 2:
            intercept, slope = lines
            middle_price = np.mean(self.seen.of(x), axis=0)
            [middle_term] = self.inputs.terms(middle_price[:, None])
            rise = np.maximum(slope, 0)
            lines = np.array([intercept + rise * middle_term, slope - rise])
        factor = np.ones(len(x)) if self.trees is None else self.trees.predict(x[:, self.inputs.places])
        spread = self.spread_inputs.lines(x, self.estimates.spread)
        return GLRSurface(self, lines[..., None], spread[..., None], self.unit * factor[:, None, None])


@dataclass(frozen=True)
class GLRSurface:
    """Demand by price for some rows. `mean` and `spread` hold each row's coefficients of the terms of price."""

    model: MeanAndSpread
    mean: Floats
    spread: Floats
    factor: Floats

    def moments(self, prices: Floats) -> tuple[Floats, Floats]:
        """The mean of demand, and the scale that multiplies the standardised residual."""
        model = self.model
        mean = np.maximum(inverse_link(model.link, model.inputs.along(self.mean, prices)), 0)
        spread = inverse_link(model.spread_link, model.spread_inputs.along(self.spread, prices))
        spread = np.maximum(spread, model.estimates.least_spread[:, None]) * model.spread_factor
        return self.factor * mean, self.factor * spread * np.maximum(mean, LEAST_MEAN) ** (model.power / 2)

    def at(self, prices: Floats, levels: Floats) -> Response:
        mean, scale = self.moments(prices)
        left, share = bracket(levels, NODES)
        sets = np.arange(self.mean.shape[2])[:, None]

        def at_levels(standardised: Floats) -> Floats:
            low, high = standardised[left, sets], standardised[left + 1, sets]
            return np.asarray(mean + scale * (low + share * (high - low)))

        estimates = self.model.estimates
        return Response(mean, at_levels(estimates.quantiles), at_levels(estimates.superquantiles))


class GLR(PriceLearner):
    """Generalised linear regression of the mean and the spread of demand."""

    kind: Literal["glr"] = "glr"
    link: Link = "identity"
    """With `log`, effects multiply. Together with the `log` basis, that is a constant elasticity."""
    variance_power: float = Field(0, ge=0, le=3)
    """The variance grows as the mean to this power, times the square of the spread."""
    spread_link: Link = "identity"
    own_slopes: bool = False
    """Whether each label, such as each product, gets its own response to price."""
    trees: bool = False
    """Whether boosted trees refine the effect of the other drivers."""

    def _fit(self, sample: Sample, work: Work) -> MeanAndSpread:
        unit = float(sample.y.mean())
        inputs = Inputs.learn(sample, self.basis, own_slopes=self.own_slopes)
        spread_inputs = Inputs.learn(sample, self.spread_basis)
        seen = PricesSeen.learn(sample, inputs.prices(sample.x)) if self.monotone else None
        matrices = _matrix(inputs, sample), _matrix(spread_inputs, sample)
        work.checkpoint()
        estimates = self._estimate(inputs, spread_inputs, *matrices, sample.y / unit, tolerance=1e-7)
        model = MeanAndSpread(
            unit, inputs, self.link, spread_inputs, self.spread_link, self.variance_power, estimates, seen
        )
        return _with_trees(model, sample, work) if self.trees and len(inputs.places) else model

    def replicate(self, fitted: MeanAndSpread, sample: Sample, draws: list[Ints], work: Work) -> MeanAndSpread:
        mean, spread = _matrix(fitted.inputs, sample), _matrix(fitted.spread_inputs, sample)

        def estimate(rows: Ints) -> GLREstimates:
            y = sample.y[rows] / fitted.unit
            return self._estimate(fitted.inputs, fitted.spread_inputs, mean[rows], spread[rows], y, tolerance=2e-3)

        return replace(fitted, estimates=resampled(estimate, draws, work))

    def _estimate(
        self, inputs: Inputs, spread_inputs: Inputs, mean: Matrix, spread: Matrix, y: Floats, tolerance: float
    ) -> GLREstimates:
        penalties = self.penalty * (inputs.sources >= 0) + OWN_SLOPE_PENALTY * inputs.is_own_slope
        is_driver = np.isin(spread_inputs.sources, spread_inputs.places)
        spread_penalties = SPREAD_PENALTY * is_driver + self.penalty * (spread_inputs.sources >= 0)
        weights, spread_weights, least_spread, residuals = quasi_likelihood.fit(
            Regression(mean, self.link, penalties),
            Regression(spread, self.spread_link, spread_penalties),
            y,
            self.variance_power,
            tolerance,
        )
        residuals = np.sort(residuals - residuals.mean())
        return GLREstimates(
            mean=weights[:, None],
            spread=spread_weights[:, None],
            least_spread=np.array([least_spread]),
            quantiles=np.quantile(residuals, NODES)[:, None],
            superquantiles=superquantiles(residuals, NODES)[:, None],
        )


def _matrix(inputs: Inputs, sample: Sample) -> Matrix:
    matrix: sparse.csr_array = inputs.matrix(sample.x)
    return matrix.toarray() if matrix.shape[1] <= DENSE_INPUTS else matrix


def _with_trees(model: MeanAndSpread, sample: Sample, work: Work) -> MeanAndSpread:
    prices = model.inputs.prices(sample.x)
    mean, _ = model.surface(sample.x).moments(prices[:, None, None])
    trees, spread_factor = boosted_factor(sample, model.inputs.places, mean[:, 0, 0], work)
    return replace(model, trees=trees, spread_factor=spread_factor)
