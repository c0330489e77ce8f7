"""What each quantity on an order line costs in all, and the best one for a line alone.

Up to the base-stock order, the cost is that of the replenishment cycle along its own paths. Beyond it, each unit has
the marginal cost of its place in the surplus, behind whatever is there already or will have come when it is needed.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Floats
from app.engine.inventory.order_cycles import OrderCycle
from app.engine.inventory.policies.base_stock import BaseStock
from app.engine.inventory.policies.goals import Costs
from app.engine.inventory.policies.grid import NODES, Grid
from app.engine.inventory.policies.lot_sizing import LotSizing
from app.engine.terms.purchasing import Purchasing

BRIDGING_DEVIATIONS = 2
"""A lot lasts until a large receipt with this margin, as a second order costs far more than a few spare units."""


@dataclass(frozen=True)
class LineCosts(ByRow):
    """Only differences between quantities count."""

    purchasing: Purchasing
    usual_price: Floats
    """What later orders will pay. A unit that is bought now saves that."""
    base_quantity: Floats
    less_grid: Grid
    less: Floats
    """Items × nodes, from no order up to the base quantity."""
    more_grid: Grid
    more: Floats
    """What each larger quantity adds to that."""
    curvature: Floats

    @classmethod
    def of(cls, review: BaseStock, base: BaseStock, cycle: OrderCycle, sizing: LotSizing | None, floor: Floats) -> Self:
        """`base` covers the order cycle, and `review` only the review period. A lot is counted from the `floor`.

        Without `sizing`, a surplus is charged for only this cycle.
        """
        purchasing, quantity = base.problem.purchasing, np.maximum(base.quantity, review.quantity)
        less_grid = Grid(np.zeros(len(quantity)), np.maximum(quantity, 1e-9) / (NODES - 1))
        less = (
            _of_cycle(less_grid, base) if isinstance(base.goal, Costs) else _of_promise(less_grid, review, base, cycle)
        )
        if sizing is None:
            more_grid = Grid(quantity, np.ones(len(quantity)))
            more = (cycle.usual.holding * cycle.length)[:, None] * np.arange(NODES)
            no_curvature = np.zeros(len(quantity))
            return cls(purchasing, cycle.usual.price, quantity, less_grid, less, more_grid, more, no_curvature)

        surplus = _surplus(quantity, base, np.minimum(floor, base.best_position))
        more_grid = Grid(quantity - surplus % sizing.grid.spacing, sizing.grid.spacing)
        alone = (more_grid.positions[:, 1:] + more_grid.positions[:, :-1]) / 2 + (surplus - quantity)[:, None]
        places = _behind_receipts(alone, base)
        more = sizing.cost_of_units(places)
        costs = cls(purchasing, cycle.usual.price, quantity, less_grid, less, more_grid, more, sizing.curvature)
        if isinstance(base.goal, Costs):
            later = sizing.grid.interpolate(sizing.later, (surplus - quantity)[:, None] + less_grid.positions)
            # The base stock does not answer for later cycles, but it may save them an order.
            less += np.clip(later - later[:, -1:], 0, purchasing.order_cost[:, None])
            if places is not alone:
                # A receipt that is small beside a lot saves no order by itself, so its saving too takes this one.
                share_of_lot = np.minimum((places - alone)[:, -1] / np.maximum(cycle.usual.quantity, 1e-30), 1)
                saving = replace(costs, more=sizing.cost_of_units(alone)).best()[1] - costs.best()[1]
                less[:, 0] += (1 - share_of_lot) * saving
        return costs

    def at(self, quantities: Floats) -> Floats:
        """For items × options."""
        base, purchasing = self.base_quantity[:, None], self.purchasing
        less = self.less_grid.interpolate(self.less, np.minimum(quantities, base))
        more = self.more_grid.interpolate(self.more, np.maximum(quantities, base))
        beyond = np.maximum(quantities - self.more_grid.highest[:, None], 0)
        more += self.curvature[:, None] * beyond**2 / 2 - self.more_grid.interpolate(self.more, base)
        premium = (purchasing.price_of(quantities) - self.usual_price[:, None]) * quantities
        return np.asarray(less + more + premium + purchasing.order_cost[:, None] * (quantities > 0))

    def best(self) -> tuple[Floats, Floats]:
        """The cheapest order of at least the base quantity, and what it saves against none."""
        purchasing, lots, nodes = self.purchasing, self.purchasing.lots, self.more_grid.positions
        rows = np.arange(len(nodes))
        options = []
        for start, price in zip(purchasing.break_quantity.T, purchasing.price.T, strict=True):
            cheapest = nodes[rows, (self.more + (price - self.usual_price)[:, None] * nodes).argmin(axis=1)]
            least = lots.at_least(np.maximum(start, self.base_quantity))
            options += [least, np.maximum(lots.at_most(cheapest), least), np.maximum(lots.at_least(cheapest), least)]
        quantities = np.column_stack([np.zeros(len(rows)), *options])
        costs = self.at(quantities)
        choice = 1 + costs[:, 1:].argmin(axis=1)
        return quantities[rows, choice], costs[:, 0] - costs[rows, choice]


def implied_shortage_cost(base: BaseStock, cycle: OrderCycle) -> Floats:
    """The cost of a lost sale at which a level α would be best, for an order that lasts as long as the usual one."""
    return np.asarray(cycle.usual.holding * cycle.interval * base.goals.underage)


def _of_cycle(grid: Grid, base: BaseStock) -> Floats:
    cost = base.cost(grid)
    missing = np.minimum(base.need, grid.highest)[:, None] - grid.positions
    return np.where(missing > 0, np.maximum(cost, cost[:, -1:] + base.least_slope[:, None] * missing), cost)


def _of_promise(grid: Grid, review: BaseStock, base: BaseStock, cycle: OrderCycle) -> Floats:
    """The promise until the next review comes before any saving on lots: a unit short of it costs c·α / (1 − α)."""
    peaks = base.net.peaks[:, :, None]
    short = grid.shortage(peaks)
    at_once = short if review is base else grid.shortage(review.net.peaks[:, :, None])
    broken = np.maximum(at_once - grid.interpolate(at_once, review.quantity[:, None]), 0)
    holding = (cycle.usual.holding * cycle.length)[:, None] * (short + grid.positions - peaks.mean(axis=1))
    shortage = implied_shortage_cost(base, cycle)[:, None] * (short - short[:, -1:])
    return np.asarray(holding + shortage + base.goals.in_money(cycle.usual.price).underage[:, None] * broken)


def _surplus(quantity: Floats, base: BaseStock, floor: Floats) -> Floats:
    """What an order leaves beyond the need: by rounding, by stock that is ample, and by receipts within its cycle."""
    problem, schedule, pipeline = base.problem, base.problem.schedule, base.problem.stock.pipeline
    steps = np.arange(pipeline.shape[1])
    late = pipeline * ((schedule.longest_lead_time[:, None] < steps) & (steps < schedule.protection_period[:, None]))
    safety_stock = floor - base.gross.at_end
    if late.any():
        base = replace(base, problem=replace(problem, stock=replace(problem.stock, pipeline=pipeline - late)))
    ample = np.maximum(base.need - base.net.at_end - safety_stock, 0)
    return np.asarray(np.maximum(quantity + late.sum(axis=1) - base.need, 0) + ample)


def _behind_receipts(surplus: Floats, base: BaseStock) -> Floats:
    """These places in the surplus, each moved up by the receipts after the cycle that come before it is needed."""
    problem, ends = base.problem, base.problem.schedule.protection_period
    receipts = problem.stock.pipeline * (np.arange(problem.stock.pipeline.shape[1]) >= ends[:, None])
    if not receipts.any():
        return surplus
    mean = problem.demand.mean(receipts.shape[1] + int(ends.max()))
    dispersion = base.gross.total_demand.var(axis=1) / np.maximum(base.gross.mean_demand, 1e-30)
    for step in np.flatnonzero(receipts.any(axis=0)).tolist():
        before = np.maximum(mean[:, step] - mean[np.arange(len(ends)), ends], 0)
        bridge = before + BRIDGING_DEVIATIONS * np.sqrt(dispersion * before)
        surplus = surplus + receipts[:, step, None] * (surplus >= bridge[:, None])
    return surplus
