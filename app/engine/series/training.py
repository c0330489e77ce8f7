"""From a panel to a calibrated series model, by evaluation on rolling origins."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from app.engine.adaptation.monitoring_state import MonitoringState, intraclass_correlation
from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.curves import POSITIONS
from app.engine.features.encoding import Encoder
from app.engine.sample import some
from app.engine.series.calibration import PooledCalibration
from app.engine.series.elasticity import estimate_elasticities
from app.engine.series.features.builder import FeatureBuilder, every_pair
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.forecasters import boosted_mean
from app.engine.series.forecasters.base import Fit, Moments
from app.engine.series.model import SeriesModel, known_columns
from app.engine.series.panel import Panel
from app.engine.splits import FEWEST_SCORES
from app.engine.work import Work
from app.errors import Invalid

FEWEST_ORIGINS = 2
ENOUGH_SCORES = 3000
MOST_SCORES = 40_000
MOST_FORECASTS = 1_000_000
BLOCKS = 2
"""The calibration origins are split into so many blocks, each forecast by a model of the periods before it."""
ITEMS_TO_CENTRE = 20
"""With this many items, half of the bias that they share is taken out of the scores."""


def train(
    panel: Panel, encoder: Encoder, horizon: int, work: Work, price: str | None = None, fit: Fit = boosted_mean.fit
) -> tuple[SeriesModel, FeatureBuilder, Ints]:
    """Also gives the feature builder and the items of the calibration set, for a report."""
    _refuse_short(panel, horizon)
    specification = FeatureSpecification.for_training(panel.clock.frequency)
    sales = panel.sales[panel.sales > 0]
    demand_unit = _demand_unit(sales)
    elasticities = None if price is None else estimate_elasticities(panel, price, encoder, specification, work)
    builder = FeatureBuilder(panel, specification, demand_unit, horizon, elasticities)
    origins = _calibration_origins(panel, horizon)
    items = _calibration_items(builder, origins, work)
    work.progress(0.15)

    # The served forecaster learns from all periods, those of the calibration too.
    blocks = np.array_split(origins, BLOCKS)
    training_periods = [panel.periods, *(int(block[0]) + 1 for block in blocks)]
    with threadpool_limits(1):
        served, *earlier = work.each(lambda periods: fit(builder, periods, work), training_periods)
    work.progress(0.8)

    def forecast_block(number: int) -> Moments:
        return earlier[number].forecast(builder.ahead(*every_pair(items, blocks[number])), horizon)

    forecasts = Moments.stack(work.each(forecast_block, range(BLOCKS)))
    outcomes = builder.demand_after(*every_pair(items, origins))
    if np.isnan(outcomes.sum(axis=1)).all():
        raise Invalid(
            "too_few_periods",
            f"No item has {horizon} periods in a row with known demand in the later part of the history. "
            "Upload more history, or use a shorter horizon.",
        )
    forecasts = _without_shared_bias(forecasts, outcomes, len(items), demand_unit)
    calibration = PooledCalibration(forecasts, outcomes, len(origins), whole=not (sales % 1).any())
    columns = tuple(name for name, _ in builder.columns(known_columns(encoder)))
    model = SeriesModel(
        clock=panel.clock,
        horizon=horizon,
        demand_unit=demand_unit,
        encoder=encoder,
        forecaster=served,
        calibration=calibration,
        quantile_error=np.zeros(len(POSITIONS)),
        monitoring=_monitoring_state(panel, calibration),
        elasticities=elasticities,
        features=replace(specification, columns=columns),
    )
    return replace(model, quantile_error=_quantile_error(model, builder, items, work)), builder, items


def recalibrated(model: SeriesModel, panel: Panel, work: Work) -> SeriesModel | None:
    """The same forecaster, with scores from only the periods since its training. None if they are too few."""
    origins = _calibration_origins(panel, model.horizon)
    origins = origins[origins >= model.monitoring.until - panel.first]
    if len(origins) < model.horizon + FEWEST_ORIGINS - 1:
        return None
    builder = model.feature_builder(panel)
    item, origin = every_pair(_calibration_items(builder, origins, work), origins)
    forecasts = model.forecast(builder.ahead(item, origin))
    calibration = PooledCalibration(
        forecasts, builder.demand_after(item, origin), len(origins), model.calibration.whole
    )
    if calibration.scores_for_all_spans < min(FEWEST_SCORES, model.calibration.scores_for_all_spans):
        return None
    return replace(model, calibration=calibration, monitoring=_monitoring_state(panel, calibration))


def _refuse_short(panel: Panel, horizon: int) -> None:
    needed = horizon + FEWEST_ORIGINS + 1
    if panel.periods < needed:
        raise Invalid(
            "too_few_periods",
            f"A horizon of {horizon} needs at least {needed} finished periods, and the history has {panel.periods}. "
            "Upload more history, or use a shorter horizon or period.",
        )


def _demand_unit(sales: Floats) -> float:
    """The size of a small sale: the 0.1 quantile of those above zero."""
    if not len(sales):
        return 1.0
    return float(max(np.quantile(sales, 0.1, method="lower"), 1e-9 * sales.max()))


def _calibration_origins(panel: Panel, horizon: int) -> Ints:
    """The latest periods: enough to see a range of conditions and to give scores, and at most half the history."""
    for_enough_scores = -(-ENOUGH_SCORES // panel.items)
    wanted = max(panel.clock.timescales.calibration, for_enough_scores) + horizon - 1
    count = max(min(wanted, panel.periods // 2), horizon + FEWEST_ORIGINS - 1)
    return np.arange(panel.periods - 1 - count, panel.periods - 1)


def _calibration_items(builder: FeatureBuilder, origins: Ints, work: Work) -> Ints:
    most_rows = min(MOST_SCORES, MOST_FORECASTS // builder.horizon)
    return some(np.flatnonzero(builder.listed[:, origins[-1]]), max(most_rows // len(origins), 1), work)


def _monitoring_state(panel: Panel, calibration: PooledCalibration) -> MonitoringState:
    rows = np.flatnonzero(~np.isnan(calibration.outcomes[:, 0]))
    demand = calibration.demand(calibration.forecasts.take(rows), range(1))
    residuals = demand.quantile_residual(calibration.outcomes[rows, 0])
    origin = rows // (len(calibration.outcomes) // calibration.origins)
    return MonitoringState(panel.first + panel.periods - 1, intraclass_correlation(residuals, origin.astype(float)))


def _without_shared_bias(forecasts: Moments, outcomes: Floats, items: int, demand_unit: float) -> Moments:
    """Takes out the median bias that all items shared, and leaves its swings from origin to origin.

    That bias is one draw of luck for an earlier model, however many items show it. The served model has since
    learned those periods, so correcting it by their bias would count them twice.
    """
    origins = len(outcomes) // items
    predicted = np.where(np.isnan(outcomes), 0, forecasts.mean)
    actual_by_origin = np.nansum(outcomes.reshape(origins, -1), axis=1) + demand_unit
    predicted_by_origin = np.nansum(predicted.reshape(origins, -1), axis=1) + demand_unit
    credibility = items / (items + ITEMS_TO_CENTRE)
    bias = np.clip(np.median(actual_by_origin / predicted_by_origin), 0.5, 2) ** credibility
    return replace(forecasts, mean=forecasts.mean * bias, variance=forecasts.variance * bias**1.5)


def _quantile_error(model: SeriesModel, builder: FeatureBuilder, items: Ints, work: Work) -> Floats:
    """How far one period's quantiles tend to be from the true ones, in deviations, at each of `POSITIONS`.

    The error of the level is taken as half the difference of two levels that each see half of an item's periods.
    A wrong level also makes the deviation wrong, by about half as large a share.
    """
    panel = builder.panel.take(items)
    last = np.full(len(items), panel.periods - 1)

    def level_from(periods: Flags) -> Floats:
        thinned = model.feature_builder(replace(panel, sales=np.where(periods, panel.sales, np.nan)))
        return thinned.ahead(np.arange(len(items)), last).level[:: model.horizon]

    def root_mean_square(errors: Floats) -> Floats:
        return np.asarray(np.sqrt(np.mean(np.minimum(errors, 2) ** 2)))

    half = work.random().random(panel.sales.shape) < 0.5
    level_error = np.abs(level_from(half) - level_from(~half)) / 2
    mean, deviation = model.forecast(builder.ahead(items, last)).total(range(1))
    in_location = root_mean_square(level_error / deviation)
    in_scale = root_mean_square(level_error / (2 * mean))
    return np.asarray(in_location + in_scale * np.abs(POSITIONS))
