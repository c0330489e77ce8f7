"""Simulates ordering policies over the end of a history, with a rolling forecast origin and no refitting."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.cycle_plans import implied_service_level
from app.engine.inventory.purchasing import economic_order_quantity
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.simulation import Policy, Trajectory, simulate
from app.engine.inventory.supply import Supply
from app.engine.inventory.timeline import Timeline
from app.engine.series.days import DailyHistory, in_days, in_periods
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import JointDemand, SeriesModel
from app.engine.series.replay import follow
from app.engine.series.rules_of_thumb import moving_average, normal_base_stock, order_up_to
from app.engine.work import Work

WARM_UP_PROTECTION_PERIODS = 3


@dataclass(frozen=True)
class Backtest:
    """A history, and a model that learned from only its first `start` periods."""

    model: SeriesModel
    builder: FeatureBuilder
    start: int
    work: Work
    segment: Ints | None = None
    """Each item's, for a model that adapts as the periods go by."""
    days: DailyHistory | None = None
    """With it, a step of the simulation is a day. Without, it is a period."""
    only: Ints | None = None
    """The items that are replayed. By default all."""

    @cached_property
    def _items(self) -> Ints:
        return np.arange(self.builder.panel.items) if self.only is None else self.only

    @cached_property
    def _adjustments(self) -> list[QuantileAdjustment]:
        """Before each period. Empty for a model that does not adapt."""
        followed = None if self.segment is None else follow(self.model, self.builder, self.segment, everything=True)
        return followed.adjustment if followed else []

    @cached_property
    def _joint_demands(self) -> dict[int, JointDemand]:
        return {}

    @cached_property
    def _planned_demands(self) -> dict[int, PlannedDemand]:
        return {}

    def joint_demand(self, period: int) -> JointDemand:
        """What the model would have served before a period, counted from `start`."""
        if period not in self._joint_demands:
            items = self._items
            forecast = self.model.forecast_from(self.builder, items, np.full(len(items), self._origin(period)))
            adjustment = None
            if self._adjustments and self.segment is not None:
                adjustment = self._adjustments[period].of(self.segment[items])
            self._joint_demands[period] = JointDemand(self.model, forecast, adjustment)
        return self._joint_demands[period]

    def planned_demand(self, step: int) -> PlannedDemand:
        """Before a step, counted from `start`. A forecast knows only the periods that have ended."""
        period = self._period(step)
        if period not in self._planned_demands:
            planned = PlannedDemand.of(self.joint_demand(period), self._timeline(period))
            if self.days is not None and self.days.weekdays is not None:
                planned = replace(planned, weekdays=self.days.weekdays[self._items])
            self._planned_demands[period] = planned
        return self._planned_demands[period].later(step - int(self._starts[self.start + period]))

    def model_policy(self, parameters: PolicyParameters) -> Policy:
        """The model's own replenishment. An item that is not yet listed gets nothing."""

        def policy(step: int, supply: Supply) -> Floats:
            self.work.progress(0.5 + 0.5 * step / self._starts[-1])
            is_open = self.builder.listed[self._items, self._origin(self._period(step))] & (
                step % supply.review_period == 0
            )
            lots = replace(parameters.lots, maximum=parameters.lots.maximum * is_open)
            return replenish(self.planned_demand(step), supply, replace(parameters, lots=lots)).quantity

        return policy

    def safety_stock_policy(
        self, window: int, z: Floats | float, parameters: PolicyParameters, early: int = 0
    ) -> Policy:
        """A base stock of z·σ·√(L + R) above the moving average's demand. It can start some steps `early`."""
        mean, deviation = self._moving_average(window)

        def policy(step: int, supply: Supply) -> Floats:
            origin = self._origin(self._period(step - early))
            base_stock = normal_base_stock(mean[:, origin], deviation[:, origin], z, supply)
            return order_up_to(base_stock, supply, parameters.lots, self._economic_lot(mean[:, origin], parameters))

        return policy

    def cover_policy(self, window: int, cover: Floats | float, parameters: PolicyParameters) -> Policy:
        """A base stock of `cover` steps of the moving average."""
        mean, _ = self._moving_average(window)

        def policy(step: int, supply: Supply) -> Floats:
            rate = mean[:, self._origin(self._period(step))]
            return order_up_to(cover * rate, supply, parameters.lots, self._economic_lot(rate, parameters))

        return policy

    def warmed_up(self, empty: Supply, window: int, z: Floats | float, parameters: PolicyParameters) -> Supply:
        """The stock that the safety stock rule would have left at `start`, for every policy to begin with."""
        early = min(WARM_UP_PROTECTION_PERIODS * int(empty.protection_period.max()), -int(self._starts[1]))
        early -= early % int(empty.review_period.max())
        first = -int(self._starts[0])
        demand = np.nan_to_num(self._demand[:, first - early : first])
        return simulate(self.safety_stock_policy(window, z, parameters, early), empty, demand).final_supply

    def simulate(self, policy: Policy, supply: Supply) -> Trajectory:
        return simulate(policy, supply, np.nan_to_num(self._demand[:, -self._starts[0] :]))

    def compare(self, empty: Supply, parameters: PolicyParameters, window: int, cover: Floats) -> dict[str, Trajectory]:
        """The model and the two rules of thumb, each from the same stock."""
        z = ndtri(implied_service_level(parameters.goals, empty, self.timeline.period_length))
        supply = self.warmed_up(empty, window, z, parameters)
        return {
            "fractile": self.simulate(self.model_policy(parameters), supply),
            "moving_average": self.simulate(self.cover_policy(window, cover, parameters), supply),
            "safety_stock": self.simulate(self.safety_stock_policy(window, z, parameters), supply),
        }

    def counted(self, supply: Supply) -> Flags:
        """The steps of known demand, from when a policy's first order has arrived."""
        known = ~np.isnan(self._demand[:, -self._starts[0] :])
        return np.asarray(known & (np.arange(known.shape[1]) >= supply.longest_lead_time[:, None]))

    @cached_property
    def timeline(self) -> Timeline:
        return self._timeline(0)

    def _timeline(self, period: int) -> Timeline:
        panel, horizon = self.builder.panel, self.model.horizon
        if self.days is None:
            return in_periods(panel.clock, horizon)
        return in_days(panel.clock, panel.first + self.start + period, horizon)

    def _economic_lot(self, rate: Floats, parameters: PolicyParameters) -> Floats | float:
        """The rules of thumb order at least the EOQ for the line's own order cost."""
        if parameters.purchasing is None:
            return 0
        lines = parameters.purchasing.lines
        holding = lines.holding(parameters.goals, self.timeline)[:, 0]
        return economic_order_quantity(lines.order_cost, np.maximum(rate, 0), holding)

    def _moving_average(self, window: int) -> tuple[Floats, Floats]:
        """The mean and the deviation of a step."""
        mean, deviation = moving_average(self.builder.demand[self._items], window)
        return mean / self.timeline.period_length, deviation / np.sqrt(self.timeline.period_length)

    @cached_property
    def _demand(self) -> Floats:
        """Items × steps, from the panel's first."""
        demand = self.builder.demand
        return (demand if self.days is None else self.days.spread(demand, self.builder.panel.whole))[self._items]

    @cached_property
    def _starts(self) -> Ints:
        """The first step of each of the panel's periods and of the one after, counted from `start`."""
        starts = np.arange(self.builder.panel.periods + 1) if self.days is None else self.days.starts
        return np.asarray(starts - starts[self.start])

    def _period(self, step: int) -> int:
        return int(np.searchsorted(self._starts, step, side="right")) - 1 - self.start

    def _origin(self, period: int) -> int:
        """The panel's last column that is known before a period."""
        return self.start + period - 1
