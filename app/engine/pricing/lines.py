"""Demand as a line for each quantile and superquantile, which assumes no shape for the errors."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr

from app.engine.arrays import Flags, Floats, Ints, bracket
from app.engine.decisions.price import Response
from app.engine.distribution.curves import LEVELS
from app.engine.parts import part
from app.engine.pricing import glr, mixed_quantiles, superquantiles
from app.engine.pricing.base import PriceLearner, resampled
from app.engine.pricing.inputs import Inputs
from app.engine.sample import Sample
from app.engine.work import Work

EDGES: Floats = np.concatenate([[0], ndtr(np.linspace(-2.2, 2.4, 24)), [1]])
MIDPOINTS = (EDGES[1:] + EDGES[:-1]) / 2
SQR_LEVELS = np.array([0, 0.25, 0.5, 0.65, 0.76, 0.84, 0.9, 0.94, 0.97, 0.99])


@part("line_estimates")
@dataclass(frozen=True)
class Estimates:
    """Inputs × levels × sets."""

    quantiles: Floats
    superquantiles: Floats


@part("quantile_lines")
@dataclass(frozen=True)
class QuantileLines:
    mean: glr.MeanAndSpread
    inputs: Inputs
    tail_levels: Floats
    estimates: Estimates

    def quantiles(self, x: Floats) -> Floats:
        weights = np.array([np.interp(LEVELS, MIDPOINTS, row) for row in self.estimates.quantiles[:, :, 0]])
        return np.asarray(self.mean.unit * (self.inputs.matrix(x) @ weights))

    def surface(self, x: Floats) -> "Surface":
        quantiles, tails = (
            self.inputs.lines(x, weights.reshape(len(weights), -1)).reshape(-1, len(x), *weights.shape[1:])
            for weights in (self.estimates.quantiles, self.estimates.superquantiles)
        )
        return Surface(self, self.mean.surface(x), quantiles, tails)


@dataclass(frozen=True)
class Surface:
    model: QuantileLines
    mean: glr.Surface
    quantiles: Floats
    superquantiles: Floats

    def at(self, prices: Floats, levels: Floats) -> Response:
        mean = self.mean.moments(prices)[0]
        quantile = self._between(self.quantiles, MIDPOINTS, prices, levels)
        return Response(mean, quantile, self._between(self.superquantiles, self.model.tail_levels, prices, levels))

    def _between(self, lines: Floats, nodes: Floats, prices: Floats, levels: Floats) -> Floats:
        left, share = bracket(levels, nodes)
        rows, sets = np.arange(lines.shape[1])[:, None, None], np.arange(lines.shape[3])[:, None]
        low, high = lines[:, rows, left, sets], lines[:, rows, left + 1, sets]
        return self.model.mean.unit * self.model.inputs.along(low + share * (high - low), prices)


class LineLearner(PriceLearner):
    """The mean comes from `glr`, as in the paper's trials."""

    def _fit(self, sample: Sample, work: Work) -> QuantileLines:
        mean, inputs = self._glr._fit(sample, work), Inputs.learn(sample, self.spread_basis)
        matrix, y = inputs.matrix(sample.x).toarray(), sample.y / mean.unit
        estimates = self._estimate(matrix, y, self._shared(inputs, sample), exact=True, priced=sample.price is not None)
        return QuantileLines(mean, inputs, self._tail_levels, estimates)

    def replicate(self, fitted: QuantileLines, sample: Sample, draws: list[Ints], work: Work) -> QuantileLines:
        matrix, y = fitted.inputs.matrix(sample.x).toarray(), sample.y / fitted.mean.unit
        shared = self._shared(fitted.inputs, sample)
        estimates = resampled(lambda rows: self._estimate(matrix[rows], y[rows], shared, exact=False), draws, work)
        return replace(fitted, mean=self._glr.replicate(fitted.mean, sample, draws, work), estimates=estimates)

    @property
    def _glr(self) -> glr.GLR:
        return glr.GLR(basis=self.basis, spread_basis=self.spread_basis, penalty=self.penalty, monotone=self.monotone)

    def _shared(self, inputs: Inputs, sample: Sample) -> Flags:
        return np.isin(
            inputs.sources, [place for names in self.inputs.values() for name in names for place in sample.places[name]]
        )

    def _estimate(self, matrix: Floats, y: Floats, shared: Flags, *, exact: bool, priced: bool = True) -> Estimates:
        """Only a choice of price needs the superquantiles, which can take far longer than the quantiles."""
        # A pair of made-up rows for each input adds its absolute weight to the loss at every level.
        pull = self.penalty * np.eye(matrix.shape[1])[1:] if self.penalty else matrix[:0]
        rows, target = np.vstack([matrix, pull, -pull]), np.append(y, np.zeros(2 * len(pull)))
        quantiles = np.empty((matrix.shape[1], len(MIDPOINTS)))
        own, common = mixed_quantiles.solve(
            rows[:, ~shared], rows[:, shared], target, MIDPOINTS, np.diff(EDGES), 1e-8 if exact else 1e-3
        )
        quantiles[~shared], quantiles[shared] = own.T, common[:, None]
        tails = self._tails(matrix, y, quantiles, exact=exact) if priced else quantiles[:, :0]
        return Estimates(quantiles[..., None], tails[..., None])

    @property
    @abstractmethod
    def _tail_levels(self) -> Floats: ...

    @abstractmethod
    def _tails(self, matrix: Floats, y: Floats, quantiles: Floats, *, exact: bool) -> Floats:
        """The superquantiles' weights, as inputs × `_tail_levels`."""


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

    def _tails(self, matrix: Floats, y: Floats, quantiles: Floats, *, exact: bool) -> Floats:
        return np.asarray(np.cumsum((quantiles * np.diff(EDGES))[:, ::-1], axis=1)[:, ::-1] / (1 - EDGES[:-1]))


class SQR(LineLearner):
    """Superquantile regression, solved exactly."""

    kind: Literal["sqr"] = "sqr"

    @property
    def _tail_levels(self) -> Floats:
        return SQR_LEVELS

    def _tails(self, matrix: Floats, y: Floats, quantiles: Floats, *, exact: bool) -> Floats:
        lines = (
            superquantiles.solve(matrix[:, 1:], y, level, self.penalty / len(y), exact=exact) for level in SQR_LEVELS
        )
        return np.array([np.append(*line) for line in lines]).T
