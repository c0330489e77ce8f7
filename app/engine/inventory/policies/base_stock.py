"""The order that meets each item's goal over its next replenishment cycle.

With backorders, that is a base-stock policy. Under lost sales it is the myopic policy, which at given costs must also
answer for what its surplus costs after the cycle. The model's past tells that as a factor on the holding cost, and
`Lingering` works it out from the paths. The order is the smaller of the two that they lead to. Where an order may
expire, `Expiry` takes the place of both.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.policies.expiry import Expiry
from app.engine.inventory.policies.goals import Costs, FillRate, Goal, goal_of
from app.engine.inventory.policies.grid import NODES, Grid
from app.engine.inventory.policies.lingering import Lingering
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.scenarios import Scenarios
from app.engine.inventory.shelf import KEEPS
from app.engine.inventory.stock import Stock
from app.engine.newsvendor.quantity import order_quantity
from app.engine.terms.goals import UNSTOCKED, Goals

DUST = 1e-9
"""A need below this share of the demand is what arithmetic left, and no reason for an order."""


@dataclass(frozen=True)
class BaseStock:
    """For the items of one block."""

    problem: Problem
    scenarios: Scenarios
    holding_factor: Floats | float = 1.0
    most_checkpoints: int | None = None
    weighs_expiry: bool = False
    """Under costs. It takes rollouts."""

    @cached_property
    def net(self) -> Requirements:
        return Requirements.net_of(self.problem.stock, self.scenarios, self.problem.schedule, self.most_checkpoints)

    @cached_property
    def gross(self) -> Requirements:
        """With no stock netted off, so that a quantity is an inventory position."""
        nothing = Stock.empty(len(self.problem), lost=False, shelf=self.problem.stock.shelf)
        gross = Requirements.net_of(nothing, self.scenarios, self.problem.schedule, self.most_checkpoints)
        return replace(gross, lost=self.net.lost)

    @cached_property
    def goals(self) -> Goals:
        """With the costs of a checkpoint."""
        return self.net.by_checkpoint(self.problem.goals)

    @cached_property
    def goal(self) -> Goal:
        return goal_of(self.goals)

    @cached_property
    def need(self) -> Floats:
        """The net requirement of the goal, before lots."""
        need = goal_of(self._corrected).need(self.net)
        if self._is_unstocked.any():
            need = np.where(self._is_unstocked, self._owed, need)
        need = np.where(need > DUST * self.net.mean_demand, need, 0.0)
        lingers = (need > 0) & ((self._later_cost(need[:, None])[:, 0] > 0) | self.may_expire)
        if not lingers.any():
            return need
        spacing = Grid.spacing_for(need, self.problem.demand.whole)
        grid = Grid(need - (NODES - 1) * spacing, spacing)
        costs = np.where(grid.positions > -spacing[:, None], self.cost(grid), np.inf)
        return np.where(lingers, np.maximum(grid.lowest + spacing * costs.argmin(axis=1), 0), need)

    @cached_property
    def quantity(self) -> Floats:
        lots = self.problem.purchasing.lots
        quantity = order_quantity(self.net, self.need, np.zeros(len(self.need)), self._corrected, lots)
        if self._expiry is None:
            return quantity
        options = np.column_stack([lots.at_most(self.need), lots.at_least(self.need)])
        costs = np.column_stack([self.goals.cost(self.net, one) for one in options.T]) + self._expiry.at(options)
        return np.where(self.may_expire, options[np.arange(len(options)), costs.argmin(axis=1)], quantity)

    def cost(self, quantities: Grid) -> Floats:
        """For a goal of costs: those of the cycle, and of what lingers after it."""
        assert isinstance(self.goal, Costs)
        return quantities.cycle_cost(self.net, self.goal) + self._later_cost(quantities.positions)

    @property
    def least_slope(self) -> Floats:
        """What a unit below the need costs at least. A conformal quantile allows for one more path, above all."""
        return self.goals.underage / (self.net.path_count + 1)

    @cached_property
    def level(self) -> Floats:
        """The base stock S: the inventory position that meets the goal if all of it is on hand."""
        goals = self._corrected
        if self._expiry is not None:
            waste = self._expiry.slope(self.need) * self.may_expire / self.net.checkpoints
            goals = replace(goals, overage=goals.overage + waste)
        level = goal_of(goals).need(self.gross)
        if isinstance(self.goal, FillRate):
            return np.where(self.problem.demand.whole, np.ceil(level - 1e-6), level) * ~self._is_unstocked
        return level

    @property
    def best_position(self) -> Floats:
        """Where a cycle costs least. That is below S if sales that are lost before the cycle are no cost of it."""
        return (
            self.level
            if self._lingering is None
            else np.where(self.may_expire, self.level, self._lingering.best_position)
        )

    @property
    def reviews_a_year(self) -> float:
        return float(self.problem.timeline.year / self.problem.schedule.review_period[0])

    @property
    def _is_unstocked(self) -> Flags:
        return self.goals.by_fill_rate & (self.goals.level <= UNSTOCKED)

    @property
    def _owed(self) -> Floats:
        """What backorders and customer orders alone require."""
        certain = replace(self.scenarios, totals=np.zeros_like(self.scenarios.totals), sale_sizes=None)
        return np.asarray(Requirements.net_of(self.problem.stock, certain, self.problem.schedule).peaks.max(axis=1))

    @cached_property
    def _corrected(self) -> Goals:
        return replace(self.goals, overage=self.goals.overage * np.where(self.may_expire, 1, self.holding_factor))

    @property
    def may_expire(self) -> Flags:
        return np.zeros(len(self.problem), dtype=bool) if self._expiry is None else self._expiry.at_risk

    @cached_property
    def _expiry(self) -> Expiry | None:
        if not (self.weighs_expiry and isinstance(self.goal, Costs) and (self.problem.life < KEEPS).any()):
            return None
        return Expiry.of(self.problem, self.net, self.goal)

    def _later_cost(self, quantities: Floats) -> Floats:
        lingering = self._lingering_cost(quantities)
        return (
            lingering
            if self._expiry is None
            else np.where(self.may_expire[:, None], self._expiry.at(quantities), lingering)
        )

    def _lingering_cost(self, quantities: Floats) -> Floats:
        if self._lingering is None:
            return np.zeros_like(quantities)
        # Sales that are lost before the order arrives leave it less to cover, as more stock would.
        position = self.gross.at_end - self.net.at_end
        return self._lingering.grid.interpolate(self._lingering.cost, position[:, None] + quantities)

    @cached_property
    def _lingering(self) -> Lingering | None:
        if not (isinstance(self.goal, Costs) and self.net.lost) or self.may_expire.all():
            return None
        level = goal_of(self._corrected).need(self.gross)
        highest = level + np.maximum(level, self.problem.purchasing.lots.least)
        grid = Grid(np.zeros(len(highest)), Grid.spacing_for(highest, self.problem.demand.whole))
        return Lingering.of(self.gross, self.goal, grid, self.reviews_a_year)
