"""From a panel to a calibrated series model."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from app.engine.adaptation.monitoring_state import MonitoringState, shared_variance
from app.engine.arrays import Floats, Ints
from app.engine.distribution.curves import POSITIONS
from app.engine.features.encoding import Encoder
from app.engine.sample import some
from app.engine.series.calibration import Calibration, Moments
from app.engine.series.elasticity import estimate
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.forecasters import boosted_mean
from app.engine.series.model import SeriesModel
from app.engine.series.panel import Panel
from app.engine.splits import FEWEST_SCORES
from app.engine.work import Work
from app.errors import Invalid

FEWEST_ORIGINS = 2
ENOUGH_SCORES = 3000
MOST_SCORES = 40_000
MOST_CELLS = 1_000_000
STRETCHES = 2
ITEMS_TO_CENTRE = 20
"""With this many items, half of the bias that they share is taken out of the scores."""


def train(
    panel: Panel, encoder: Encoder, horizon: int, work: Work, price: str | None = None
) -> tuple[SeriesModel, FeatureBuilder, Ints]:
    """Also gives the signals, and the items of the calibration set, for a report."""
    needed = horizon + FEWEST_ORIGINS + 1
    if panel.periods < needed:
        raise Invalid(
            "too_few_periods",
            f"A horizon of {horizon} needs at least {needed} finished periods, and the history has {panel.periods}. "
            "Upload more history, or use a shorter horizon or period.",
        )
    sold = panel.sales[panel.sales > 0]
    demand_unit = float(max(np.quantile(sold, 0.1, method="lower"), 1e-9 * sold.max())) if len(sold) else 1.0
    elasticities = (
        None if price is None else estimate(panel, price, encoder.places[price][0], encoder.label_places, work)
    )
    builder = FeatureBuilder(panel, demand_unit, horizon, elasticities)
    origins = _origins(panel, horizon)
    items = _scored_items(builder, origins, work)
    work.progress(0.15)

    # Each stretch of origins is forecast by a model of what came before it. The served model then learns it all.
    stretches = np.array_split(origins, STRETCHES)
    ends = [panel.periods, *(int(stretch[0]) + 1 for stretch in stretches)]
    with threadpool_limits(1):
        served, *earlier = work.each(lambda end: boosted_mean.fit(builder, end, work), ends)
    work.progress(0.8)
    ahead = (builder.ahead(np.tile(items, len(stretch)), stretch.repeat(len(items))) for stretch in stretches)
    forecasts = work.each(lambda pair: pair[0].moments(pair[1], horizon), zip(earlier, ahead, strict=True))
    outcomes = builder.followed(np.tile(items, len(origins)), origins.repeat(len(items)))
    if np.isnan(outcomes.sum(axis=1)).all():
        raise Invalid(
            "too_few_periods",
            f"No item has {horizon} periods in a row with known demand in the later part of the history. "
            "Upload more history, or use a shorter horizon.",
        )
    calibration = Calibration(
        _centred(Moments.stack(forecasts), outcomes, len(items), demand_unit),
        outcomes,
        len(origins),
        whole=not (sold % 1).any(),
    )
    monitoring, no_error = _monitoring_state(panel, calibration), np.zeros(len(POSITIONS))
    model = SeriesModel(
        panel.clock, horizon, demand_unit, encoder, served, calibration, no_error, monitoring, elasticities
    )
    return replace(model, quantile_error=_quantile_error(model, builder, items, work)), builder, items


def recalibrated(model: SeriesModel, panel: Panel, work: Work) -> SeriesModel | None:
    """The same forecaster, with scores from only the periods since. None if they are too few."""
    origins, builder = _origins(panel, model.horizon), model.feature_builder(panel)
    origins = origins[origins >= model.monitoring.until - panel.first]
    if len(origins) < model.horizon + FEWEST_ORIGINS - 1:
        return None
    items = _scored_items(builder, origins, work)
    every = np.tile(items, len(origins)), origins.repeat(len(items))
    calibration = Calibration(
        model.forecast(builder.ahead(*every)), builder.followed(*every), len(origins), model.calibration.whole
    )
    if calibration.scores_for_all_spans < min(FEWEST_SCORES, model.calibration.scores_for_all_spans):
        return None
    return replace(model, calibration=calibration, monitoring=_monitoring_state(panel, calibration))


def _scored_items(builder: FeatureBuilder, origins: Ints, work: Work) -> Ints:
    most = max(min(MOST_SCORES, MOST_CELLS // builder.horizon) // len(origins), 1)
    return some(np.flatnonzero(builder.listed[:, origins[-1]]), most, work)


def _monitoring_state(panel: Panel, calibration: Calibration) -> MonitoringState:
    known = np.flatnonzero(~np.isnan(calibration.outcomes[:, 0]))
    quantile_residual = calibration.demand(calibration.forecasts.take(known), range(1)).quantile_residual(
        calibration.outcomes[known, 0]
    )
    origin = known // (len(calibration.outcomes) // calibration.origins)
    return MonitoringState(panel.first + panel.periods - 1, shared_variance(quantile_residual, origin.astype(float)))


def _centred(forecasts: Moments, outcomes: Floats, items: int, demand_unit: float) -> Moments:
    """Takes out the usual bias that all items shared, and leaves its swings from origin to origin.

    That bias is one draw of luck for an earlier model, however many items show it. The served model has since
    learned those periods, so correcting it by their bias would count them twice.
    """
    expected = np.where(np.isnan(outcomes), 0, forecasts.mean)
    came, foreseen = (
        np.nansum(one.reshape(-1, items * one.shape[1]), axis=1) + demand_unit for one in (outcomes, expected)
    )
    bias = np.clip(np.median(came / foreseen), 0.5, 2) ** (items / (items + ITEMS_TO_CENTRE))
    return replace(forecasts, mean=forecasts.mean * bias, variance=forecasts.variance * bias**1.5)


def _origins(panel: Panel, horizon: int) -> Ints:
    """The latest periods: enough to see a range of conditions and to give scores, and at most half the history."""
    wanted = max(panel.clock.rhythm.calibration, -(-ENOUGH_SCORES // panel.items)) + horizon - 1
    count = max(min(wanted, panel.periods // 2), horizon + FEWEST_ORIGINS - 1)
    return np.arange(panel.periods - 1 - count, panel.periods - 1)


def _quantile_error(model: SeriesModel, builder: FeatureBuilder, items: Ints, work: Work) -> Floats:
    """How far one period's quantiles tend to be from the true ones, in spreads.

    It is half the disagreement of two levels that each see half of an item's periods. A wrong level also makes
    the spread wrong, by about half as large a share.
    """
    panel, last = builder.panel.take(items), builder.panel.periods - 1
    half = work.random().random(panel.sales.shape) < 0.5
    everyone, at_last = np.arange(len(items)), np.full(len(items), last)
    first, second = (
        model.feature_builder(replace(panel, sales=np.where(mask, panel.sales, np.nan))).ahead(everyone, at_last).level
        for mask in (half, ~half)
    )
    mean, deviation = model.forecast(builder.ahead(items, at_last)).total(range(1))
    error = np.abs(first - second)[:: model.horizon] / 2
    in_place, in_spread = (np.sqrt(np.mean(np.minimum(error / unit, 2) ** 2)) for unit in (deviation, 2 * mean))
    return np.asarray(in_place + in_spread * np.abs(POSITIONS))
