"""Demand as a mean and a spread that both follow price, around errors of one shape."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from app.engine.arrays import Floats, Ints, bracket
from app.engine.decisions.price import Response
from app.engine.distribution.curves import LEVELS
from app.engine.learners.boosting import Trees, grow, grow_while_better
from app.engine.parts import part
from app.engine.pricing import quasi_likelihood
from app.engine.pricing.base import NODES, PriceLearner, resampled
from app.engine.pricing.inputs import Inputs
from app.engine.pricing.quasi_likelihood import LEAST_MEAN, Link, Matrix, Regression, unlink
from app.engine.pricing.seen import PricesSeen
from app.engine.pricing.superquantiles import superquantiles
from app.engine.sample import Sample
from app.engine.splits import cross_folds
from app.engine.work import Work

SPREAD_PENALTY = 20
OWN_SLOPE_PENALTY = 3
"""In rows. It draws the price slope of a label with little history towards the common one."""
DENSE_INPUTS = 30
TREES = {"objective": "tweedie", "tweedie_variance_power": 1.5, "num_leaves": 15, "feature_fraction": 0.8}


@part("glr_estimates")
@dataclass(frozen=True)
class Estimates:
    """Each array has a last axis of sets: one for the fit itself, or one for each bootstrap replicate."""

    mean: Floats
    spread: Floats
    least_spread: Floats
    quantiles: Floats
    """Of the standardised errors, at `NODES`."""
    superquantiles: Floats


@part("glr")
@dataclass(frozen=True)
class MeanAndSpread:
    unit: float
    inputs: Inputs
    link: Link
    spread_inputs: Inputs
    spread_link: Link
    power: float
    estimates: Estimates
    seen: PricesSeen | None = None
    """Given where demand may not rise with price. A row whose would is held level at its middle price."""
    trees: Trees | None = None
    """A factor for what the other drivers do beyond straight lines."""
    narrowing: float = 1

    def quantiles(self, x: Floats) -> Floats:
        mean, deviation = self.surface(x).moments(self.inputs.prices(x)[:, None, None])
        return np.asarray(mean[:, 0] + deviation[:, 0] * np.interp(LEVELS, NODES, self.estimates.quantiles[:, 0]))

    def surface(self, x: Floats) -> "Surface":
        lines = self.inputs.lines(x, self.estimates.mean)
        if self.seen is not None and len(lines) == 2:
            [middle], rise = self.inputs.terms(np.mean(self.seen.of(x), axis=0)[:, None]), np.maximum(lines[1], 0)
            lines = np.array([lines[0] + rise * middle, lines[1] - rise])
        factor = np.ones(len(x)) if self.trees is None else self.trees.predict(x[:, self.inputs.places])
        spread = self.spread_inputs.lines(x, self.estimates.spread)
        return Surface(self, lines[..., None], spread[..., None], self.unit * factor[:, None, None])


@dataclass(frozen=True)
class Surface:
    model: MeanAndSpread
    mean: Floats
    spread: Floats
    factor: Floats

    def moments(self, prices: Floats) -> tuple[Floats, Floats]:
        model = self.model
        mean = np.maximum(unlink(model.link, model.inputs.along(self.mean, prices)), 0)
        spread = unlink(model.spread_link, model.spread_inputs.along(self.spread, prices))
        spread = np.maximum(spread, model.estimates.least_spread[:, None]) * model.narrowing
        return self.factor * mean, self.factor * spread * np.maximum(mean, LEAST_MEAN) ** (model.power / 2)

    def at(self, prices: Floats, levels: Floats) -> Response:
        mean, deviation = self.moments(prices)
        (left, share), sets = bracket(levels, NODES), np.arange(self.mean.shape[2])[:, None]
        quantile, superquantile = (
            mean + deviation * (table[left, sets] + share * (table[left + 1, sets] - table[left, sets]))
            for table in (self.model.estimates.quantiles, self.model.estimates.superquantiles)
        )
        return Response(mean, quantile, superquantile)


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
        unit, inputs = float(sample.y.mean()), Inputs.learn(sample, self.basis, own_slopes=self.own_slopes)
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

        def estimate(rows: Ints) -> Estimates:
            y = sample.y[rows] / fitted.unit
            return self._estimate(fitted.inputs, fitted.spread_inputs, mean[rows], spread[rows], y, tolerance=2e-3)

        return replace(fitted, estimates=resampled(estimate, draws, work))

    def _estimate(
        self, inputs: Inputs, spread_inputs: Inputs, mean: Matrix, spread: Matrix, y: Floats, tolerance: float
    ) -> Estimates:
        penalties = self.penalty * (inputs.sources >= 0) + OWN_SLOPE_PENALTY * inputs.is_own_slope
        is_driver = np.isin(spread_inputs.sources, spread_inputs.places)
        weights, spread_weights, least, errors = quasi_likelihood.fit(
            Regression(mean, self.link, penalties),
            Regression(
                spread, self.spread_link, SPREAD_PENALTY * is_driver + self.penalty * (spread_inputs.sources >= 0)
            ),
            y,
            self.variance_power,
            tolerance,
        )
        errors = np.sort(errors - errors.mean())
        found = weights, spread_weights, np.array(least), np.quantile(errors, NODES), superquantiles(errors, NODES)
        return Estimates(*(one[..., None] for one in found))


def _matrix(inputs: Inputs, sample: Sample) -> Matrix:
    matrix: sparse.csr_array = inputs.matrix(sample.x)
    return matrix.toarray() if matrix.shape[1] <= DENSE_INPUTS else matrix


def _with_trees(model: MeanAndSpread, sample: Sample, work: Work) -> MeanAndSpread:
    """The trees never see the price, so demand stays as smooth in it as it was."""
    places = model.inputs.places
    mean = np.maximum(
        model.surface(sample.x).moments(model.inputs.prices(sample.x)[:, None, None])[0][:, 0, 0],
        LEAST_MEAN * model.unit,
    )
    labels = tuple(np.flatnonzero(np.isin(places, sample.labels)).tolist())
    ratios = Sample(
        sample.x[:, places], sample.y / mean + 1e-6, labels, sample.time, weights=np.sqrt(mean / model.unit)
    )
    fold = cross_folds(ratios, 4, work)[-1]
    first, rounds = grow_while_better(ratios, fold, TREES, 400, work)
    left, before = (
        np.abs(ratios.y[fold.test] / factor - 1).mean() for factor in (first.predict(ratios.x[fold.test]), 1)
    )
    return replace(model, trees=grow(ratios, TREES, rounds, work), narrowing=min(left / (before + 1e-30), 1))
