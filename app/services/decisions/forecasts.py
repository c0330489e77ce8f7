"""The `forecast` decision: the mean and quantiles of demand."""

from typing import NotRequired

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Floats, tidy
from app.engine.distribution.demand import Demand
from app.engine.options import Level
from app.engine.work import in_parts
from app.errors import Notice
from app.services.decisions.schemas import Answer, DecisionRequest, Periods, echo
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import CalibrationUsed, Reply

BLOCK_ITEMS = 1000


class ForecastRequest(DecisionRequest):
    items: list[Item] | None = Field(None, min_length=1)
    levels: list[Level] = Field([0.1, 0.5, 0.9], min_length=1, max_length=1000)
    """For each, the demand that is not exceeded with that probability."""
    periods: Periods = 1


class MeanAndQuantiles(TypedDict):
    mean: float
    quantiles: list[float]


class PeriodForecast(MeanAndQuantiles):
    period: str | int


class Forecast(Answer, MeanAndQuantiles):
    """For a series, the figures are of the total over `periods`, and `by_period` has each period alone."""

    by_period: NotRequired[list[PeriodForecast]]
    calibration: CalibrationUsed
    warnings: list[Notice]


def forecast(served: ServedModel, request: ForecastRequest) -> Reply[Forecast]:
    levels = np.array(request.levels)
    items = served.items(request.items, Item)
    served.limits.check("figures", len(items) * (len(levels) + 2) * (request.periods + 1), "levels")
    prediction = served.predict(items, request.periods)
    calibrations = prediction.calibrations(levels.max(keepdims=True), "levels")
    forecasts: list[Forecast] = [
        {**echo(item), **figures, "calibration": calibration, "warnings": warnings}  # type: ignore[typeddict-item]
        for item, figures, calibration, warnings in zip(
            items, _figures(prediction.demand, levels), calibrations, prediction.warnings, strict=True
        )
    ]
    if prediction.joint_demand is not None:
        model = served.multi_period("periods")
        for step in range(request.periods):
            period = model.period_label(step)
            alone = _figures(prediction.joint_demand.total(range(step, step + 1)), levels)
            for answer, figures in zip(forecasts, alone, strict=True):
                answer.setdefault("by_period", []).append({"period": period, **figures})
    return served.reply(forecasts)


def _figures(demand: Demand, levels: Floats) -> list[MeanAndQuantiles]:
    means = np.concatenate(in_parts(lambda rows: demand.take(rows).mean, len(demand), BLOCK_ITEMS))
    pairs = zip(tidy(means).tolist(), demand.quantiles(levels).tolist(), strict=True)
    return [{"mean": mean, "quantiles": quantiles} for mean, quantiles in pairs]
