"""The `forecast` decision: the mean and quantiles of demand."""

from typing import Any, NotRequired, cast

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Floats, tidy
from app.engine.distribution.demand import Demand
from app.engine.options import Level
from app.engine.series.model import JointDemand
from app.engine.work import Effort, checkpoint, in_parts
from app.errors import Notice
from app.services.decisions.groups import grouped, warn_of_pooling
from app.services.decisions.schemas import Answer, DecisionRequest, Periods, echo, effort_of
from app.services.serving.items import Item
from app.services.serving.protocols import MultiPeriodModel, ServedModel
from app.services.serving.replies import CalibrationUsed, Reply, T

BLOCK_ITEMS = 1000


class ForecastRequest(DecisionRequest):
    items: list[Item] | None = Field(None, min_length=1)
    levels: list[Level] = Field([0.1, 0.5, 0.9], min_length=1, max_length=1000)
    """For each, the demand that is not exceeded with that probability."""
    periods: Periods = 1
    group_by: list[str] | None = Field(None, max_length=20)
    """For a series model: also forecast the total of the items with each value of these keys or attributes, or with
    `[]` of them all."""

    def effort(self, items: int) -> Effort:
        periods = self.periods * (1 if self.group_by is None else 4)
        return effort_of(items, (items + 3) * (periods - 1), items * len(self.levels) * (periods + 1))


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


class GroupForecast(MeanAndQuantiles):
    key: dict[str, Any]
    items: int
    by_period: list[PeriodForecast]


class ReplyWithGroups(Reply[T]):
    groups: NotRequired[list[GroupForecast]]


ForecastReply = ReplyWithGroups[Forecast]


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
            checkpoint()
            period = model.period_label(step)
            alone = _figures(prediction.joint_demand.total(range(step, step + 1)), levels)
            for answer, figures in zip(forecasts, alone, strict=True):
                answer.setdefault("by_period", []).append({"period": period, **figures})
    if request.group_by is None:
        return served.reply(forecasts)
    model = served.multi_period("group_by")
    assert prediction.joint_demand is not None
    reply = cast(ReplyWithGroups[Forecast], served.reply(forecasts, warn_of_pooling(model.state)))
    reply["groups"] = _groups(model, prediction.joint_demand, items, request)
    return reply


def _groups(
    model: MultiPeriodModel, joint_demand: JointDemand, items: list[Item], request: ForecastRequest
) -> list[GroupForecast]:
    totals, keys = grouped(model.state, items, request.group_by or [])

    def figures(span: range) -> list[MeanAndQuantiles]:
        checkpoint()
        means, quantiles = (tidy(one).tolist() for one in joint_demand.sums(totals, span, np.array(request.levels)))
        return [{"mean": mean, "quantiles": own} for mean, own in zip(means, quantiles, strict=True)]

    by_period = [figures(range(step, step + 1)) for step in range(request.periods)]
    return [
        {
            "key": key,
            "items": count,
            "mean": total["mean"],
            "quantiles": total["quantiles"],
            "by_period": [
                {"period": model.period_label(step), "mean": one["mean"], "quantiles": one["quantiles"]}
                for step, one in enumerate(periods)
            ],
        }
        for key, count, total, *periods in zip(
            keys, np.bincount(totals.total).tolist(), figures(range(request.periods)), *by_period, strict=True
        )
    ]


def _figures(demand: Demand, levels: Floats) -> list[MeanAndQuantiles]:
    means = np.concatenate(in_parts(lambda rows: demand.take(rows).mean, len(demand), BLOCK_ITEMS))
    pairs = zip(tidy(means).tolist(), demand.quantiles(levels).tolist(), strict=True)
    return [{"mean": mean, "quantiles": quantiles} for mean, quantiles in pairs]
