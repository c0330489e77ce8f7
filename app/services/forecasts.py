"""The `forecast` decision: the mean and quantiles of demand."""

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import tidy
from app.engine.options import Level
from app.errors import Notice
from app.services.deciding import CalibrationUsed, DecisionRequest, Reply, predict
from app.services.items import Item
from app.services.store import Store


class ForecastRequest(DecisionRequest):
    items: list[Item] = Field(min_length=1)
    levels: list[Level] = Field([0.1, 0.5, 0.9], min_length=1, max_length=1000)
    """For each, the demand that is not exceeded with that probability."""


class Forecast(TypedDict):
    id: str | int | None
    mean: float
    quantiles: list[float]
    calibration: CalibrationUsed
    warnings: list[Notice]


def forecast(store: Store, name: str, request: ForecastRequest) -> Reply[Forecast]:
    prediction = predict(store, name, request, request.items)
    levels = np.array(request.levels)
    calibrations = prediction.calibrations(levels.max(keepdims=True), "levels")
    means, quantiles = tidy(prediction.demand.mean).tolist(), prediction.demand.quantiles(levels).tolist()
    return prediction.reply(
        [
            Forecast(
                id=item.id,
                mean=means[row],
                quantiles=quantiles[row],
                calibration=calibrations[row],
                warnings=prediction.warnings[row],
            )
            for row, item in enumerate(request.items)
        ]
    )
