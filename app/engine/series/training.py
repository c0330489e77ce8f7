"""From a panel to a calibrated series model, by evaluation on rolling origins."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from app.engine.adaptation.monitoring_state import MonitoringState, intraclass_correlation
from app.engine.arrays import Floats, Ints
from app.engine.distribution.curves import POSITIONS
from app.engine.features.encoding import Encoder
from app.engine.series import pooled_calibration  # noqa: F401  (It registers the part that stored versions need.)
from app.engine.series.calibration import QuantileCalibration, SeriesCalibration
from app.engine.series.discounts import DiscountCalibration
from app.engine.series.elasticity import estimate_elasticities
from app.engine.series.features.builder import FeatureBuilder, every_pair
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.forecasters.base import Fit, Forecast, Forecaster
from app.engine.series.forecasters.combination import Combination, combined, fit_weights
from app.engine.series.forecasters.kinds import FORECASTERS
from app.engine.series.model import BLOCK_ROWS, SeriesModel, known_columns
from app.engine.series.panel import Panel
from app.engine.series.quantile_error import estimate_quantile_error
from app.engine.series.rolling_origins import FEWEST_ORIGINS, Actuals, latest_origins, sampled_items
from app.engine.series.shared_errors import SharedErrors
from app.engine.splits import FEWEST_SCORES
from app.engine.work import Work, in_parts
from app.errors import Invalid

BLOCKS = 2
"""The rolling origins are split into so many blocks, each forecast by a model of the periods before it."""


class Training(NamedTuple):
    """A model, and what its report is made from."""

    model: SeriesModel
    builder: FeatureBuilder
    items: Ints
    """Those that were forecast from the rolling origins."""
    forecasts: dict[str, Forecast]
    """By each forecaster, from those origins."""
    actuals: Actuals


def train(
    panel: Panel,
    encoder: Encoder,
    horizon: int,
    work: Work,
    price: str | None = None,
    forecasters: Mapping[str, Fit] = FORECASTERS,
    *,
    keeps_outliers: bool = False,
) -> Training:
    _refuse_short(panel, horizon)

    def builder_of(periods: int) -> FeatureBuilder:
        """For the whole panel, with all that is estimated taken from its first so many periods."""
        past = panel.until(periods)
        specification = replace(
            FeatureSpecification.for_training(panel.clock.frequency, priced=price is not None),
            learned_until=panel.first + periods - 1,
            removes_bulk_orders=not keeps_outliers,
        )
        elasticities = None if price is None else estimate_elasticities(past, price, encoder, specification, work)
        return FeatureBuilder(panel, specification, _demand_unit(past), horizon, elasticities)

    builder = builder_of(panel.periods)
    if builder.elasticities is not None and not builder.elasticities.has_evidence:
        detail = (
            f"{price!r} never varied within an item's sales, so its effect cannot be learned. Train without `price`."
        )
        raise Invalid("price_never_varied", detail, field="price")
    origins = latest_origins(panel, horizon)
    items = sampled_items(builder, origins, work)
    actuals = Actuals.by_origin(builder.demand_after(*every_pair(items, origins), bulk_orders=False), len(origins))
    if np.isnan(actuals.total(range(horizon))).all():
        raise Invalid(
            "too_few_periods",
            f"No item has {horizon} periods in a row with known demand in the later part of the history. "
            "Upload more history, or use a shorter horizon.",
        )
    work.progress(0.15)

    with threadpool_limits(1):
        blocks = np.array_split(origins, BLOCKS)
        # An elasticity scales every forecast, so one that had seen a block's sales would flatter its residuals.
        block_builders = [builder if price is None else builder_of(int(block[0]) + 1) for block in blocks]
        served, forecasts = _fit_and_forecast(list(forecasters.values()), builder, items, blocks, block_builders, work)
        work.progress(0.85)
        weights = fit_weights(forecasts, actuals)
        forecast = combined(forecasts, weights)
        discounts = None
        if price is not None:
            covariate_factors = np.vstack(
                [_covariate_factors(*one, items) for one in zip(block_builders, blocks, strict=True)]
            )
            discounts = DiscountCalibration.fit(forecast, covariate_factors, actuals)
            forecast = discounts.applied(forecast, covariate_factors)
        calibration = QuantileCalibration.fit(forecast, actuals)
    # One item's bulk order is chance, but a total has some of them in every period.
    sold = Actuals.by_origin(builder.demand_after(*every_pair(items, origins)), len(origins))
    columns = tuple(name for name, _ in builder.columns(known_columns(encoder)))
    model = SeriesModel(
        clock=panel.clock,
        horizon=horizon,
        demand_unit=builder.demand_unit,
        encoder=encoder,
        forecaster=Combination(tuple(forecasters), tuple(served), weights),
        calibration=calibration,
        quantile_error=np.zeros(len(POSITIONS)),
        monitoring=_monitoring_state(panel, calibration),
        elasticities=builder.elasticities,
        features=replace(builder.specification, columns=columns),
        discounts=discounts,
        shared_errors=SharedErrors.fit(calibration, forecast, sold, panel.groups[items]),
    )
    model = replace(model, quantile_error=estimate_quantile_error(model, builder, items, work))
    return Training(model, builder, items, dict(zip(forecasters, forecasts, strict=True)), actuals)


def recalibrated(model: SeriesModel, panel: Panel, work: Work) -> SeriesModel | None:
    """The same forecaster, calibrated on only the periods since its training. None if they are too few."""
    origins = latest_origins(panel, model.horizon)
    origins = origins[origins >= model.monitoring.until - panel.first]
    if len(origins) < model.horizon + FEWEST_ORIGINS - 1:
        return None
    builder = model.feature_builder(panel)
    item, origin = every_pair(sampled_items(builder, origins, work), origins)
    actuals = Actuals.by_origin(builder.demand_after(item, origin, bulk_orders=False), len(origins))
    complete = np.count_nonzero(~np.isnan(actuals.total(range(model.horizon))))
    if complete < min(FEWEST_SCORES, model.calibration.scores_for_all_spans):
        return None
    calibration = model.calibration.renewed(model.forecast_from(builder, item, origin), actuals)
    return replace(model, calibration=calibration, monitoring=_monitoring_state(panel, calibration))


def _fit_and_forecast(
    fits: list[Fit],
    builder: FeatureBuilder,
    items: Ints,
    blocks: list[Ints],
    block_builders: list[FeatureBuilder],
    work: Work,
) -> tuple[list[Forecaster], list[Forecast]]:
    """For each forecaster: its fit to all periods, which is served, and its forecasts from the rolling origins."""
    ends = [builder.panel.periods, *(int(block[0]) + 1 for block in blocks)]
    histories = list(zip([builder, *block_builders], ends, strict=True))
    fitted = work.each(lambda task: task(work), [partial(fit, *history) for fit in fits for history in histories])
    work.progress(0.7)
    served, *earlier = (fitted[number :: len(ends)] for number in range(len(ends)))

    parts = []
    for block, block_builder, forecasters in zip(blocks, block_builders, earlier, strict=True):
        parts += _forecasts_in_parts(forecasters, block_builder, *every_pair(items, block))
    return served, [Forecast.stack(of_one) for of_one in zip(*parts, strict=True)]


def _forecasts_in_parts(
    forecasters: list[Forecaster], builder: FeatureBuilder, item: Ints, origin: Ints
) -> list[list[Forecast]]:
    def forecast(rows: slice) -> list[Forecast]:
        features = builder.ahead(item[rows], origin[rows])
        return [forecaster.forecast(features, builder.horizon) for forecaster in forecasters]

    return in_parts(forecast, len(item), BLOCK_ROWS // builder.horizon + 1)


def _covariate_factors(builder: FeatureBuilder, origins: Ints, items: Ints) -> Floats:
    """As rows × periods ahead, with the rows origin by origin."""
    factors = [builder.ahead(items, np.full(len(items), origin)).covariate_factor for origin in origins]
    return np.concatenate(factors).reshape(-1, builder.horizon)


def _refuse_short(panel: Panel, horizon: int) -> None:
    needed = horizon + FEWEST_ORIGINS + 1
    if panel.periods < needed:
        raise Invalid(
            "too_few_periods",
            f"A horizon of {horizon} needs at least {needed} finished periods, and the history has {panel.periods}. "
            "Upload more history, or use a shorter horizon or period.",
        )


def _demand_unit(panel: Panel) -> float:
    """The size of a small sale: the 0.1 quantile of those above zero, or less where sales are smoother than that.

    If demand came in independent lumps of size u, its variance would be u times its mean. The variance is taken from
    the changes over a week or a period, for the calmest quarter of the items.
    """
    sales = panel.sales[:: panel.items // 2000 + 1]
    positive = sales[sales > 0]
    if not len(positive):
        positive = np.append(panel.sales[panel.sales > 0], 1.0)
    small_sale = max(np.quantile(positive, 0.1, method="lower"), 1e-9 * positive.max())
    lag = panel.clock.timescales.week or 1
    squares = np.nansum((sales[:, lag:] - sales[:, :-lag]) ** 2, axis=1)
    totals = np.nansum(sales[:, lag:] + sales[:, :-lag], axis=1)
    if not totals.any():
        return float(small_sale)
    lump = np.quantile(squares[totals > 0] / totals[totals > 0], 0.25)
    is_whole = (positive == np.floor(positive)).all()
    return float(min(small_sale, max(lump, 1 if is_whole else 0.01 * small_sale)))


def _monitoring_state(panel: Panel, calibration: SeriesCalibration) -> MonitoringState:
    rows = np.flatnonzero(~np.isnan(calibration.outcomes[:, 0]))
    demand = calibration.demand(calibration.forecasts.take(rows), range(1))
    residuals = demand.quantile_residual(calibration.outcomes[rows, 0])
    origin = rows // (len(calibration.outcomes) // calibration.origins)
    return MonitoringState(panel.first + panel.periods - 1, intraclass_correlation(residuals, origin.astype(float)))
