"""The report of a series version."""

import numpy as np
from scipy.special import ndtri
from typing_extensions import TypedDict

from app.engine.arrays import Floats, Ints
from app.engine.evaluation.loss import JUDGED_LEVELS
from app.engine.evaluation.replay import CONFIDENCE, Replay
from app.engine.evaluation.report import HeldOutFigures, Importance, figures, ranked
from app.engine.sample import Sample
from app.engine.series.model import SeriesModel
from app.engine.series.panel import Adjustments
from app.engine.series.rules_of_thumb import moving_average
from app.engine.series.signals import Signals
from app.engine.series.totals import Totals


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


def report(model: SeriesModel, signals: Signals, items: Ints, rows: int, adjustments: Adjustments) -> SeriesReport:
    panel, origins = signals.panel, model.totals.origins
    short, dormant = signals.status(panel.periods - 1)
    names = signals.names([name for name, places in model.encoder.places.items() for _ in places])
    gains = dict.fromkeys(names, 0.0)
    if model.forecaster.mean is not None:
        for name, gain in zip(names, model.forecaster.mean.gains(), strict=True):
            gains[name] += gain
    return SeriesReport(
        rows=rows,
        items=ItemCounts(
            total=panel.items,
            new=int((~signals.listed[:, panel.periods - 1 - origins]).sum()),
            short=int(short.sum()),
            dormant=int(dormant.sum()),
            intermittent=int(((signals.demand == 0).sum(axis=1) > (signals.demand > 0).sum(axis=1)).sum()),
        ),
        periods=panel.periods,
        first_period=panel.clock.label(panel.first),
        last_period=panel.clock.label(panel.first + panel.periods - 1),
        adjustments=adjustments,
        calibration_origins=origins,
        held_out=_held_out(model, signals, items),
        importance=ranked(gains),
    )


def _held_out(model: SeriesModel, signals: Signals, items: Ints) -> HeldOutFigures | None:
    """The later origins, calibrated on only what was known at the first of them."""
    totals, span = model.totals, range(model.horizon)
    origin = np.arange(totals.origins).repeat(len(items))
    complete, first_tested = ~np.isnan(totals.outcomes.sum(axis=1)), totals.origins // 2
    earlier, later = (
        np.flatnonzero(complete & rows) for rows in (origin <= first_tested - len(span), origin >= first_tested)
    )
    if not len(earlier) or not len(later):
        return None
    demand = Totals(totals.forecasts.take(earlier), totals.outcomes[earlier], 1, totals.whole).demand(
        totals.forecasts.take(later), span
    )
    outcome: Floats = totals.outcomes[later].sum(axis=1, dtype=float)
    answers = Replay(
        Sample(np.empty((len(later), 0)), outcome), demand.quantiles(JUDGED_LEVELS), *demand.interval(CONFIDENCE)
    )
    at = later % len(items), origin[later] + signals.panel.periods - 1 - totals.origins
    mean, deviation = (one[at][:, None] for one in moving_average(signals.demand[items], model.clock.rhythm.window))
    usual = len(span) * mean + ndtri(JUDGED_LEVELS) * deviation * np.sqrt(len(span))
    return figures(answers, {"moving_average_plus_z_sigma": usual}, [])
