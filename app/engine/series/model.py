"""A trained series model, and its forecasts for the periods that come after a history."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Lock
from typing import Any, cast

import numpy as np
from scipy.special import ndtri

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.distribution.totals import Totals
from app.engine.features.encoding import Encoder
from app.engine.parts import part
from app.engine.series.calibration import SeriesCalibration
from app.engine.series.clock import Clock
from app.engine.series.discounts import DiscountCalibration
from app.engine.series.elasticity import Elasticities
from app.engine.series.features.builder import LEAST_FACTOR, FeatureBuilder
from app.engine.series.features.planned_effects import PlannedEffects
from app.engine.series.features.rows import Features
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.features.status import ItemStatus
from app.engine.series.forecasters.base import MEDIAN, PROBABILITIES, Forecast, Forecaster
from app.engine.series.forecasters.moments import MomentForecaster, Moments
from app.engine.series.holding_correction import MIDPOINTS, holding_factors
from app.engine.series.launches import Launches
from app.engine.series.panel import Panel
from app.engine.series.paths import PATHS
from app.engine.series.shared_errors import SharedErrors, deviation_of
from app.engine.series.slow_items import SlowDemand, SlowItems
from app.engine.work import in_parts
from app.errors import Conflict, listing

MOST_PEERS = 100
RECENT_PERIODS = 60
BLOCK_ROWS = 5000
FIRST_SEASON_DOUBT = 0.2
"""The deviation of a season's log factor from one year to the next, over that log factor."""


AnyForecast = Forecast | Moments


def stacked(forecasts: list[Any]) -> AnyForecast:
    """Of one model, and so of one type."""
    forecast: AnyForecast = forecasts[0].stack(forecasts)
    return forecast


def known_columns(encoder: Encoder) -> list[str]:
    """The user's feature behind each column that the encoder makes."""
    return [name for name, places in encoder.places.items() for _ in places]


