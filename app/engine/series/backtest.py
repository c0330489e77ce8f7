"""Simulates ordering policies over the end of a history, with a rolling forecast origin and no refitting."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.network import Network
from app.engine.inventory.policies.network.echelons import Echelons
from app.engine.inventory.policies.overall_fill import OverallFill, shared_out
from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.problem import Problem
from app.engine.inventory.realised import distance_from_goal
from app.engine.inventory.simulation import Policy, Trajectory, simulate
from app.engine.inventory.stock import Stock
from app.engine.inventory.timeline import Timeline
from app.engine.series.days import DailyHistory, in_days, in_periods
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import JointDemand, SeriesModel
from app.engine.series.replay import follow
from app.engine.series.rules_of_thumb import (
    allowing_for_waste,
    by_weekday,
    moving_average,
    normal_demand,
    order_up_to,
    safety_factor,
)
from app.engine.series.slow_items import SlowDemand, SlowItems
from app.engine.terms.goals import Goals
from app.engine.work import Work

WARM_UP_PROTECTION_PERIODS = 3
TUNED_Z = np.arange(-1, 3.1, 0.25)


@dataclass(frozen=True)
class Backtest:
    """A history, and a model that learned from only its first `start` periods.

    A policy takes the terms of a `Problem`, and gets the demand and the stock of each step in place of its own.
    """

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
    network: Network | None = None
    _joint_demands: dict[int, JointDemand] = field(default_factory=dict, init=False)
    _planned_demands: dict[tuple[int, bytes | None], PlannedDemand] = field(default_factory=dict, init=False)

    @cached_property
    def _items(self) -> Ints:
        return np.arange(self.builder.panel.items) if self.only is None else self.only

    @cached_property
    def _slow_items(self) -> SlowItems | None:
        return self.model.slow_items(self.builder)

    @cached_property
    def _adjustments(self) -> list[QuantileAdjustment]:
        """Before each period. Empty for a model that does not adapt."""
        followed = None if self.segment is None else follow(self.model, self.builder, self.segment, everything=True)
        return followed.adjustment if followed else []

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

    def planned_demand(self, step: int, goals: Goals | None = None) -> PlannedDemand:
        """Before a step, counted from `start`. A forecast knows only the periods that have ended."""
        period = self._period(step)
        key = period, None if goals is None else goals.kind.tobytes()
        if key not in self._planned_demands:
            slow = None if goals is None else self._slow_demand(period, goals)
            planned = PlannedDemand.of(replace(self.joint_demand(period), slow=slow), self._timeline(period))
            if self.days is not None and self.days.weekdays is not None:
                planned = replace(planned, weekdays=self.days.weekdays[self._items])
            self._planned_demands[key] = planned
        return self._planned_demands[key].later(step - int(self._starts[self.start + period]))

    def _slow_demand(self, period: int, goals: Goals) -> SlowDemand | None:
        if self._slow_items is None:
            return None
        slow = self._slow_items.demand(self._items, self._origin(period)).for_goals(goals)
        if not slow.applies.any():
            return None
        features = self.builder.ahead(self._items, np.full(len(self._items), self._origin(period)))
        return slow.changed(features.foreseen_factor(self.builder.prior_season_weights))

    def model_policy(self, problem: Problem, overall: OverallFill | None = None) -> Policy:
        """The model's own replenishment. An item that is not yet listed gets nothing."""
        purchasing, reviews = problem.purchasing, problem.schedule.reviews(int(self._starts[-1]))

        def policy(step: int, stock: Stock) -> Floats:
            self.work.progress(0.5 + 0.5 * step / self._starts[-1])
            is_listed = self.builder.listed[self._items, self._origin(self._period(step))]
            lots = replace(purchasing.lots, maximum=purchasing.lots.maximum * (is_listed & reviews[:, step]))
            now = replace(
                problem,
                demand=self.planned_demand(step, problem.goals),
                schedule=problem.schedule.on(step),
                stock=stock,
            )
            if overall is not None:
                now = shared_out(now, replace(overall, members=overall.members & is_listed))
            if self.network is None:
                return replenish(replace(now, purchasing=replace(purchasing, lots=lots))).today
            # A source must know what its receivers will ask for on other days than this.
            lots = purchasing.lots.closed(~is_listed & ~self.network.is_source)
            now = replace(now, purchasing=replace(purchasing, lots=lots, is_covered=~reviews[:, step]))
            return Echelons.of(now, self.network).replenish().today

        return policy

    def safety_stock_policy(
        self, problem: Problem, window: int, z: Floats | float | None = None, early: int = 0
    ) -> Policy:
        """A base stock of z·σ·√(L + R) above the moving average's demand, by default with the z of each goal.

        It can start some steps `early`.
        """
        means, deviations = self._moving_average(window)

        def policy(step: int, stock: Stock) -> Floats:
            origin = self._origin(self._period(step - early))
            rate = means[:, origin]
            now = replace(problem, schedule=problem.schedule.on(step - early))
            mean, deviation = normal_demand(rate, deviations[:, origin], now.schedule)
            factor = safety_factor(now, rate, deviation) if z is None else z
            return self._as_far_as_there(order_up_to(mean + factor * deviation, stock, problem, rate), problem, stock)

        return policy

    def cover_policy(self, problem: Problem, window: int, cover: Floats | float) -> Policy:
        """A base stock of `cover` steps of the moving average."""
        means, _ = self._moving_average(window)

        def policy(step: int, stock: Stock) -> Floats:
            rate = means[:, self._origin(self._period(step))]
            longer = problem.schedule.on(step).protection_period - problem.schedule.protection_period
            return self._as_far_as_there(order_up_to((cover + longer) * rate, stock, problem, rate), problem, stock)

        return policy

    def _as_far_as_there(self, wanted: Floats, problem: Problem, stock: Stock) -> Floats:
        """A rule plans each site alone. In a network it gets what its sources have."""
        if self.network is None:
            return wanted
        return self.network.pro_rata(wanted, np.maximum(stock.supplied(1)[:, 1], 0), problem.demand.whole)

    @cached_property
    def sells(self) -> Flags:
        return np.ones(len(self._items), dtype=bool) if self.network is None else self.network.sells

    def expected_waste_policy(self, problem: Problem, window: int, z: Floats, early: int = 0) -> Policy:
        """The safety stock rule, and on top what would expire at mean demand. Daily means are by weekday."""
        means, deviations = self._moving_average(window)
        week = self.builder.panel.clock.timescales.week if self.days is None else None

        def policy(step: int, stock: Stock) -> Floats:
            origin, schedule = self._origin(self._period(step - early)), problem.schedule.on(step - early)
            steps = int(schedule.protection_period.max())
            ahead, deviation = means[:, [origin]].repeat(steps, axis=1), deviations[:, origin]
            if week and origin >= 2 * week:
                ahead, deviation = by_weekday(self._history[:, : origin + 1], week, 2 * window, steps)
            wanted = allowing_for_waste(ahead, z * deviation, stock, replace(problem, schedule=schedule))
            return self._as_far_as_there(wanted, problem, stock)

        return policy

    def tuned_z(self, problem: Problem, window: int) -> Floats:
        """For each item, the cheapest over up to half a year before `start`, or the least that kept its level."""
        early = min(round(self.timeline.year / 2), -int(self._starts[1]))
        early -= early % int(problem.schedule.usual_review.max())
        first, schedule = -int(self._starts[0]), problem.schedule.on(-early)
        demand, past = self._demand[:, first - early : first], replace(problem, schedule=schedule)
        counted = ~np.isnan(demand) & (np.arange(early) >= schedule.longest_lead_time[:, None])
        scores = []
        for z in TUNED_Z:
            policy = self.expected_waste_policy(problem, window, np.full(len(problem), z), early)
            scores.append(
                distance_from_goal(
                    past, simulate(policy, schedule, problem.stock, np.nan_to_num(demand), self.network), counted
                )
            )
        return np.asarray(TUNED_Z[np.argmin(scores, axis=0)])

    def warmed_up(self, problem: Problem, window: int, z: Floats | float | None = None) -> Problem:
        """With the stock that the safety stock rule would have left at `start`, for every policy to begin with."""
        schedule = problem.schedule
        early = min(WARM_UP_PROTECTION_PERIODS * int(schedule.protection_period.max()), -int(self._starts[1]))
        early -= early % int(schedule.usual_review.max())
        first = -int(self._starts[0])
        demand = np.nan_to_num(self._demand[:, first - early : first])
        policy = self.safety_stock_policy(problem, window, z, early)
        warm_up = simulate(policy, schedule.on(-early), problem.stock, demand, self.network)
        return replace(problem, stock=warm_up.final_stock)

    def simulate(self, policy: Policy, problem: Problem) -> Trajectory:
        return simulate(
            policy, problem.schedule, problem.stock, np.nan_to_num(self._demand[:, -self._starts[0] :]), self.network
        )

    def compare(
        self, problem: Problem, window: int, cover: Floats, overall: OverallFill | None = None
    ) -> dict[str, Trajectory]:
        """The model and the rules of thumb, each from the same stock. The rules give every item the `overall` rate."""
        empty, problem = problem, self.warmed_up(problem, window)
        trajectories = {
            "fractile": self.simulate(self.model_policy(problem, overall), problem),
            "moving_average": self.simulate(self.cover_policy(problem, window, cover), problem),
            "safety_stock": self.simulate(self.safety_stock_policy(problem, window), problem),
        }
        if problem.stock.shelf is not None:
            policy = self.expected_waste_policy(problem, window, self.tuned_z(empty, window))
            trajectories["expected_waste"] = self.simulate(policy, problem)
        return trajectories

    def counted(self, problem: Problem) -> Flags:
        """The steps of known demand, from when a policy's first order has arrived."""
        known = ~np.isnan(self._demand[:, -self._starts[0] :])
        return np.asarray(known & (np.arange(known.shape[1]) >= problem.schedule.longest_lead_time[:, None]))

    @cached_property
    def timeline(self) -> Timeline:
        return self._timeline(0)

    def _timeline(self, period: int) -> Timeline:
        panel, horizon = self.builder.panel, self.model.horizon
        if self.days is None:
            return in_periods(panel.clock, horizon)
        return in_days(panel.clock, panel.first + self.start + period, horizon)

    def _moving_average(self, window: int) -> tuple[Floats, Floats]:
        """The mean and the deviation of a step."""
        mean, deviation = moving_average(self._history, window)
        return mean / self.timeline.period_length, deviation / np.sqrt(self.timeline.period_length)

    @cached_property
    def _history(self) -> Floats:
        """Items × periods, as a rule sees them. A source's has all that is sold of it."""
        sales = self.builder.demand[self._items]
        return sales if self.network is None else self.network.passed_up(np.where(self.sells[:, None], sales, 0))

    @cached_property
    def _demand(self) -> Floats:
        """Items × steps, from the panel's first."""
        demand = self.builder.demand
        by_step = demand if self.days is None else self.days.spread(demand, self.builder.panel.whole)
        return np.where(self.sells[:, None], by_step[self._items], 0)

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
