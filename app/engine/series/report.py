"""The report of a series version."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NotRequired

import numpy as np
from scipy.special import ndtri
from typing_extensions import TypedDict

from app.engine.arrays import Floats, Ints
from app.engine.calibration.replay import CONFIDENCE, Replay
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.evaluation.report import HeldOutFigures, Importance, figures, ranked
from app.engine.sample import Sample
from app.engine.series.features.status import ItemStatus
from app.engine.series.forecasters.base import FORECAST_LEVELS, Forecast
from app.engine.series.forecasters.combination import JUDGED, Combination, combined
from app.engine.series.held_out import LaterHalf
from app.engine.series.model import known_columns
from app.engine.series.panel import Adjustments
from app.engine.series.rules_of_thumb import moving_average
from app.engine.series.training import Training

MOST_LISTED = 100


class ItemCounts(TypedDict):
    """`new` items first appear in the calibration periods. `short` and `dormant` ones are flagged when asked for.
    `seasonal` ones sell in one part of the year only."""

    total: int
    new: int
    short: int
    dormant: int
    intermittent: int
    seasonal: NotRequired[int]


class ForecasterFigures(TypedDict):
    """For the total over the horizon, from the rolling origins and before calibration. `weight` is the mean over
    items, and `loss` the pinball loss of this forecaster alone. `adds` is the share by which the loss of the
    combination rises without it, and is null if there is no other."""

    kind: str
    weight: float
    loss: float
    adds: float | None


class BulkOrder(TypedDict):
    """`quantity` is all that the period sold."""

    key: dict[str, Any]
    period: str | int
    quantity: float


class BulkOrderList(TypedDict):
    """`latest` has at most 100 of them."""

    count: int
    latest: list[BulkOrder]


class CalendarEffect(TypedDict):
    """`factor` multiplies an ordinary period's demand. It is the median over the `items` that the event moves."""

    event: str
    factor: float
    items: int


class SeriesReport(TypedDict):
    """`held_out` is of the total over the horizon. It is null where the history is too short to measure it."""

    rows: int
    items: ItemCounts
    periods: int
    first_period: str | int
    last_period: str | int
    adjustments: Adjustments
    calibration_origins: int
    held_out: HeldOutFigures | None
    importance: list[Importance]
    forecasters: NotRequired[list[ForecasterFigures]]
    bulk_orders: NotRequired[BulkOrderList]
    calendar: NotRequired[list[CalendarEffect]]


def report(
    training: Training,
    later_half: LaterHalf,
    rows: int,
    adjustments: Adjustments,
    keys_of: Callable[[Ints], list[dict[str, Any]]],
) -> SeriesReport:
    model, builder = training.model, training.builder
    panel = builder.panel
    last = panel.periods - 1
    status = ItemStatus.of(builder)
    new = ~builder.listed[:, last - model.calibration.origins]
    intermittent = (builder.demand == 0).sum(axis=1) > (builder.demand > 0).sum(axis=1)
    events = sorted(builder.events, key=lambda event: -event[2])[:MOST_LISTED]
    return SeriesReport(
        rows=rows,
        items=ItemCounts(
            total=panel.items,
            new=int(new.sum()),
            short=int(status.short.sum()),
            dormant=int(status.dormant.sum()),
            intermittent=int(intermittent.sum()),
            seasonal=len(builder.seasonal_items),
        ),
        periods=panel.periods,
        first_period=panel.clock.label(panel.first),
        last_period=panel.clock.label(panel.first + last),
        adjustments=adjustments,
        calibration_origins=model.calibration.origins,
        held_out=_held_out(training, later_half),
        importance=_importance(training),
        forecasters=_forecasters(training),
        bulk_orders=_bulk_orders(training, keys_of),
        calendar=[CalendarEffect(event=name, factor=round(factor, 3), items=items) for name, factor, items in events],
    )


def _importance(training: Training) -> list[Importance]:
    topics = [topic for _, topic in training.builder.columns(known_columns(training.model.encoder))]
    gains = dict.fromkeys(topics, 0.0)
    for topic, gain in zip(topics, training.model.forecaster.gains(), strict=False):
        gains[topic] += gain
    return ranked(gains)


def _forecasters(training: Training) -> list[ForecasterFigures]:
    combination = training.model.forecaster
    assert isinstance(combination, Combination)
    span = range(training.model.horizon)
    actual = training.actuals.total(span)
    rows = np.flatnonzero(~np.isnan(actual))
    # Only the last span is needed.
    forecasts = [
        replace(one, totals=one.totals[:, -1:], periods=one.periods[:, -1:]).take(rows)
        for one in training.forecasts.values()
    ]
    weights = combination.weights[:, -1:]

    def loss(forecast: Forecast) -> float:
        return float(pinball(forecast.totals[:, 0, JUDGED], actual[rows], FORECAST_LEVELS[JUDGED]).mean())

    def mean_weight(member: int) -> float:
        ones = [replace(one, totals=np.full_like(one.totals, number == member)) for number, one in enumerate(forecasts)]
        return float(combined(ones, weights).totals.mean())

    def adds(member: int) -> float | None:
        if len(forecasts) == 1:
            return None
        others = (weights + 1e-9) * (np.arange(len(forecasts)) != member)
        without = loss(combined(forecasts, others / others.sum(axis=-1, keepdims=True)))
        return without / together - 1 if together else 0.0

    together = loss(combined(forecasts, weights))
    return [
        ForecasterFigures(kind=kind, weight=mean_weight(member), loss=loss(forecasts[member]), adds=adds(member))
        for member, kind in enumerate(training.forecasts)
    ]


def _bulk_orders(training: Training, keys_of: Callable[[Ints], list[dict[str, Any]]]) -> BulkOrderList:
    panel, bulk = training.builder.panel, training.builder.bulk_orders
    one_off = np.flatnonzero(bulk.one_off)
    latest = one_off[np.argsort(-bulk.period[one_off], kind="stable")[:MOST_LISTED]]
    cells = zip(keys_of(bulk.item[latest]), bulk.item[latest].tolist(), bulk.period[latest].tolist(), strict=True)
    listed = [
        BulkOrder(key=key, period=panel.clock.label(panel.first + period), quantity=float(panel.sales[item, period]))
        for key, item, period in cells
    ]
    return BulkOrderList(count=len(one_off), latest=listed)


def _held_out(training: Training, later_half: LaterHalf) -> HeldOutFigures | None:
    model, builder, items, _, actuals = training
    span = range(model.horizon)
    origins = model.calibration.origins
    scored = np.flatnonzero(~np.isnan(actuals.total(span)[later_half.rows]))
    if not later_half.calibration.scores_for_all_spans or not len(scored):
        return None

    tested, demand = later_half.rows[scored], later_half.total(span).take(scored)
    actual: Floats = actuals.total(span)[tested]
    sample = Sample(np.empty((len(tested), 0)), actual)
    answers = Replay(sample, demand.quantiles(JUDGED_LEVELS), *demand.interval(CONFIDENCE))

    mean, deviation = moving_average(builder.demand[items], model.clock.timescales.window)
    first_origin = builder.panel.periods - 1 - origins
    cells = tested % len(items), first_origin + actuals.origin[tested]
    safety_stock = ndtri(JUDGED_LEVELS) * deviation[cells][:, None] * np.sqrt(len(span))
    return figures(answers, {"moving_average_plus_z_sigma": len(span) * mean[cells][:, None] + safety_stock}, [])
