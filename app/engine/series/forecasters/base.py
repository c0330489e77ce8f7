"""The seam that every series forecaster plugs into."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol, Self

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.parts import part
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.work import Work

FORECAST_LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995])
"""The levels at which forecasters give quantiles. They are part of the stored format."""
FORECAST_POSITIONS: Floats = ndtri(FORECAST_LEVELS)
PROBABILITIES = np.diff([0, *(FORECAST_LEVELS[1:] + FORECAST_LEVELS[:-1]) / 2, 1]).astype(np.float32)
"""What each quantile of a forecast counts for in its mean."""
LOG_SHAPES = np.linspace(-8, 30, 1901)
"""Of the gamma distributions whose quantiles are tabulated."""
MEDIAN = 3
"""Its place among the levels."""
MEMORY = 3
"""An example's weight halves in this many of the slowest mean's half-lives."""


@part("quantile_forecast")
@dataclass(frozen=True)
class Forecast(ByRow):
    """Uncalibrated quantiles of demand at `FORECAST_LEVELS`, for a row of each item and origin."""

    totals: Floats
    """Rows × spans × levels: of the total over the first 1, 2, 3 and so on periods."""
    periods: Floats
    """Rows × periods ahead × levels: of each period alone."""
    share_sold: Floats
    """The share of the item's recent periods that had a sale."""
    idle: Flags
    """Whether the item has never sold, or not for far longer than is usual for it."""
    whole: Flags
    """Whether it sells in whole units."""

    def __len__(self) -> int:
        return len(self.totals)

    @classmethod
    def of(cls, totals: Floats, periods: Floats, features: Features) -> Self:
        first_step = slice(None, None, totals.shape[1])
        share_sold = features.share_sold[first_step]
        idle = features.idle[first_step] | (share_sold == 0)
        return cls(totals.astype(np.float32), periods.astype(np.float32), share_sold, idle, features.whole[first_step])

    def quantiles(self, span: range) -> Floats:
        """Of a span that starts with period 1, which is 0 here, or is a single period."""
        assert span.start == 0 or len(span) == 1
        return (self.periods if span.start else self.totals)[:, span.stop - 1]

    def typical(self) -> Self:
        """One row for an unknown item like these: their median, with the spread between them added to their own."""
        between_rows = ndtr(FORECAST_POSITIONS / np.sqrt(2))

        def pooled(quantiles: Floats) -> Floats:
            by_level = [np.quantile(quantiles[:, :, k], level, axis=0) for k, level in enumerate(between_rows)]
            return np.stack(by_level, axis=1)[None].astype(np.float32)

        share_sold = np.median(self.share_sold, keepdims=True)
        whole = self.whole.mean(keepdims=True) >= 0.5
        return type(self)(pooled(self.totals), pooled(self.periods), share_sold, np.array([False]), whole)

    def widened(self, of_totals: Floats, of_periods: Floats) -> Self:
        """With an independent error of these deviations, as shares of the median. Both are rows × periods."""

        def widen(quantiles: Floats, share: Floats) -> Floats:
            median = quantiles[:, :, MEDIAN, None]
            error = median * np.expm1(share[:, :, None] * FORECAST_POSITIONS)
            wider = median + np.sign(FORECAST_POSITIONS) * np.hypot(quantiles - median, error)
            return np.where(share[:, :, None] > 0, np.maximum(wider, 0), quantiles).astype(np.float32)

        return replace(self, totals=widen(self.totals, of_totals), periods=widen(self.periods, of_periods))

    def scaled(self, factor: float, doubt: float, demand_unit: float) -> Self:
        """For an item that sells about so many times as much. `doubt` is the deviation of the log of that factor.

        Of the variance, the Poisson part grows with the factor, and the rest with its square.
        """

        def scale(quantiles: Floats) -> Floats:
            mean = quantiles @ PROBABILITIES
            variance = np.maximum(quantiles**2 @ PROBABILITIES - mean**2, 1e-12)
            poisson = np.minimum(variance, demand_unit * mean) if factor > 1 else demand_unit * mean
            others = np.maximum(variance - poisson, 0) + (doubt * mean) ** 2
            return gamma_quantiles(factor * mean + 1e-12, factor * poisson + factor**2 * others + 1e-12)

        return replace(self, totals=scale(self.totals), periods=scale(self.periods), idle=np.zeros_like(self.idle))

    def mixed(self, other: Self, share: float) -> Self:
        """With so much of the other's quantiles."""
        totals = self.totals + np.float32(share) * (other.totals - self.totals)
        return replace(self, totals=totals, periods=self.periods + np.float32(share) * (other.periods - self.periods))

    def within(self, shares: Floats) -> Self:
        """For items that are on sale for only these shares of the periods, which are one run.

        A total gets the shape of one over as many periods, and the mean of those that it has.
        """
        means = np.maximum(self.periods @ PROBABILITIES, 1e-12)
        shapes = self.totals / means.cumsum(axis=1)[:, :, None]
        span = np.maximum(np.ceil(shares.cumsum(axis=1) - 1e-9).astype(np.int64) - 1, 0)
        totals = np.take_along_axis(shapes, span[:, :, None], axis=1) * (shares * means).cumsum(axis=1)[:, :, None]
        totals = np.where((shares == 1).all(axis=1)[:, None, None], self.totals, totals).astype(np.float32)
        return replace(self, totals=totals, periods=(self.periods * shares[:, :, None]).astype(np.float32))

    def zeroed(self, rows: Flags) -> Self:
        keep = ~rows[:, None, None]
        return replace(self, totals=self.totals * keep, periods=self.periods * keep)


class Forecaster(Protocol):
    """To be stored, it must also be a `@part`."""

    def forecast(self, features: Features, horizon: int) -> Forecast:
        """`features` run through all steps for one item and origin after another.

        No row may depend on another, and no span on the features of a later step.
        """

    def gains(self) -> list[float]:
        """How much each column of `Features.x` matters, on any scale. Empty if that is not known."""


Fit = Callable[[FeatureBuilder, int, Work], Forecaster]
"""Fits a forecaster to the first so many periods of the builder's panel."""


def recency(builder: FeatureBuilder, periods: int, target: Ints) -> Floats:
    """The weight of examples, for a fit to the first so many periods."""
    return np.asarray(0.5 ** ((periods - target) / (MEMORY * builder.specification.half_lives[-1])) + 1e-3)


def gamma_quantiles(mean: Floats, variance: Floats) -> Floats:
    """At `FORECAST_LEVELS`, along a new last axis.

    >>> gamma_quantiles(np.array([20.0]), np.array([20.0]))[0, [3, 7]].round().tolist()
    [20.0, 28.0]
    """
    log_shape = np.clip(np.log(mean**2 / variance), LOG_SHAPES[0], LOG_SHAPES[-2])
    place = (log_shape - LOG_SHAPES[0]) / (LOG_SHAPES[1] - LOG_SHAPES[0])
    left = place.astype(np.int64)
    table, slopes = _quantiles_over_mean()
    quantiles = slopes[left]
    quantiles *= (place - left)[..., None].astype(np.float32)
    quantiles += table[left]
    quantiles *= mean[..., None].astype(np.float32)
    return np.asarray(quantiles)


@cache
def _quantiles_over_mean() -> tuple[Floats, Floats]:
    shapes = np.exp(LOG_SHAPES)[:, None]
    table = gammaincinv(shapes, FORECAST_LEVELS) / shapes
    table[table < 1e-9] = 0
    return table.astype(np.float32), np.diff(table, axis=0).astype(np.float32)
