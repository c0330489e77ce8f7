"""Calibration by the depth of a discount.

An elasticity scales a forecast and keeps its shape, but demand at a deep discount often scatters more.
So the size of the quantile residuals on rolling origins is measured in bands of the *depth*: the log of the factor by
which the price and the other known features move demand. Each forecast is stretched about its median to match, as far
as its band clearly differs from the rest.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import Curves
from app.engine.parts import part
from app.engine.pricing.pooling import indicators
from app.engine.series.calibration import KNOTS, band_membership, uncalibrated_residuals, with_tails
from app.engine.series.corrections import trust_in
from app.engine.series.forecasters.base import FORECAST_POSITIONS, Forecast
from app.engine.series.rolling_origins import Actuals

BAND_SHARES = (0.1, 0.5, 0.8, 0.95)
"""The quantiles of the depth at which the bands are centred. Deep discounts are few, and matter most."""
LARGEST_RESIDUAL = 4
ROW_VARIANCE = np.pi / 2 - 1
"""That of a normal residual's size over its mean."""


@part("discount_calibration")
@dataclass(frozen=True)
class DiscountCalibration:
    depths: Floats
    stretches: Floats
    """At each of those depths, the factor on a forecast's positions."""

    @classmethod
    def fit(cls, forecasts: Forecast, covariate_factors: Floats, actuals: Actuals) -> Self:
        """On the first period after each origin. `covariate_factors` is rows × periods ahead."""
        actual = actuals.total(range(1))
        rows = np.flatnonzero(~np.isnan(actual) & ~forecasts.idle)
        if not len(rows):
            return cls(np.zeros(1), np.ones(1))
        depth = np.log(covariate_factors[rows, 0])
        depths = np.unique(np.quantile(depth, BAND_SHARES))
        membership = band_membership(np.interp(depth, depths, np.arange(len(depths))), len(depths))
        residuals = uncalibrated_residuals(forecasts.periods[rows, 0], forecasts.whole[rows], actual[rows])
        residuals = np.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)

        # A band's mean miss is that of an earlier elasticity, which the served one has since learned from.
        band_rows = np.maximum(membership.sum(axis=0), 1e-9)
        sizes = np.abs(residuals[:, None] - residuals @ membership / band_rows)
        sizes /= (sizes * membership).sum() / len(rows) + 1e-30
        stretch = (sizes * membership).sum(axis=0) / band_rows
        by_origin = indicators(actuals.origin[rows]) @ ((sizes - stretch) * membership) / band_rows
        variance = np.maximum((by_origin**2).sum(axis=0), ROW_VARIANCE / band_rows)
        trust = trust_in((stretch - 1) / np.sqrt(variance))
        return cls(depths, 1 + trust * (stretch - 1))

    def applied(self, forecast: Forecast, covariate_factors: Floats) -> Forecast:
        """A total is corrected for the mean of its periods' factors."""
        of_totals = covariate_factors.cumsum(axis=1) / np.arange(1, covariate_factors.shape[1] + 1)
        totals = self._moved(forecast.totals, of_totals)
        return replace(forecast, totals=totals, periods=self._moved(forecast.periods, covariate_factors))

    def _moved(self, quantiles: Floats, covariate_factors: Floats) -> Floats:
        depth = np.log(covariate_factors).ravel()
        positions = FORECAST_POSITIONS * np.interp(depth, self.depths, self.stretches)[:, None]
        values = Curves(KNOTS, with_tails(quantiles).reshape(-1, len(KNOTS))).at(positions)
        return np.maximum.accumulate(np.maximum(values, 0), axis=1).reshape(quantiles.shape).astype(np.float32)