@part(
    "series_model",
    stored_as={"demand_unit": "grain", "calibration": "totals", "quantile_error": "gap", "monitoring": "lookout"},
)
@dataclass(frozen=True)
class SeriesModel:
    """It holds no history, so new rows move every series on without retraining."""

    clock: Clock
    horizon: int
    demand_unit: float
    encoder: Encoder
    """Of the features that are known ahead."""
    forecaster: Forecaster | MomentForecaster
    calibration: SeriesCalibration
    """It takes what the forecaster gives: quantiles, or in a version from release 0.1.0, moments."""
    quantile_error: Floats
    monitoring: MonitoringState
    elasticities: Elasticities | None = None
    unused_columns: tuple[str, ...] = ()
    features: FeatureSpecification | None = None
    """None in a version from release 0.1.0."""
    discounts: DiscountCalibration | None = None
    shared_errors: SharedErrors | None = None
    """None in a version from release 0.2.0 or before."""

    def feature_builder(self, panel: Panel) -> FeatureBuilder:
        """For the origins that the model has not learned from, and for the last."""
        specification = self.features or FeatureSpecification.of_first_release(self.clock.frequency)
        since = int(np.clip(int(self.monitoring.until) - panel.first, 0, panel.periods - 1))
        builder = FeatureBuilder(panel, specification, self.demand_unit, self.horizon, self.elasticities, since)
        built = tuple(name for name, _ in builder.columns(known_columns(self.encoder)))
        if specification.columns and built != specification.columns:
            changed = sorted(set(built) ^ set(specification.columns))
            raise Conflict(
                "features_changed",
                f"This version was trained on other features than this Fractile builds for it ({listing(changed)} "
                "differ, or their order does). Train again.",
            )
        return builder

    def panel_state(self, builder: FeatureBuilder) -> "PanelState":
        panel = builder.panel
        last = panel.periods - 1
        features = builder.ahead(np.arange(panel.items), np.full(panel.items, last))
        status, slow_items = ItemStatus.of(builder), self.slow_items(builder)
        panel_state = PanelState(
            model=self,
            slow=None if slow_items is None else slow_items.demand(np.arange(panel.items), last),
            groups=panel.groups,
            season_weights=builder.prior_season_weights,
            next_period=panel.first + panel.periods,
            features=features,
            supplied=panel.supplied[:, panel.periods :],
            listed=builder.listed[:, last],
            status=status,
            recent=panel.sales[:, -RECENT_PERIODS:].astype(np.float32),
            planned_effects=builder.planned_effects,
            launches=Launches.of(builder) if builder.specification.learns_launches else None,
            has_sold=builder.launched[:, last],
            baseline=builder.cleaned[:, -RECENT_PERIODS:] * np.float32(self.demand_unit),
            adjustments=None if panel.adjustments is None else panel.adjustments[:, panel.periods :],
            has_gap=builder.stops.gap[:, 0] < panel.periods,
            without_silences=_without_silences(panel, status.silence, builder.stops.gap),
        )
        if self.elasticities is None:
            return panel_state
        place = self.elasticities.place
        prices = _price_ranges(panel, place, usual=features.usual_known[:: self.horizon, place])
        return replace(panel_state, prices=prices, elasticity_rows=self.elasticities.rows_of(panel.names))

    def forecast(self, features: Features) -> AnyForecast:
        """`features` run through the whole horizon for one item after another."""
        forecast = self.forecaster.forecast(features, self.horizon)
        if (first_season := features.first_season.reshape(-1, self.horizon)).max(initial=0) > 1:
            forecast = _doubting(cast(Forecast, forecast), first_season)
        if self.discounts is None:
            return forecast
        return self.discounts.applied(cast(Forecast, forecast), features.covariate_factor.reshape(-1, self.horizon))

    def forecast_from(self, builder: FeatureBuilder, item: Ints, origin: Ints) -> AnyForecast:
        def forecast_block(block: slice) -> AnyForecast:
            return self.forecast(builder.ahead(item[block], origin[block]))

        return stacked(in_parts(forecast_block, len(item), BLOCK_ROWS // self.horizon + 1))

    def errors_shared(self, groupings: int) -> SharedErrors:
        return self.shared_errors or SharedErrors.cautious(self.horizon, groupings)

    def slow_items(self, builder: FeatureBuilder) -> SlowItems | None:
        if not builder.specification.has_slow_items:
            return None
        panel = builder.panel
        return SlowItems(builder, int(np.clip(int(self.monitoring.until) - panel.first + 1, 1, panel.periods)))

    def holding_factors(self, lead_time: int, review_period: int) -> Floats:
        """They take a simulation, so each is worked out once."""
        terms = lead_time, review_period
        with self._holding_factors_lock:
            if terms not in self._holding_factors:
                self._holding_factors[terms] = holding_factors(self.calibration, lead_time, review_period)
        return self._holding_factors[terms]

    @cached_property
    def _holding_factors_lock(self) -> Lock:
        return Lock()

    @cached_property
    def _holding_factors(self) -> dict[tuple[int, int], Floats]:
        return {}


def _without_silences(panel: Panel, silence: Ints, gap: Ints) -> tuple[Ints, Panel] | None:
    if not len(silent := np.flatnonzero((silence > 0) | (gap[:, 0] < panel.periods))):
        return None
    items = np.union1d(silent, np.arange(0, panel.items, panel.items // MOST_PEERS + 1))
    some, periods = panel.take(items), np.arange(panel.periods)
    in_gap = (periods >= gap[items, :1]) & (periods < gap[items, 1:])
    return items, replace(some, sold_out=some.sold_out | in_gap | (periods >= panel.periods - silence[items, None]))


def _doubting(forecast: Forecast, first_season: Floats) -> Forecast:
    """A season that was seen once may come back larger or smaller, by a share of its own size."""
    medians = forecast.periods[:, :, MEDIAN] + 1e-9
    of_totals = medians.cumsum(axis=1) / (medians / first_season).cumsum(axis=1)
    return forecast.widened(*(FIRST_SEASON_DOUBT * np.abs(np.log(factor)) for factor in (of_totals, first_season)))


def _price_ranges(panel: Panel, place: int, usual: Floats) -> Floats:
    """Each item's lowest, usual and highest price. Items with no price get the medians, as does one more row."""
    past = np.where(panel.supplied, panel.known[:, :, place], np.nan)[:, : panel.periods]
    ranges = np.column_stack([np.fmin.reduce(past, axis=1), usual, np.fmax.reduce(past, axis=1)])
    has_price = usual[:, None] > 0
    typical = np.nanmedian(np.where(has_price, ranges, np.nan), axis=0)
    return np.vstack([np.where(has_price, ranges, typical), typical])


@dataclass(frozen=True)
class JointDemand:
    """The calibrated joint demand of a batch of items over the horizon."""

    model: SeriesModel
    forecast: AnyForecast
    adjustment: QuantileAdjustment | None = None
    slow: SlowDemand | None = None
    """It takes the forecast's place in the paths of the items that it applies to."""
    levels: Floats | None = None
    """Those that orders aim at. Where one is beyond all paths, the highest path is raised to it."""

    @property
    def horizon(self) -> int:
        return self.model.horizon

    @property
    def whole(self) -> Flags:
        return self.model.calibration.whole_units(self.forecast)

    def take(self, rows: Ints | slice) -> "JointDemand":
        adjustment, slow = self.adjustment and self.adjustment.take(rows), self.slow and self.slow.take(rows)
        levels = None if self.levels is None else self.levels[rows]
        return JointDemand(self.model, self.forecast.take(rows), adjustment, slow, levels)

    def total(self, span: range) -> Demand:
        demand = self.model.calibration.demand(self.forecast, span, self.adjustment)
        # An error in the level adds up over the span, while the deviation grows only with its root.
        return replace(demand, quantile_error=self.model.quantile_error * np.sqrt(len(span)))

    def sums(self, totals: Totals, span: range, levels: Floats) -> tuple[Floats, Floats]:
        """The mean of each total over a span, and its quantiles as totals × levels."""
        demand, shares = self.total(span), self.model.errors_shared(totals.groups.shape[1]).of(span)
        mean, deviation = totals.sum(demand.mean), deviation_of(demand)
        as_one = np.column_stack([totals.sum(one) for one in demand.quantiles(levels).T]) - mean[:, None]
        quantiles = np.maximum(mean[:, None] + totals.pooled(as_one, ndtri(levels), deviation, shares), 0)
        is_whole = totals.sum(~demand.whole_by_row * 1.0) == 0
        return mean, np.where(is_whole[:, None], np.rint(quantiles), quantiles)

    def paths(self, periods: int) -> Floats:
        if self.slow is None or not self.slow.applies.any():
            return self._reaching(self.model.calibration.paths(self.forecast, periods, adjustment=self.adjustment))
        slow, others = np.flatnonzero(self.slow.applies), np.flatnonzero(~self.slow.applies)
        paths = np.empty((periods + 1, len(self.forecast), PATHS)).transpose(1, 2, 0)
        paths[slow] = self.slow.take(slow).paths(periods)
        if len(others):
            paths[others] = self.take(others).paths(periods)
        return paths

    def _reaching(self, paths: Floats) -> Floats:
        if self.levels is None or not len(rows := np.flatnonzero(self.levels > PATHS / (PATHS + 1))):
            return paths
        own, highest = self.take(rows), paths[rows, :, -1].argmax(axis=1)
        for end in range(1, paths.shape[2]):
            quantile = own.total(range(end)).quantile(self.levels[rows])
            paths[rows, highest, end] = np.maximum(paths[rows, highest, end], quantile)
        return paths

    def sale_sizes(self) -> Floats | None:
        if self.slow is None or not self.slow.applies.any():
            return None
        return np.where(self.slow.applies[:, None], self.slow.sale_sizes(), np.nan)

    def mean_and_median(self) -> tuple[Floats, Floats]:
        central = self.model.calibration.mean_and_median(self.forecast, self.horizon, self.adjustment)
        if self.slow is None:
            return central
        mean, median = np.where(self.slow.applies[:, None], self.slow.mean_and_median(), central)
        return mean, median

    def holding_factor(self, lead_time: int, review_period: int, odds: Floats) -> Floats:
        factors = self.model.holding_factors(lead_time, review_period)
        return np.asarray(np.interp(np.log(odds), np.log(MIDPOINTS), factors))


@dataclass(frozen=True)
class PanelState:
    """The state of every series at the end of a history: all that it takes to forecast from there."""

    model: SeriesModel
    slow: SlowDemand | None
    groups: Ints
    season_weights: Floats
    next_period: int
    features: Features
    supplied: Flags
    """Items × periods ahead: where the history itself gives the known features."""
    listed: Flags
    """Whether the item has a recorded period, and not only plans."""
    status: ItemStatus
    recent: Floats
    """The latest sales, to show beside a forecast."""
    planned_effects: PlannedEffects | None
    launches: Launches | None
    has_sold: Flags
    baseline: Floats
    """The same periods as `recent`, net of all that is known. NaN before an item's first sale."""
    adjustments: Floats | None
    """Items × periods ahead."""
    has_gap: Flags
    """Whether a steady seller is back after a silence. It was most likely sold out, and is forecast as if it was."""
    without_silences: tuple[Ints, Panel] | None
    """The items with a gap or a recent stop, and some others, in a panel where those are unknown demand."""
    prices: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """For a priced model, each item's lowest, usual and highest price. The last row is for unknown items."""
    elasticity_rows: Ints = field(default_factory=lambda: np.arange(0))

    @cached_property
    def is_active(self) -> Flags:
        """Listed and not dormant, unless all are."""
        is_active = self.listed & ~self.status.dormant
        return is_active if is_active.any() else self.listed

    def known(self, items: Ints) -> Floats:
        """The known features as the history gives them or carries them on, as items × periods ahead × columns."""
        known = self.features.known
        return known.reshape(len(self.listed), self.model.horizon, known.shape[1])[items]

    def forecast(
        self, items: Ints, known: Floats, sold_out: Flags | bool = False, adjustments: Floats | None = None
    ) -> AnyForecast:
        """A silent item that is `sold_out` is forecast as before its silence. `adjustments` replace the items' own."""
        is_mended = sold_out | (self.has_gap[items] & ~self.status.dormant[items])
        own, mended = np.flatnonzero(~is_mended), np.flatnonzero(is_mended)
        if not len(mended):
            return self._forecast(items, known, adjustments)
        assert self.without_silences is not None
        places = np.where(is_mended, np.searchsorted(self.without_silences[0], items), items)
        parts = [
            state._forecast(places[rows], known[rows], None if adjustments is None else adjustments[rows])
            for state, rows in ((self, own), (self._without_silences, mended))
            if len(rows)
        ]
        return stacked(parts).take(np.argsort(np.append(own, mended)))

    def as_foreseen(self, slow: SlowDemand, items: Ints, known: Floats) -> SlowDemand:
        """With the items' seasons, calendar and known features."""
        factor, rows = np.ones(slow.chance.shape), np.flatnonzero(slow.applies)
        if len(rows):
            features = self._features(items[rows], known[rows], None)
            factor[rows] = features.foreseen_factor(self.season_weights).reshape(len(rows), -1)
        return slow.changed(factor)

    def _forecast(self, items: Ints, known: Floats, adjustments: Floats | None) -> AnyForecast:
        def forecast_block(block: slice) -> AnyForecast:
            own_adjustments = None if adjustments is None else adjustments[block]
            return self.model.forecast(self._features(items[block], known[block], own_adjustments))

        return stacked(in_parts(forecast_block, len(items), BLOCK_ROWS // self.model.horizon + 1))

    def _features(self, items: Ints, known: Floats, adjustments: Floats | None) -> Features:
        horizon = self.model.horizon
        features = self.features.take((items[:, None] * horizon + np.arange(horizon)).ravel())
        if (effects := self.planned_effects) is not None:
            change = effects.factor(items, known) / effects.factor(items, self.known(items))
            features = replace(features, calendar_factor=features.calendar_factor * change.ravel())
        if adjustments is not None and self.adjustments is not None:
            wanted, own = np.maximum([adjustments, self.adjustments[items, :horizon]], LEAST_FACTOR)
            features = replace(features, calendar_factor=features.calendar_factor * (wanted / own).ravel())
        return replace(features, known=known.reshape(features.known.shape))

    def of_a_new_item(self, is_peer: Flags, grouping: int, known: Floats, adjustments: Floats) -> AnyForecast:
        """From its peers' forecasts at its own known features, and from how such launches went."""
        peers = np.flatnonzero(is_peer & self.is_active)
        sample = peers[:: len(peers) // MOST_PEERS + 1]
        for_each = np.tile(adjustments, (len(sample), 1))
        forecasts = self.forecast(sample, np.tile(known, (len(sample), 1, 1)), adjustments=for_each)
        if self.launches is None or not (is_active := is_peer & self.launches.is_active).any():
            return forecasts.typical()
        assert isinstance(forecasts, Forecast)
        level = self.features.level[:: self.model.horizon]
        usual = (forecasts.periods @ PROBABILITIES).sum(axis=0) * level[is_active].mean() / level[sample].sum()
        return self.launches.forecast(forecasts.typical(), usual, grouping, is_peer)

    @cached_property
    def _without_silences(self) -> "PanelState":
        assert self.without_silences is not None
        return self.model.panel_state(self.model.feature_builder(self.without_silences[1]))
