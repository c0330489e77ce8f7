"""Forecasts of a mean and a variance, and how they become quantiles."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats
from app.engine.parts import part
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rows import Features
from app.engine.series.forecasters.base import Forecast, gamma_quantiles
from app.engine.series.forecasters.examples import draw_origins
from app.engine.series.paths import correlation_of_periods
from app.engine.work import Work

CORRELATION_PERIODS = 20_000
PRIOR_CORRELATION, PRIOR_ORIGINS = 0.1, 30


@part("moments", stored_as={"idle": "asleep"})
@dataclass(frozen=True)
class Moments(ByRow):
    """The mean and the variance of demand, as rows × periods ahead."""

    mean: Floats
    variance: Floats
    idle: Flags
    """For each row, whether the item has gone without a sale for far longer than is usual for it."""

    def __len__(self) -> int:
        return len(self.mean)

    def total(self, span: range) -> tuple[Floats, Floats]:
        """The mean of the total over a span, and its deviation if periods were independent."""
        periods = slice(span.start, span.stop)
        mean = self.mean[:, periods].sum(axis=1, dtype=float)
        variance = self.variance[:, periods].sum(axis=1, dtype=float)
        return mean, np.sqrt(variance)

    def cumulative_variance(self, correlation: float) -> Floats:
        """Of the total over each span, if any two periods' residuals have this correlation."""
        independent = np.cumsum(self.variance, axis=1)
        in_step = np.cumsum(np.sqrt(self.variance), axis=1) ** 2
        return np.asarray(independent + correlation * (in_step - independent))

    def typical(self) -> Self:
        """One row for an unknown item like these: their median, with the variance between them added."""
        low, median, high = np.quantile(self.mean, [0.16, 0.5, 0.84], axis=0, keepdims=True)
        between_rows = ((high - low) / 2) ** 2
        return type(self)(median, np.median(self.variance, axis=0) + between_rows, np.array([False]))


class MomentForecaster(Protocol):
    def forecast(self, features: Features, horizon: int) -> Moments: ...

    def gains(self) -> list[float]: ...


@part("gamma_quantiles")
@dataclass(frozen=True)
class GammaQuantiles:
    """Takes each period, and each total, to be a gamma with the forecast mean and variance.

    Rounded, a gamma is near the Poisson and the negative binomial. It also suits measured and lumpy demand.
    """

    moments: MomentForecaster
    correlation: float
    """Between the residuals of two periods that are forecast from the same origin."""

    @classmethod
    def around(cls, moments: MomentForecaster, builder: FeatureBuilder, periods: int, work: Work) -> Self:
        horizon = builder.horizon
        item, origin, demand = draw_origins(builder, periods, max(CORRELATION_PERIODS // horizon, 50), work)
        if horizon == 1 or not len(item):
            return cls(moments, PRIOR_CORRELATION)
        forecast = moments.forecast(builder.ahead(item, origin), horizon)
        measured = correlation_of_periods(np.clip((demand - forecast.mean) / np.sqrt(forecast.variance), -4, 4))
        credibility = len(item) / (len(item) + PRIOR_ORIGINS * horizon)
        return cls(moments, credibility * measured + (1 - credibility) * PRIOR_CORRELATION)

    def forecast(self, features: Features, horizon: int) -> Forecast:
        moments = self.moments.forecast(features, horizon)
        totals = gamma_quantiles(np.cumsum(moments.mean, axis=1), moments.cumulative_variance(self.correlation))
        return Forecast.of(totals, gamma_quantiles(moments.mean, moments.variance), features)

    def gains(self) -> list[float]:
        return self.moments.gains()
