"""The report of a series version."""

import numpy as np
from scipy.special import ndtri
from typing_extensions import TypedDict

from app.engine.arrays import Floats, Ints
from app.engine.evaluation.loss import JUDGED_LEVELS
from app.engine.evaluation.replay import CONFIDENCE, Replay
from app.engine.evaluation.report import HeldOutFigures, Importance, figures, ranked
from app.engine.sample import Sample
from app.engine.series.calibration import PooledCalibration
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import SeriesModel, known_columns
from app.engine.series.panel import Adjustments
from app.engine.series.rules_of_thumb import moving_average


class ItemCounts(TypedDict):
    """`new` items first appear in the calibration periods. `short` and `dormant` ones are flagged when asked for."""

    total: int
    new: int
    short: int
    dormant: int
    intermittent: int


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


def report(
    model: SeriesModel, builder: FeatureBuilder, items: Ints, rows: int, adjustments: Adjustments
) -> SeriesReport:
    """`items` are those of the calibration set."""
    panel = builder.panel
    last = panel.periods - 1
    short, dormant = builder.status(last)
    new = ~builder.listed[:, last - model.calibration.origins]
    intermittent = (builder.demand == 0).sum(axis=1) > (builder.demand > 0).sum(axis=1)
    return SeriesReport(
        rows=rows,
        items=ItemCounts(
            total=panel.items,
            new=int(new.sum()),
            short=int(short.sum()),
            dormant=int(dormant.sum()),
            intermittent=int(intermittent.sum()),
        ),
        periods=panel.periods,
        first_period=panel.clock.label(panel.first),
        last_period=panel.clock.label(panel.first + last),
        adjustments=adjustments,
        calibration_origins=model.calibration.origins,
        held_out=_held_out(model, builder, items),
        importance=_importance(model, builder),
    )


def _importance(model: SeriesModel, builder: FeatureBuilder) -> list[Importance]:
    topics = [topic for _, topic in builder.columns(known_columns(model.encoder))]
    gains = dict.fromkeys(topics, 0.0)
    for topic, gain in zip(topics, model.forecaster.gains(), strict=False):
        gains[topic] += gain
    return ranked(gains)


def _held_out(model: SeriesModel, builder: FeatureBuilder, items: Ints) -> HeldOutFigures | None:
    """The later half of the origins, calibrated on only the outcomes that were known at the first of them."""
    calibration = model.calibration
    span = range(model.horizon)
    origin = np.arange(calibration.origins).repeat(len(items))
    complete = ~np.isnan(calibration.outcomes.sum(axis=1))
    first_tested = calibration.origins // 2
    earlier = np.flatnonzero(complete & (origin <= first_tested - len(span)))
    tested = np.flatnonzero(complete & (origin >= first_tested))
    if not len(earlier) or not len(tested):
        return None

    on_earlier = PooledCalibration(
        calibration.forecasts.take(earlier), calibration.outcomes[earlier], 1, calibration.whole
    )
    demand = on_earlier.demand(calibration.forecasts.take(tested), span)
    actual: Floats = calibration.outcomes[tested].sum(axis=1, dtype=float)
    sample = Sample(np.empty((len(tested), 0)), actual)
    answers = Replay(sample, demand.quantiles(JUDGED_LEVELS), *demand.interval(CONFIDENCE))

    mean, deviation = moving_average(builder.demand[items], model.clock.timescales.window)
    first_origin = builder.panel.periods - 1 - calibration.origins
    cells = tested % len(items), first_origin + origin[tested]
    safety_stock = ndtri(JUDGED_LEVELS) * deviation[cells][:, None] * np.sqrt(len(span))
    return figures(answers, {"moving_average_plus_z_sigma": len(span) * mean[cells][:, None] + safety_stock}, [])
