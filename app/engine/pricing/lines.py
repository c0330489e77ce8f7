"""A linear regression for each quantile and each superquantile of demand.

The superquantile (CVaR) at level τ is the mean of the quantiles above τ. Both are assumed to be linear in the inputs,
and nothing is assumed about the distribution of the residuals. Levels between the fitted ones are interpolated.

In a long tail, a few rows decide how a line bends with price. So the lines' response to price is shrunk towards that
of the location-scale model (`glr`), as far as the difference between the two looks like sampling error.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr

from app.engine.arrays import Flags, Floats, Ints, bracket
from app.engine.distribution.curves import LEVELS
from app.engine.parts import part
from app.engine.pricing import glr, mixed_quantiles, superquantiles
from app.engine.pricing.base import NODES, PriceLearner, PricePredictor, resampled
from app.engine.pricing.inputs import Inputs
from app.engine.pricing.price import Response
from app.engine.sample import Sample
from app.engine.work import Work

EDGES: Floats = np.concatenate([[0], ndtr(np.linspace(-2.2, 2.4, 24)), [1]])
"""Bins of levels. A quantile is fitted at the midpoint of each, and counts for its width."""
MIDPOINTS = (EDGES[1:] + EDGES[:-1]) / 2
SQR_LEVELS = np.array([0, 0.25, 0.5, 0.65, 0.76, 0.84, 0.9, 0.94, 0.97, 0.99])


@part("line_estimates")
@dataclass(frozen=True)
class LineEstimates:
    """Coefficients, as inputs × levels × sets."""

    quantiles: Floats
    superquantiles: Floats


@part("quantile_lines")
@dataclass(frozen=True)
class QuantileLines(PricePredictor):
    mean: glr.MeanAndSpread
    inputs: Inputs
    tail_levels: Floats
    """The levels of the superquantiles."""
    estimates: LineEstimates

    def quantiles(self, x: Floats) -> Floats:
        weights = np.array([np.interp(LEVELS, MIDPOINTS, row) for row in self.estimates.quantiles[:, :, 0]])
        return np.asarray(self.mean.unit * (self.inputs.matrix(x) @ weights))

    def surface(self, x: Floats) -> "LineSurface":
        def lines(weights: Floats) -> Floats:
            flat = self.inputs.lines(x, weights.reshape(len(weights), -1))
            return flat.reshape(-1, len(x), *weights.shape[1:])

        estimates = self.estimates
        return LineSurface(self, self.mean.surface(x), lines(estimates.quantiles), lines(estimates.superquantiles))


@dataclass(frozen=True)
class LineSurface:
    """Demand by price for some rows. The arrays are their lines, as terms × rows × levels × sets."""

    model: QuantileLines
    mean: glr.GLRSurface
    quantiles: Floats
    superquantiles: Floats

    def at(self, prices: Floats, levels: Floats) -> Response:
        mean = self.mean.moments(prices)[0]
        quantile = self._interpolated(self.quantiles, MIDPOINTS, prices, levels)
        superquantile = self._interpolated(self.superquantiles, self.model.tail_levels, prices, levels)
        return Response(mean, quantile, superquantile)

    def _interpolated(self, lines: Floats, nodes: Floats, prices: Floats, levels: Floats) -> Floats:
        left, share = bracket(levels, nodes)
        rows = np.arange(lines.shape[1])[:, None, None]
        sets = np.arange(lines.shape[3])[:, None]
        low, high = lines[:, rows, left, sets], lines[:, rows, left + 1, sets]
        return self.model.mean.unit * self.model.inputs.along(low + share * (high - low), prices)


@dataclass(frozen=True)
class Prior:
    """The response to price of one fit of `glr`, towards which the lines are shrunk by empirical Bayes.

    A response is measured along *axes*: the terms of price, less what the other drivers explain, made orthonormal
    over the rows. Moving a line along them leaves its mean over the rows as it is.
    """

    to_axes: Floats
    """Axes × inputs. It takes the weights of a line to its response."""
    from_axes: Floats
    """Inputs × axes."""
    mean: Floats
    scale: Floats
    """With `mean`, the response of the two parts of the location-scale model."""
    typical_scale: float
    """The harmonic mean over the rows, since a regression quantile is as precise as their mean density."""
    quantiles: Floats
    superquantiles: Floats
    """With `quantiles`, of the standardised residuals at `NODES`."""

    @classmethod
    def of_each_set(
        cls, model: glr.MeanAndSpread, inputs: Inputs, sample: Sample, matrix: Floats, shared: Flags
    ) -> list["Prior"]:
        """Shared inputs take no part, so they keep one coefficient for all levels."""
        is_term = (inputs.sources == sample.price) & ~shared
        is_driver = ~is_term & ~shared
        overlap = np.linalg.lstsq(matrix[:, is_driver], matrix[:, is_term])[0]
        axes, back = mixed_quantiles.whitened(matrix[:, is_term] - matrix[:, is_driver] @ overlap)
        from_axes = np.zeros((matrix.shape[1], axes.shape[1]))
        from_axes[is_term] = back
        from_axes[is_driver] = -overlap @ back
        projection = axes.T / len(sample)
        to_axes = projection @ matrix

        moments = model.surface(sample.x).moments(inputs.prices(sample.x)[:, None, None])
        means, scales = (moment[:, :, 0].T / model.unit for moment in moments)
        sets = zip(means, scales, model.estimates.quantiles.T, model.estimates.superquantiles.T, strict=True)
        return [
            cls(to_axes, from_axes, projection @ mean, projection @ scale, 1 / np.mean(1 / scale), quantiles, tails)
            for mean, scale, quantiles, tails in sets
        ]

    def shrinkage(self, quantiles: Floats, rows: int) -> Floats:
        """For the quantile lines at `MIDPOINTS`, the share of each one's departure from the prior to take away.

        It is noise / (noise + signal), as in the Fay-Herriot model. The noise is the sampling variance of a regression
        quantile, τ(1 − τ) / (rows · density²). The signal is the variance of the true departures, common to all levels.
        """
        if not len(self.mean):
            return np.zeros(len(MIDPOINTS))
        standardised = np.interp(MIDPOINTS, NODES, self.quantiles)
        sparsity = self.typical_scale * np.gradient(standardised, MIDPOINTS)
        noise = MIDPOINTS * (1 - MIDPOINTS) * sparsity**2 / rows + 1e-30
        excess = np.mean(self._departures(quantiles, standardised) ** 2, axis=0) - noise
        # Precise levels count for more. The median keeps one with ties, and so no noise, from counting for everything.
        signal = max(np.average(excess, weights=1 / (noise + np.median(noise))), 0)
        return np.asarray(noise / (noise + signal))

    def shrunk_quantiles(self, weights: Floats, shrinkage: Floats) -> Floats:
        departures = self._departures(weights, np.interp(MIDPOINTS, NODES, self.quantiles))
        return weights - self.from_axes @ (shrinkage * departures)

    def shrunk_superquantiles(self, weights: Floats, levels: Floats, shrinkage: Floats) -> Floats:
        """Each is shrunk by the mean `shrinkage` of the quantiles above its level."""
        departures = self._departures(weights, np.interp(levels, NODES, self.superquantiles))
        return weights - self.from_axes @ (np.interp(levels, EDGES[:-1], means_above(shrinkage)) * departures)

    def _departures(self, weights: Floats, standardised: Floats) -> Floats:
        """The lines' responses less the prior's, as axes × levels."""
        return self.to_axes @ weights - self.mean[:, None] - self.scale[:, None] * standardised


def means_above(values: Floats) -> Floats:
    """From values at `MIDPOINTS`, along the last axis, their mean over the levels above each bin's lower edge."""
    weighted = values * np.diff(EDGES)
    sums_above = np.cumsum(weighted[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(sums_above / (1 - EDGES[:-1]))


class LineLearner(PriceLearner):
    """The mean comes from `glr`, as in the paper's trials."""

    def _fit(self, sample: Sample, work: Work) -> QuantileLines:
        mean = self._glr._fit(sample, work)
        inputs = Inputs.learn(sample, self.spread_basis)
        matrix = inputs.matrix(sample.x).toarray()
        y = sample.y / mean.unit
        shared = self._shared(inputs, sample)
        [prior] = Prior.of_each_set(mean, inputs, sample, matrix, shared)
        estimates = self._estimate(matrix, y, shared, prior, exact=True, priced=sample.price is not None)
        return QuantileLines(mean, inputs, self._tail_levels, estimates)

    def replicate(self, fitted: QuantileLines, sample: Sample, draws: list[Ints], work: Work) -> QuantileLines:
        matrix = fitted.inputs.matrix(sample.x).toarray()
        y = sample.y / fitted.mean.unit
        shared = self._shared(fitted.inputs, sample)
        mean = self._glr.replicate(fitted.mean, sample, draws, work)
        # Each draw has its own prior, so that the intervals carry the prior's error too.
        priors = iter(Prior.of_each_set(mean, fitted.inputs, sample, matrix, shared))

        def estimate(rows: Ints) -> LineEstimates:
            return self._estimate(matrix[rows], y[rows], shared, next(priors), exact=False)

        return replace(fitted, mean=mean, estimates=resampled(estimate, draws, work))

    @property
    def _glr(self) -> glr.GLR:
        return glr.GLR(basis=self.basis, spread_basis=self.spread_basis, penalty=self.penalty, monotone=self.monotone)

    def _shared(self, inputs: Inputs, sample: Sample) -> Flags:
        """The inputs whose coefficient is the same at all levels: those of the homoskedastic features."""
        features = [name for names in self.inputs.values() for name in names]
        return np.isin(inputs.sources, [place for name in features for place in sample.places[name]])

    def _estimate(
        self, matrix: Floats, y: Floats, shared: Flags, prior: Prior, *, exact: bool, priced: bool = True
    ) -> LineEstimates:
        """Only a choice of price needs the superquantiles, which can take far longer than the quantiles."""
        # An L1 penalty: two pseudo-observations for each input add its absolute coefficient to each level's loss.
        penalty_rows = self.penalty * np.eye(matrix.shape[1])[1:] if self.penalty else matrix[:0]
        rows = np.vstack([matrix, penalty_rows, -penalty_rows])
        target = np.append(y, np.zeros(2 * len(penalty_rows)))
        quantiles: Floats = np.empty((matrix.shape[1], len(MIDPOINTS)))
        own, common = mixed_quantiles.solve(
            rows[:, ~shared], rows[:, shared], target, MIDPOINTS, np.diff(EDGES), 1e-8 if exact else 1e-3
        )
        quantiles[~shared] = own.T
        quantiles[shared] = common[:, None]
        if not priced:
            return LineEstimates(quantiles[..., None], quantiles[:, :0, None])
        shrinkage = prior.shrinkage(quantiles, len(y))
        quantiles = prior.shrunk_quantiles(quantiles, shrinkage)
        tails = self._superquantile_weights(matrix, y, quantiles, prior, shrinkage, exact=exact)
        return LineEstimates(quantiles[..., None], tails[..., None])

    @property
    @abstractmethod
    def _tail_levels(self) -> Floats: ...

    @abstractmethod
    def _superquantile_weights(
        self, matrix: Floats, y: Floats, quantiles: Floats, prior: Prior, shrinkage: Floats, *, exact: bool
    ) -> Floats:
        """The superquantiles' weights, as inputs × `_tail_levels`. The `quantiles` are already shrunk."""


class MQR(LineLearner):
    """Mixed quantile regression: each superquantile is the mean of the quantile lines above its level."""

    kind: Literal["mqr"] = "mqr"
    homoskedastic: list[str] = []
    """Features that move all quantiles alike."""

    @property
    def inputs(self) -> dict[str, list[str]]:
        return {"homoskedastic": self.homoskedastic}

    @property
    def _tail_levels(self) -> Floats:
        return EDGES[:-1]

    def _superquantile_weights(
        self, matrix: Floats, y: Floats, quantiles: Floats, prior: Prior, shrinkage: Floats, *, exact: bool
    ) -> Floats:
        return means_above(quantiles)


class SQR(LineLearner):
    """Superquantile regression, solved exactly."""

    kind: Literal["sqr"] = "sqr"

    @property
    def _tail_levels(self) -> Floats:
        return SQR_LEVELS

    def _superquantile_weights(
        self, matrix: Floats, y: Floats, quantiles: Floats, prior: Prior, shrinkage: Floats, *, exact: bool
    ) -> Floats:
        lines = (
            superquantiles.solve(matrix[:, 1:], y, level, self.penalty / len(y), exact=exact) for level in SQR_LEVELS
        )
        weights = np.array([np.append(*line) for line in lines]).T
        return prior.shrunk_superquantiles(weights, SQR_LEVELS, shrinkage)
