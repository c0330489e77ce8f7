"""When to order as well as how much, where larger orders cost less: a dynamic program over the coming reviews.

Each review within the horizon is a *stage*. With G(y) the cost of the stage's replenishment cycle at position y, d its
demand until the next review and K the cost of an order, the cost from there on is

    V(y) = G(y) + E W'(y − d)  without an order, and  W(y) = min(V(y), K + min V(y + q))  at best,

where W' is the next stage's W. After the last stage, W' is that of steady demand. Both G and d are read off the sample
paths, so they follow the forecast. Stages are taken as independent.

Under a service level or a fill rate, G is the holding cost alone, and each stage has a *floor*: an order is placed
exactly when the position is below it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.distribution.ranks import conformal_rank
from app.engine.inventory.policies.grid import NODE_NUMBERS, NODES, Grid, convolve, moved_down, transform
from app.engine.inventory.policies.steady_state import SteadyState
from app.engine.inventory.purchasing import UsualOrder, economic_order_quantity
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.scenarios import Paths
from app.engine.inventory.supply import Supply
from app.engine.inventory.timeline import Timeline
from app.engine.newsvendor.goals import Goals

MOST_STAGES = 32
MOST_CHECKPOINTS = 32
SLOWEST_YEARS = 3
"""However little an item sells, a spacing of its grid is taken to be gone in this time."""


@dataclass(frozen=True)
class CostToGo(ByRow):
    """What each item costs from now on, by the quantity ordered now. Only differences between quantities count."""

    lowest: Floats
    spacing: Floats
    """With `lowest`, a grid of quantities. It may start below 0 or above."""
    values: Floats
    curvature: Floats
    """Beyond the grid, each further unit waits longer to be sold."""
    required: Floats
    """The least quantity that keeps a service level or a fill rate. It is 0 under costs."""
    reorder_point: Floats
    order_up_to: Floats

    @property
    def grid(self) -> Grid:
        return Grid(self.lowest, self.spacing)

    def at(self, quantities: Floats) -> Floats:
        """For items × options."""
        beyond = np.maximum(quantities - (self.lowest + (NODES - 1) * self.spacing)[:, None], 0)
        return np.asarray(self.grid.interpolate(self.values, quantities) + self.curvature[:, None] * beyond**2 / 2)


def stage_count(timeline: Timeline, supply: Supply) -> Ints:
    within_horizon: Ints = (timeline.steps_left - supply.longest_lead_time) // supply.review_period
    return np.asarray(np.clip(within_horizon, 1, MOST_STAGES))


def implied_shortage_cost(goals: Goals, holding: Floats, cycle: Floats) -> Floats:
    """The cost of a lost sale at which the level α would be best, for an order that lasts so many steps."""
    return np.asarray(holding * cycle * goals.service_level / (1 - goals.service_level))


@dataclass(frozen=True)
class LotSizing:
    """For items with the same review period and number of stages, and either all lost sales or all backorders."""

    paths: Paths
    supply: Supply
    goals: Goals
    order_cost: Floats
    usual: UsualOrder
    shortage_cost: Floats
    """Of a unit that is short once. Under a service level or a fill rate, it prices falling below the floor."""
    whole: Flags

    def solve(self) -> tuple[CostToGo, Floats]:
        """Also gives the cost of the first cycle if nothing is ordered."""
        grid, by_cost = self._grid, self.goals.by_cost
        requirements = Requirements.net_of_supply(self.paths, self.supply, self._checkpoints)
        net = requirements.net.transpose(2, 0, 1)
        # Sales that are lost before the order arrives leave it less to cover, as more stock would.
        position = self._windows[0, -1].mean(axis=1) - net[-1].mean(axis=1)
        before = net[-1:] - requirements.demand.sum(axis=2)
        first_cycle = (np.concatenate([before, net]) + position[:, None])[None]

        required = self._required(requirements, position)
        first_cost = self._cycle_costs(first_cycle)[0]
        if not by_cost.all():
            shortage = self._shortage(first_cycle[:, -1:])[0]
            beyond_floor = np.maximum(shortage - grid.interpolate(shortage, (position + required)[:, None]), 0)
            first_cost += beyond_floor * (self.shortage_cost * ~by_cost)[:, None]

        later = self._later_costs(np.zeros_like(self._receipts))
        reorder_point, order_up_to = self._rule(self._costs[0] + later)
        if self._receipts.any():
            later = self._later_costs(self._receipts)
        required = np.maximum(required, 0)
        values = first_cost + later
        best = values.argmin(axis=1, keepdims=True)
        values -= np.take_along_axis(later, best, axis=1)
        curvature = self.usual.holding * self._review_period / np.maximum(self._means.mean(axis=0), self._slowest)
        cost_to_go = CostToGo(
            grid.lowest - position, grid.spacing, values, curvature, required, reorder_point, order_up_to
        )
        return cost_to_go, grid.interpolate(first_cost, position[:, None])[:, 0]

    def _later_costs(self, receipts: Floats) -> Floats:
        """E W'(y − d) for the first stage."""
        grid = self._grid
        later_half = np.arange(self._stages // 2, self._stages)
        typical = self._most_typical(later_half)
        floors = None if self.goals.by_cost.all() else grid.node_at_least(self._floors)
        steady_state = self._steady_state(typical)
        values = steady_state.relative_values(None) if self.goals.by_cost.any() else np.zeros_like(grid.positions)
        if floors is not None:
            by_floor = steady_state.relative_values(floors[typical])
            values = np.where(self.goals.by_cost[:, None], values, by_floor)

        for stage in range(self._stages - 1, -1, -1):
            if receipts[stage].any():
                values = grid.interpolate(values, grid.positions + receipts[stage, :, None])
            # Below the grid an order is placed anyway, so W is flat there.
            expected = convolve(transform(self._probabilities[stage]), values - values[:, :1]) + values[:, :1]
            if stage:
                values = self._at_best(self._costs[stage] + expected, None if floors is None else floors[stage])
        return expected

    def _at_best(self, without_order: Floats, floor: Ints | None) -> Floats:
        if floor is not None:
            without_order = np.where(floor[:, None] > NODE_NUMBERS, np.inf, without_order)
        return np.minimum(without_order, self._with_order(without_order))

    def _with_order(self, without_order: Floats) -> Floats:
        best_above = np.minimum.accumulate(without_order[:, ::-1], axis=1)[:, ::-1]
        return self.order_cost[:, None] + moved_down(best_above, self._smallest_order)

    def _rule(self, without_order: Floats) -> tuple[Floats, Floats]:
        """The position at or below which the first stage orders, and the one that it orders up to."""
        grid, by_cost = self._grid, self.goals.by_cost
        floor = self._floors[0]
        without_order = np.where(grid.node_at_least(floor)[:, None] > NODE_NUMBERS, np.inf, without_order)
        best = without_order.argmin(axis=1)
        orders = (self._with_order(without_order) < without_order) & (best[:, None] > NODE_NUMBERS)
        last_to_order = (orders * NODE_NUMBERS).max(axis=1)
        reorder_point = np.where(by_cost, grid.lowest + grid.spacing * last_to_order, floor - self.whole)
        order_up_to = np.maximum(grid.lowest + grid.spacing * best, reorder_point + self.usual.smallest)
        is_stocked = np.where(by_cost, orders.any(axis=1), floor > 0)
        return reorder_point * is_stocked, order_up_to * is_stocked

    def _required(self, requirements: Requirements, position: Floats) -> Floats:
        """The floor less the position. It is negative where stock is ample."""
        goals = self.goals
        required = np.where(goals.by_cost, 0, requirements.for_service_level(goals.service_level))
        by_fill_rate = ~np.isnan(goals.fill_rate)
        if by_fill_rate.any():
            floor = self._floors[0]
            to_floor = floor - position
            if requirements.lost:
                # The position counts the sales lost before the order arrives, so the floor must count its own.
                # Far below the lead time's demand, that leaves the two level with each other.
                to_floor += np.maximum(self._windows[0, 0] - floor[:, None], 0).mean(axis=1) * (floor > 0)
            is_below = (self._supplied[:, 0] < floor - 1e-9) & (to_floor > -1e-6 * (1 + np.abs(position)))
            to_floor = np.where(is_below, np.maximum(to_floor, 1e-6), np.minimum(to_floor, 0))
            required = np.where(by_fill_rate, to_floor, required)
        return required

    @cached_property
    def _floors(self) -> Floats:
        """Stages × items. Items with costs have none."""
        goals, totals = self.goals, self._windows[:, -1]
        floors = np.full(totals.shape[:2], -1e30)
        by_fill_rate = ~np.isnan(goals.fill_rate)
        for level in np.unique(goals.service_level[goals.by_service_level]):
            rank = min(int(conformal_rank(self.paths.count, level)), self.paths.count) - 1
            rows = np.flatnonzero((goals.service_level == level) & ~goals.by_cost)
            floors[:, rows] = np.partition(totals[:, rows], rank, axis=2)[:, :, rank]
        if not by_fill_rate.any():
            return floors

        # A fill rate holds in the long run, so its floor is that of a typical stage, scaled to the others.
        typical = self._most_typical(np.arange(self._stages))
        arrival, total = (self._windows[:, end][typical][None, None] for end in (0, -1))
        unserved = (self._shortage(total) - self._shortage(arrival))[0]
        allowed = (1 - goals.service_level) * (total - arrival)[0, 0].mean(axis=1)
        floor = self._grid.lowest + self._grid.spacing * self._steady_state(typical).floor_for_fill_rate(
            unserved, allowed
        )
        means = totals.mean(axis=2)
        scaled = means + (floor - means[typical]) * np.sqrt(means / np.maximum(means[typical], 1e-30))
        scaled = np.where(self.whole, np.ceil(scaled - 0.25), scaled)
        scaled = np.maximum(scaled, np.maximum(self.whole, 1e-6)) * (means > 0)
        return np.where(by_fill_rate, scaled, floors)

    def _steady_state(self, stage: tuple[Ints, Ints]) -> SteadyState:
        probabilities = self._probabilities[stage]
        standing_still = np.maximum(probabilities[:, 0] - (1 - self._slowest / self._grid.spacing), 0)
        probabilities[:, 0] -= standing_still
        probabilities[:, 1] += standing_still
        return SteadyState(self._costs[stage], probabilities, self.order_cost, self._smallest_order)

    def _most_typical(self, stages: Ints) -> tuple[Ints, Ints]:
        """For each item, the one of these stages whose demand is nearest to their mean, and is not 0. As an index."""
        means = np.minimum(self._means, self._cycle_means)[stages]
        distance = np.abs(means - means.mean(axis=0)) + means.max(axis=0) * (means == 0)
        return stages[distance.argmin(axis=0)], np.arange(means.shape[1])

    def _cycle_costs(self, windows: Floats) -> Floats:
        """G as stages × items × nodes. `windows` has the shape of `_windows`."""
        grid, goals = self._grid, self.goals
        checkpoint_length = self._review_period / self._checkpoints
        leftover = grid.leftover(windows[:, 1:])
        cost = leftover * (self.usual.holding * checkpoint_length)[:, None]
        if not goals.by_cost.any():
            return cost
        underage = np.nan_to_num(goals.underage)[:, None]
        if not self.supply.lost[0]:
            backorders = self._shortage(windows[:, 1:], leftover)
            return cost + backorders * (underage * checkpoint_length / self.paths.timeline.period_length)
        at_end = self._shortage(windows[:, -1:], leftover if self._checkpoints == 1 else None)
        return cost + (at_end - self._shortage(windows[:, :1])) * underage

    def _shortage(self, demand: Floats, leftover: Floats | None = None) -> Floats:
        """Σ E(D − y)⁺, for demand as `Grid.leftover` takes it."""
        leftover = self._grid.leftover(demand) if leftover is None else leftover
        return np.asarray(
            leftover + demand.mean(axis=3).sum(axis=1)[:, :, None] - demand.shape[1] * self._grid.positions
        )

    @cached_property
    def _costs(self) -> Floats:
        return self._cycle_costs(self._windows)

    @cached_property
    def _grid(self) -> Grid:
        """From below any reorder point to above any level to order up to."""
        usual, busiest = self.usual, self._means.max(axis=0)
        economic = economic_order_quantity(self.order_cost, busiest / self._review_period, usual.holding)
        lot = np.maximum(np.minimum(economic, 3 * usual.quantity), usual.smallest)
        lowest = self._windows[:, 0].min(axis=(0, 2))
        lost_at_costs = self.supply.lost & self.goals.by_cost
        lowest = np.where(lost_at_costs, lowest, lowest - lot * 2 * np.minimum(1 - self.goals.service_level, 0.5) - 1)
        highest = self._windows[:, -1].max(axis=(0, 2)) + 1.5 * lot + busiest
        return Grid.between(lowest, highest, self.whole)

    @cached_property
    def _windows(self) -> Floats:
        """Stages × times × items × paths: demand from each review until its order arrives, and to each checkpoint."""
        checkpoints = self._checkpoints
        offsets = np.arange(self._stages * checkpoints + 1) * self._review_period // checkpoints
        totals = self.paths.at(self.supply.lead_times(self.paths.count)[:, :, None] + offsets).transpose(2, 0, 1)
        times = checkpoints * np.arange(self._stages)[:, None] + np.arange(checkpoints + 1)
        return np.asarray(totals[times] - self._at_reviews[:-1, None])

    @cached_property
    def _at_reviews(self) -> Floats:
        return self.paths.at(self._review_period * np.arange(self._stages + 1)[None, None]).transpose(2, 0, 1)

    @cached_property
    def _probabilities(self) -> Floats:
        return self._grid.probabilities(np.maximum(np.diff(self._at_reviews, axis=0), 0))

    @cached_property
    def _means(self) -> Floats:
        """Stages × items: the demand from each review to the next."""
        return np.asarray(np.diff(self._at_reviews.mean(axis=2), axis=0))

    @cached_property
    def _cycle_means(self) -> Floats:
        """The same for each replenishment cycle."""
        return np.asarray(self._windows[:, -1].mean(axis=2) - self._windows[:, 0].mean(axis=2))

    @cached_property
    def _supplied(self) -> Floats:
        """Items × stages and one more: the stock and receipts by the end of each replenishment cycle."""
        ends = self.supply.protection_period[:, None] + self._review_period * np.arange(self._stages + 1)
        return np.take_along_axis(self.supply.supplied(int(ends.max())), ends, axis=1)

    @cached_property
    def _receipts(self) -> Floats:
        """Stages × items: the open orders that are due too late for each stage, and join the next."""
        return np.diff(self._supplied).T

    @cached_property
    def _slowest(self) -> Floats:
        """The least demand of a stage that is reckoned with."""
        return self._grid.spacing * min(self._review_period / (SLOWEST_YEARS * self.paths.timeline.year), 0.5)

    @cached_property
    def _smallest_order(self) -> Ints:
        return replace(self._grid, lowest=np.zeros(len(self.whole))).node_at_least(self.usual.smallest)

    @cached_property
    def _stages(self) -> int:
        return int(stage_count(self.paths.timeline, self.supply)[0])

    @cached_property
    def _review_period(self) -> int:
        return int(self.supply.review_period[0])

    @cached_property
    def _checkpoints(self) -> int:
        return min(int(self.paths.timeline.checkpoints(self.supply.review_period[0])), MOST_CHECKPOINTS)
