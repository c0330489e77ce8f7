"""Calibration by the depth of a discount.

An elasticity scales a forecast and keeps its shape, but demand at a deep discount often scatters more.
So the corrections of `corrections.py` are also found in bands of the *depth*: the log of the
factor by which the price moves demand. They change smoothly with it, and stay near 0 where the history shows no miss.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import Curves
from app.engine.parts import part
from app.engine.series.calibration import KNOTS, band_membership, uncalibrated_residuals, with_tails
from app.engine.series.corrections import corrections
from app.engine.series.forecasters.base import FORECAST_LEVELS, FORECAST_POSITIONS, Forecast
from app.engine.series.rolling_origins import Actuals

BAND_SHARES = (0.1, 0.5, 0.8, 0.95)
"""The quantiles of the depth at which the bands are centred. Deep discounts are few, and matter most."""


@part("discount_calibration")
@dataclass(frozen=True)
class DiscountCalibration:
    depths: Floats
    shifts: Floats
    """Bands × levels: how far each level's position is moved, beyond what all depths have in common."""

    @classmethod
    def fit(cls, forecasts: Forecast, price_factors: Floats, actuals: Actuals) -> Self:
        """On the first period after each origin. `price_factors` is rows × periods ahead."""
        actual = actuals.total(range(1))
        rows = np.flatnonzero(~np.isnan(actual) & ~forecasts.idle)
        if not len(rows):
            return cls(np.zeros(1), np.zeros((1, len(FORECAST_LEVELS))))
        depth = np.log(price_factors[rows, 0])
        depths = np.unique(np.quantile(depth, BAND_SHARES))
        membership = band_membership(np.interp(depth, depths, np.arange(len(depths))), len(depths) + 1)
        residuals = uncalibrated_residuals(forecasts.periods[rows, 0], forecasts.whole[rows], actual[rows])
        # The last band has no rows, so it gets the correction of them all.
        shifts = corrections(residuals, actuals.origin[rows], membership, span=1)
        shifts = shifts[:-1] - shifts[-1]
        # A miss in the median is that of an earlier elasticity, which the served one has since learned from.
        return cls(depths, shifts - shifts[:, FORECAST_LEVELS == 0.5])

    def applied(self, forecast: Forecast, price_factors: Floats) -> Forecast:
        """A total is corrected for the mean of its periods' factors."""
        of_totals = price_factors.cumsum(axis=1) / np.arange(1, price_factors.shape[1] + 1)
        totals = self._moved(forecast.totals, of_totals)
        return replace(forecast, totals=totals, periods=self._moved(forecast.periods, price_factors))

    def _moved(self, quantiles: Floats, price_factors: Floats) -> Floats:
        depth = np.log(price_factors).ravel()
        shifts = np.column_stack([np.interp(depth, self.depths, of_level) for of_level in self.shifts.T])
        values = Curves(KNOTS, with_tails(quantiles).reshape(-1, len(KNOTS))).at(FORECAST_POSITIONS + shifts)
        return np.maximum.accumulate(np.maximum(values, 0), axis=1).reshape(quantiles.shape).astype(np.float32)
