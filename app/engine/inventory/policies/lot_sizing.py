"""What stock beyond the base stock is worth, where larger orders cost less: a dynamic program over coming reviews.

It counts stock as the *surplus* x over the base stock, which is the same whatever stock there is today. Each review
within the horizon is a *stage*. With G(x) the cost of a stage's replenishment cycle, d what the next review needs and
K the cost of an order, the cost from there on is

    V(x) = G(x) + E W'(x − d)  without an order, and  W(x) = min(V(x), K + min V(x + q))  at best,

where W' is the next stage's W. After the last stage, W' is that of steady demand. The mean of d follows the forecast.
Its spread, and G, are those of today's cycle, as a later review will have as fresh a forecast as today's has.

G is least at x = 0. So where orders cost nothing, V is too, and the policy is base stock. Under a service level or a
fill rate, G is the cost of holding x, and no review may leave x below 0. The surplus is then the same at any target.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.order_cycles import UsualOrder, economic_order_quantity
from app.engine.inventory.policies.base_stock import BaseStock
from app.engine.inventory.policies.goals import Costs
from app.engine.inventory.policies.grid import NODE_NUMBERS, NODES, Grid, convolve, moved_down, slowest_pace, transform
from app.engine.inventory.policies.steady_state import SteadyState

MOST_STAGES = 32
FORBIDDEN = 1e30
LEAST_HOLDING = 0.01
"""A unit of surplus costs at least this share of its holding cost, so that G has only one minimum."""


@dataclass(frozen=True)
class LotSizing:
    """Functions of the surplus are items × the nodes of `grid`."""

    base: BaseStock
    usual: UsualOrder

    @cached_property
    def grid(self) -> Grid:
        """From below any reorder point to above any lot. One node is at 0."""
        base, usual, busiest = self.base, self.usual, self._means.max(axis=0)
        economic = economic_order_quantity(self._order_cost, busiest / self._length, usual.holding)
        lot = np.maximum(np.minimum(economic, 3 * usual.quantity), usual.smallest)
        below: Floats = np.zeros(len(lot))
        if isinstance(base.goal, Costs):
            below = base.best_position - (base.gross.peaks - base.gross.total_demand).min(axis=1)
            # Where backorders are cheap, a share h / (h + b) of a lot is planned as such.
            below = np.maximum(below, 0) + (0 if base.net.lost else 2 * lot * np.minimum(1 - base.goals.level, 0.5))
        spacing = Grid.spacing_for(below + 1.5 * lot + 2 * busiest, base.problem.demand.whole)
        return Grid(-spacing * np.ceil(below / spacing + 1), spacing)

    @cached_property
    def later(self) -> Floats:
        """E W'(x − d) of the first stage, less its value at 0. Stock never saves more than an order costs."""
        values = self.steady_state.relative_values
        for stage in range(len(self._means) - 1, -1, -1):
            weights = transform(self._probabilities(self._means[stage]))
            # Below the grid an order is placed anyway, so W is flat there.
            expected = convolve(weights, values - values[:, :1])
            without_order = self._stage_cost + expected
            values = np.minimum(without_order, self._with_order(without_order))
        expected -= expected[np.arange(len(expected)), self._origin, None]
        return np.maximum(expected, -self._most_saved[:, None])

    @cached_property
    def _most_saved(self) -> Floats:
        """What a small order costs beyond a usual one's price."""
        discount = self.base.problem.purchasing.price[:, 0] - self.usual.price
        return self._order_cost + discount * self.usual.quantity

    @cached_property
    def marginal_cost(self) -> Floats:
        """Of a unit between each node from 0 on and the next.

        These are the slopes of V's convex envelope, which has the same minimum. V itself dips at each whole number of
        reviews, which would make an order with price breaks fall and rise as the need grows.
        """
        slopes = np.diff(self._stage_cost + self.later) / self.grid.spacing[:, None]
        for own, origin in zip(slopes, self._origin.tolist(), strict=True):
            own[origin:] = isotonic_regression(own[origin:]).x
        return slopes

    @cached_property
    def curvature(self) -> Floats:
        """Beyond the grid, each further unit waits longer to be sold."""
        slowest = self.grid.spacing * slowest_pace(self.base.reviews_a_year)
        return np.asarray(self.usual.holding * self._length / np.maximum(self._steady_mean, slowest))

    @cached_property
    def best_surplus(self) -> Floats:
        is_worth_it = (self.marginal_cost < 0) & (NODE_NUMBERS[:-1] >= self._origin[:, None])
        return np.asarray(self.grid.spacing * is_worth_it.sum(axis=1))

    def cost_of_units(self, surplus: Floats) -> Floats:
        """The running total from 0, for a spacing of units at each of these places in the surplus."""
        grid = self.grid
        nodes = np.minimum((surplus - grid.lowest[:, None]) / grid.spacing[:, None], NODES - 2).astype(np.int64)
        beyond = np.maximum(surplus - grid.highest[:, None], 0)
        marginal_cost = np.take_along_axis(self.marginal_cost, nodes, axis=1) + self.curvature[:, None] * beyond
        return np.asarray(np.pad(marginal_cost.cumsum(axis=1), ((0, 0), (1, 0))) * grid.spacing[:, None])

    def due_at(self) -> tuple[Floats, Flags]:
        """The highest surplus at which an order is worth its cost, and whether there is one."""
        is_short = self.grid.positions < 0
        without_order = self._stage_cost + np.where(is_short, np.maximum(self.later, 0), self.later)
        orders = is_short & (self._with_order(without_order) < without_order)
        last_to_order = (orders * NODE_NUMBERS).max(axis=1)
        return self.grid.lowest + self.grid.spacing * last_to_order, np.asarray(orders.any(axis=1))

    @cached_property
    def steady_state(self) -> SteadyState:
        probabilities = self.grid.moving(self._probabilities(self._steady_mean), self.base.reviews_a_year)
        return SteadyState(self._stage_cost, probabilities, self._order_cost, self._smallest_order)

    def _with_order(self, without_order: Floats) -> Floats:
        best_above = np.minimum.accumulate(without_order[:, ::-1], axis=1)[:, ::-1]
        return self._order_cost[:, None] + moved_down(best_above, self._smallest_order)

    @cached_property
    def _stage_cost(self) -> Floats:
        """G, less its value at 0."""
        base, surplus = self.base, self.grid.positions
        holding = self.usual.holding * self._length
        if not isinstance(base.goal, Costs):
            return np.where(surplus < 0, FORBIDDEN, holding[:, None] * surplus)
        cost = Grid(self.grid.lowest + base.best_position, self.grid.spacing).cycle_cost(base.gross, base.goal)
        cost -= cost[np.arange(len(cost)), self._origin, None]
        least_slope = np.where(surplus < 0, -base.least_slope[:, None], LEAST_HOLDING * holding[:, None])
        return np.maximum(cost, least_slope * surplus)

    def _probabilities(self, mean: Floats) -> Floats:
        """Of d. Where its mean is above today's, its variance grows in proportion, and not with the square."""
        today = self.base.gross
        weight = np.sqrt(np.minimum(today.mean_demand / np.maximum(mean, 1e-30), 1))
        spread = mean * weight / np.maximum(today.mean_demand, 1e-30)
        return self.grid.probabilities((mean * (1 - weight))[:, None] + spread[:, None] * today.total_demand)

    @cached_property
    def _means(self) -> Floats:
        """Stages × items: the mean demand of the next stage's cycle. The last is the steady one."""
        return np.vstack([self._cycle_means[1:], self._steady_mean])

    @cached_property
    def _steady_mean(self) -> Floats:
        return np.asarray(self._cycle_means[len(self._cycle_means) // 2 :].mean(axis=0))

    @cached_property
    def _cycle_means(self) -> Floats:
        """Stages × items, from today's replenishment cycle on."""
        problem, timeline = self.base.problem, self.base.problem.timeline
        periods = int(timeline.periods_for(problem.schedule.protection_period[:1])[0])
        steps_after = max(int(timeline.starts[-1] - timeline.starts_of(periods)[-1]), 0)
        stages = min(1 + steps_after // self._length, MOST_STAGES)
        edges = problem.schedule.usual_lead_time[:, None] + self._length * np.arange(stages + 1)
        return np.asarray(np.diff(np.take_along_axis(problem.demand.mean(int(edges.max())), edges, axis=1)).T)

    @cached_property
    def _smallest_order(self) -> Ints:
        """In nodes."""
        return np.minimum(np.ceil(self.usual.smallest / self.grid.spacing - 1e-9), NODES - 1).astype(np.int64)

    @cached_property
    def _origin(self) -> Ints:
        return np.rint(-self.grid.lowest / self.grid.spacing).astype(np.int64)

    @property
    def _order_cost(self) -> Floats:
        return self.base.problem.purchasing.order_cost

    @property
    def _length(self) -> int:
        return int(self.base.problem.schedule.review_period[0])
