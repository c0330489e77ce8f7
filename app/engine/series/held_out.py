"""The rolling origins that a training is judged on."""

from typing import NamedTuple

import numpy as np

from app.engine.arrays import Ints
from app.engine.distribution.demand import Demand
from app.engine.series.calibration import QuantileCalibration
from app.engine.series.forecasters.base import Forecast
from app.engine.series.forecasters.combination import combined, fit_weights
from app.engine.series.training import Training


class LaterHalf(NamedTuple):
    """The later half of the origins, combined and calibrated on only the demand that was known at the first of them."""

    rows: Ints
    """Among the training's."""
    forecasts: Forecast
    calibration: QuantileCalibration

    @classmethod
    def of(cls, training: Training) -> "LaterHalf":
        first = training.model.calibration.origins // 2
        known_then = training.actuals.known_by(first)
        members = list(training.forecasts.values())
        forecasts = combined(members, fit_weights(members, known_then))
        rows = np.flatnonzero(training.actuals.origin >= first)
        return cls(rows, forecasts.take(rows), QuantileCalibration.fit(forecasts, known_then))

    def total(self, span: range) -> Demand:
        return self.calibration.demand(self.forecasts, span)
