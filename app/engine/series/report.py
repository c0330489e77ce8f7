"""The report of a series version."""

import numpy as np
from scipy.special import ndtri
from typing_extensions import TypedDict

from app.engine.arrays import Floats, Ints
from app.engine.evaluation.loss import JUDGED_LEVELS
from app.engine.evaluation.replay import CONFIDENCE, Replay
from app.engine.evaluation.report import HeldOutFigures, Importance, figures, ranked
from app.engine.sample import Sample
from app.engine.series.calibration import Calibration
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import SeriesModel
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
    panel, origins = builder.panel, model.calibration.origins
    short, dormant = builder.status(panel.periods - 1)
    names = builder.names([name for name, places in model.encoder.places.items() for _ in places])
    gains = dict.fromkeys(names, 0.0)
    if model.forecaster.mean is not None:
        for name, gain in zip(names, model.forecaster.mean.gains(), strict=True):
            gains[name] += gain
    return SeriesReport(
        rows=rows,
        items=ItemCounts(
            total=panel.items,
            new=int((~builder.listed[:, panel.periods - 1 - origins]).sum()),
            short=int(short.sum()),
            dormant=int(dormant.sum()),
            intermittent=int(((builder.demand == 0).sum(axis=1) > (builder.demand > 0).sum(axis=1)).sum()),
        ),
        periods=panel.periods,
        first_period=panel.clock.label(panel.first),
        last_period=panel.clock.label(panel.first + panel.periods - 1),
        adjustments=adjustments,
        calibration_origins=origins,
        held_out=_held_out(model, builder, items),
        importance=ranked(gains),
    )


def _held_out(model: SeriesModel, builder: FeatureBuilder, items: Ints) -> HeldOutFigures | None:
    """The later origins, calibrated on only what was known at the first of them."""
    calibration, span = model.calibration, range(model.horizon)
    origin = np.arange(calibration.origins).repeat(len(items))
    complete, first_tested = ~np.isnan(calibration.outcomes.sum(axis=1)), calibration.origins // 2
    earlier, later = (
        np.flatnonzero(complete & rows) for rows in (origin <= first_tested - len(span), origin >= first_tested)
    )
    if not len(earlier) or not len(later):
        return None
    demand = Calibration(
        calibration.forecasts.take(earlier), calibration.outcomes[earlier], 1, calibration.whole
    ).demand(calibration.forecasts.take(later), span)
    outcome: Floats = calibration.outcomes[later].sum(axis=1, dtype=float)
    answers = Replay(
        Sample(np.empty((len(later), 0)), outcome), demand.quantiles(JUDGED_LEVELS), *demand.interval(CONFIDENCE)
    )
    at = later % len(items), origin[later] + builder.panel.periods - 1 - calibration.origins
    mean, deviation = (one[at][:, None] for one in moving_average(builder.demand[items], model.clock.rhythm.window))
    usual = len(span) * mean + ndtri(JUDGED_LEVELS) * deviation * np.sqrt(len(span))
    return figures(answers, {"moving_average_plus_z_sigma": usual}, [])
