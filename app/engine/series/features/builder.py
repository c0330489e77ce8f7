"""Builds the features of a series model. Each uses sales up to its forecast origin, and nothing later.

An *origin* is the last period whose sales are known, a *step* is a number of periods ahead of it, and the *target*
is the period that this reaches. Origins and targets are columns of the panel.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.elasticity import Elasticities, known_factor, price_factors
from app.engine.series.features.bulk_orders import BulkOrders
from app.engine.series.features.calendar_effects import CalendarEffects
from app.engine.series.features.censoring import uncensored_demand
from app.engine.series.features.closures import find_closures
from app.engine.series.features.cycles import Cycles
from app.engine.series.features.first_seasons import FirstSeasons
from app.engine.series.features.lasting_rises import LastingRises
from app.engine.series.features.levels import Levels
from app.engine.series.features.planned_effects import PlannedEffects
from app.engine.series.features.rolling import at_cells, ewma, running
from app.engine.series.features.rows import Features
from app.engine.series.features.seasonal_items import SeasonalItems
from app.engine.series.features.seasonality import Seasonality
from app.engine.series.features.smoothers import Smoothers
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.features.stops import Stops
from app.engine.series.panel import Panel

OFF = 0.15
"""Below this calendar factor an item is closed or out of season, and its sales say nothing of its level."""
LEAST_FACTOR = 1e-4


def every_pair(items: Ints, origins: Ints) -> tuple[Ints, Ints]:
    """Origin by origin, with all the items at each."""
    return np.tile(items, len(origins)), origins.repeat(len(items))


class FeatureBuilder:
    def __init__(
        self,
        panel: Panel,
        specification: FeatureSpecification,
        demand_unit: float,
        horizon: int,
        elasticities: Elasticities | None = None,
        since: int = 0,
    ) -> None:
        """Features can be asked for at the origins from `since` on.

        `demand_unit` is the size of a small sale. Counting in it makes the features the same in any unit of measure.
        """
        self.panel = panel
        self.specification = specification
        self.demand_unit = demand_unit
        self.horizon = horizon
        self.elasticities = elasticities
        *_, slow, slowest = specification.half_lives

        self.demand = np.asfortranarray(uncensored_demand(panel, slowest))
        self.listed = running(np.logical_or, ~np.isnan(panel.sales))
        """Items × periods: from each item's first record on."""
        self.launched = running(np.logical_or, self.demand > 0)
        """From its first sale on. Zeros before that say that it was not yet on offer, and nothing of its level."""
        scaled: NDArray[Any] = np.full_like(self.demand, np.nan, dtype=np.float32)
        np.divide(self.demand, demand_unit, out=scaled, where=self.launched, casting="same_kind")

        known = panel.known[:, : panel.periods]
        self._usual_known = ewma(np.nan_to_num(known), ~np.isnan(known), slow)
        self._elasticity = np.full((panel.items, known.shape[2]), np.nan)
        self._known_slopes: Floats = np.empty((panel.items, 3, 0))
        covariate_factor: Floats = np.broadcast_to(np.ones(1, scaled.dtype), scaled.shape)
        self._usual_covariate_factor = covariate_factor
        if elasticities is not None:
            place = elasticities.place
            elasticity = elasticities.values[elasticities.rows_of(panel.names), 0]
            self._elasticity[:, place] = elasticity
            covariate_factor, self._usual_covariate_factor = price_factors(
                known[:, :, place], self._usual_known[:, :, place], elasticity
            )
            if elasticities.known_slopes is not None:
                self._known_slopes = elasticities.known_slopes[elasticities.rows_of(panel.names)]
                slopes = self._known_slopes[:, None]
                usual_factor = known_factor(self._usual_known, slopes[:, :, 1], slopes)
                covariate_factor *= usual_factor * known_factor(known, self._usual_known, slopes)
                self._usual_covariate_factor *= usual_factor

        learned = None
        self.seasonal_items: Ints = np.arange(0)
        self.events: list[tuple[str, float, int]] = []
        self.calendar_factor: Floats = np.broadcast_to(np.float32(1), (panel.items, panel.periods + horizon))
        self.is_off: Flags = np.broadcast_to(False, scaled.shape)
        self.planned_effects: PlannedEffects | None = None
        self._first_seasons: FirstSeasons | None = None
        if specification.learned_until is not None:
            learned = int(np.clip(specification.learned_until - panel.first + 1, 1, panel.periods))
            self._take_out_known(scaled, covariate_factor, learned)
        self.is_closed: Flags = np.broadcast_to(False, scaled.shape)
        if specification.removes_closures:
            self.is_closed = find_closures(scaled if elasticities is None else scaled / covariate_factor, panel)
            scaled[self.is_closed] = np.nan

        def at_one_price() -> Floats:
            return scaled if elasticities is None else scaled / covariate_factor

        self.bulk_orders = bulk = BulkOrders.none()
        with_events = at_one_price()
        self.rises = (
            LastingRises.find(with_events, panel) if specification.restarts_after_rises else LastingRises.none()
        )
        weights = self.rises.weights(scaled.shape)
        if specification.removes_bulk_orders:
            self.bulk_orders = bulk = BulkOrders.find(with_events, panel, learned or 1, specification.most_planned_lift)
            with_events = with_events.copy(order="F")
            with_events[bulk.item[~bulk.shared], bulk.period[~bulk.shared]] = bulk.usual[~bulk.shared]
            scaled[bulk.item, bulk.period] = bulk.usual * covariate_factor[bulk.item, bulk.period]
        self.cleaned = scaled
        """Demand in demand units from each item's launch, without calendar effects and bulk orders."""

        timescales = panel.clock.timescales
        self.seasonality = Seasonality(with_events, panel.groups, timescales, horizon, specification, learned)
        self._since = since
        self._first_kept = max(since - specification.lags, 0)
        self._levels = Levels.of(
            scaled,
            self.seasonality.removed,
            covariate_factor,
            weights,
            panel,
            self.listed,
            specification,
            self._first_kept,
        )
        self._cycles = None
        if specification.has_cycles and learned is not None:
            week = timescales.week or 1
            weekly = self.seasonality.factor("week")
            weekdays = np.ones((1, 1), np.float32) if weekly is None else weekly.index[:, : panel.periods]
            self._cycles = Cycles.learn(at_one_price(), weekdays, learned, horizon, week, slow)
        self._smoothers = None
        if specification.has_smoothers:
            self._smoothers = Smoothers(
                at_one_price(), with_events, weights, self.seasonality, panel, specification, horizon, since
            )
        self._calendar = panel.clock.calendar(panel.first + np.arange(panel.periods + horizon))
        self._whole = panel.whole

    def _take_out_known(self, demand: Floats, covariate_factor: Floats, learned: int) -> None:
        """Learns the calendar factor from the first so many periods, and divides `demand` by it in place.

        It is a product of factors, each learned from what the earlier ones have left.
        """
        panel, specification = self.panel, self.specification
        periods = panel.first + np.arange(panel.periods + self.horizon)
        past = np.asfortranarray((demand / covariate_factor)[:, :learned], dtype=np.float32)
        factors: list[Floats] = []

        def take_out(factor: Floats, items: Ints | slice = slice(None)) -> None:
            past[items] /= np.where(factor[..., :learned] < OFF, np.nan, factor[..., :learned])

        if panel.adjustments is not None:
            factors.append(panel.adjustments[:, : len(periods)])
            take_out(factors[-1])
        planned = None
        if specification.removes_planned_effects and panel.known.shape[2]:
            self.planned_effects = PlannedEffects.learn(past, panel)
            if self.planned_effects.has_news(panel.known[:, learned : panel.periods]):
                adjustments = np.ones(1) if panel.adjustments is None else panel.adjustments[:, : panel.periods]
                whole_past = demand / np.where(adjustments < OFF, np.nan, adjustments)
                self.planned_effects = PlannedEffects.learn(whole_past, panel)
            planned = self.planned_effects.factor(np.arange(panel.items), panel.known[:, : len(periods)])
            take_out(planned)
        if panel.clock.long_month is not None:
            factors.append(panel.clock.lengths(periods))
            take_out(factors[-1])
        # The zeros before a launch may be the end of an off-season.
        is_zero = (self.demand[:, :learned] == 0) & ~(np.isnan(past) & self.launched[:, :learned])
        seasonal = SeasonalItems.learn(np.where(is_zero, 0, past), panel.clock, periods)
        take_out(seasonal.profile, seasonal.items)
        effects = CalendarEffects.learn(past, panel, self.horizon)
        if effects.factor is not None:
            factors.append(effects.factor)
        if specification.learns_first_seasons:
            if effects.factor is not None:
                take_out(effects.factor)
            self._first_seasons = FirstSeasons.learn(past, panel, self.horizon)
            factors += [self._first_seasons.factor] if self._first_seasons else []
        if not factors and not len(seasonal.items) and planned is None:
            return

        factor = np.array(self.calendar_factor, order="F")
        factor[seasonal.items] *= seasonal.profile
        for one in factors:
            factor *= one
        np.maximum(factor, LEAST_FACTOR, out=factor)
        if planned is not None:
            # A request may plan otherwise, so this comes after the floor, where it can be divided out again.
            factor *= planned
        self.calendar_factor = factor
        self.seasonal_items = seasonal.items
        self.events = effects.events
        self.is_off = factor[:, : panel.periods] < OFF
        demand /= factor[:, : panel.periods]
        demand[self.is_off] = np.nan

    def features(self, item: Ints, origin: Ints, steps: Ints) -> Features:
        """`steps` is rows × any number of them. The result runs through a row's steps, and then the next row's."""
        assert (origin >= self._since).all()
        levels = self._levels
        column = origin - self._first_kept
        target = origin[:, None] + steps

        def at_each_step(values: NDArray[Any]) -> NDArray[Any]:
            return values if target.shape[1] == 1 else values.repeat(target.shape[1], axis=0)

        def flat(values: NDArray[Any]) -> NDArray[Any]:
            return values.reshape(target.size, *values.shape[2:])

        level = levels.level[item, column]
        lag_columns = column[:, None] - np.arange(self.specification.lags)
        lagged = levels.deseasonalised[item[:, None], np.maximum(lag_columns, 0)]
        lags = np.where(lag_columns >= 0, lagged, np.nan) / level[:, None]
        item_features = at_cells(levels.item_features, item, column)
        own = at_each_step(np.stack([level, *item_features, *lags.T], axis=1, dtype=np.float32))
        own[:, 0] = flat(target - origin[:, None])
        by_name = dict(zip(("step", *self.specification.item_features), own.T, strict=False))

        trends = [at_each_step(trend.ratio[trend.group[item], column]) for trend in levels.trends]
        calendar = {name: flat(values[target]) for name, values in self._calendar.items()}
        month_phase = np.empty((target.size, 0), dtype=np.float32)
        if "day_of_month" in calendar:
            angle = calendar["day_of_month"].astype(np.float32) * np.float32(2 * np.pi / 31)
            month_phase = np.column_stack([np.sin(angle), np.cos(angle)])

        to_user_units = self.demand_unit * self._usual_covariate_factor[item, origin].astype(float)
        log_seasons = self.seasonality.log_factors(item, origin, target)
        if self._cycles is not None:
            log_seasons = np.dstack([log_seasons, self._cycles.log_factor(origin, target)])
        smoothed: Floats = np.empty((*target.shape, 0))
        losses: Floats = np.empty((len(item), 2, 0))
        if self._smoothers is not None:
            smoothed = self._smoothers.forecasts(item, origin, target)
            smoothed *= to_user_units[:, None, None].astype(np.float32)
            if self._cycles is not None:
                smoothed *= np.exp(log_seasons[:, :, -1:], dtype=np.float32)
            losses = self._smoothers.losses(item, origin)
        first_season = np.ones(target.shape, dtype=np.float32)
        if (seasons := self._first_seasons) is not None:
            first_season = np.where(seasons.is_expected[target], seasons.factor[item[:, None], target], first_season)
        return Features(
            level=at_each_step(self.demand_unit * level.astype(float) * self._usual_covariate_factor[item, origin]),
            log_seasons=flat(log_seasons),
            own=own,
            shared=np.column_stack([np.empty((target.size, 0)), *trends, *calendar.values()]).astype(np.float32),
            known=flat(self.panel.known[item[:, None], target]),
            usual_known=at_each_step(self._usual_known[item, origin]),
            elasticity=at_each_step(self._elasticity[item]),
            known_slopes=at_each_step(self._known_slopes[item]),
            volatility=at_each_step(levels.volatility[item, column]),
            idle=at_each_step(levels.intervals_since_sale[item, column] >= self.specification.idle_intervals),
            whole=at_each_step(self._whole[item]),
            calendar_factor=flat(self.calendar_factor[item[:, None], target]),
            first_season=flat(first_season),
            smoothed=flat(smoothed),
            smoother_losses=at_each_step(np.ascontiguousarray(losses)),
            month_phase=month_phase,
            **{name: by_name[name] for name in ("dispersion", "relative_error", "share_sold", "age", "step")},
        )

    @property
    def prior_season_weights(self) -> Floats:
        """The exponent of each of `Features.log_seasons` before any evidence."""
        return np.append(self.seasonality.prior_weights, [1.0] * (self._cycles is not None))

    def ahead(self, item: Ints, origin: Ints) -> Features:
        """Every step of the horizon, for one item and origin after another."""
        return self.features(item, origin, np.arange(1, self.horizon + 1)[None])

    def demand_after(self, item: Ints, origin: Ints, *, bulk_orders: bool = True, stops: bool = False) -> Floats:
        """The demand after each origin, as rows × horizon. NaN where not known, or the item was not yet listed.

        Without `bulk_orders` it is the ordinary demand, which has no closures either, and no `stops` unless asked.
        """
        target = origin[:, None] + np.arange(1, self.horizon + 1)
        demand = self.demand if bulk_orders else self.ordinary_demand
        demand = demand[item[:, None], np.minimum(target, self.panel.periods - 1)]
        counts = (target < self.panel.periods) & self.listed[item, origin][:, None]
        if not bulk_orders and not stops:
            counts &= ~self.stops.unforeseen(item[:, None], origin[:, None], target)
        return np.where(counts, demand, np.nan)

    @cached_property
    def stops(self) -> Stops:
        """Silence is no stop while it may be a closure."""
        is_off = self.is_off | (self.is_closed & self.is_closed[:, -1:])
        return Stops.find(self.demand, self.launched, is_off, self.panel.clock.timescales, self.specification)

    @cached_property
    def ordinary_demand(self) -> Floats:
        """Without one-off bulk orders and closures."""
        bulk = self.bulk_orders
        if not bulk.one_off.any() and not self.is_closed.any():
            return self.demand
        item, period = bulk.item[bulk.one_off], bulk.period[bulk.one_off]
        usual = self.cleaned[item, period] * self.calendar_factor[item, period] * self.demand_unit
        demand = self.demand.copy(order="F")
        demand[item, period] = np.where(self._whole[item], np.rint(usual), usual)
        demand[self.is_closed] = np.nan
        return demand

    def columns(self, known: list[str]) -> list[tuple[str, str]]:
        """For each column of `Features.x` and then each smoother: its name, and its topic in a report's importances.

        `known` names the user's feature behind each known column.
        """
        lags = [f"lag_{lag}" for lag in range(1, self.specification.lags + 1)]
        return [
            ("step", "periods ahead"),
            *((name, "recent sales") for name in (*self.specification.item_features, *lags)),
            *((trend.name, "sales of related items") for trend in self._levels.trends),
            *((name, "calendar") for name in self._calendar),
            *((factor.name, "season") for factor in self.seasonality.factors),
            *[("cycle", "season")] * (self._cycles is not None),
            *((f"change in {name}", name) for name in known),
            *((name, name) for name in known),
            *((name, "recent sales") for name in (self._smoothers.names if self._smoothers else ())),
        ]
