"""How a simulated policy did."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.problem import Problem
from app.engine.inventory.simulation import Trajectory
from app.engine.terms.purchasing import NO_SUPPLIER


@dataclass(frozen=True)
class RealisedPerformance:
    cost: float | None
    """Of shortage, holding, waste, ordering, and paying above the lowest price. None unless all goals have costs."""
    service_level: float
    """The share of review cycles without a shortage."""
    fill_rate: float
    stock: float
    """The mean of all items together, at a period's end."""
    stock_value: float
    """At the mean price that each item was bought for."""
    waste: float
    """The units thrown away."""
    lines: int
    orders: int
    """A supplier's lines of one review are one order, and a line without a supplier is one too."""


def distance_from_goal(problem: Problem, trajectory: Trajectory, counted: Flags) -> Floats:
    """For each item: its cost, or by how much it missed its level. A step stands in for a review cycle."""
    goals, unserved = problem.goals, trajectory.unserved * counted
    short_cycles = (unserved > 1e-9).sum(axis=1) * problem.schedule.review_period / np.maximum(counted.sum(axis=1), 1)
    short_share = unserved.sum(axis=1) / np.maximum((trajectory.demand * counted).sum(axis=1), 1e-30)
    missed = np.maximum(np.where(goals.by_fill_rate, short_share, short_cycles) - (1 - goals.level), 0)
    return np.where(goals.by_cost, _stock_costs(problem, trajectory, counted), missed)


def _stock_costs(problem: Problem, trajectory: Trajectory, counted: Flags) -> Floats:
    """Each item's of shortage, holding and waste."""
    goals, stock, period_length = problem.goals, problem.stock, problem.timeline.period_length
    shortage, leftover, waste = (
        (one * counted).sum(axis=1) for one in (trajectory.shortage, trajectory.leftover, trajectory.waste)
    )
    cost = goals.underage * shortage / np.where(stock.lost, 1, period_length) + goals.overage * leftover / period_length
    return np.asarray(cost if stock.shelf is None else cost + stock.shelf.waste_cost * waste)


def realised_performance(
    problem: Problem, trajectory: Trajectory, counted: Flags, sells: Flags | None = None
) -> RealisedPerformance:
    """Over the `counted` items and steps. An item's review cycles start when its first order has surely arrived.

    The service level is that of the items that `sell`, by default all.
    """
    items, steps = counted.shape
    goals, purchasing, supplier = problem.goals, problem.purchasing, problem.purchasing.supplier
    first_arrival = problem.schedule.longest_lead_time

    def total(values: Floats) -> Floats:
        return np.asarray((values * counted).sum(axis=1))

    item, review = np.nonzero(problem.schedule.reviews(steps))
    arrival = review + problem.schedule.lead_times(np.ones((items, steps)))[item, review]
    starts_cycle = np.zeros((items, steps + 1), dtype=bool)
    starts_cycle[item, np.minimum(arrival, steps)] = True
    cycle = starts_cycle[:, :steps].cumsum(axis=1) + (steps + 1) * np.arange(items)[:, None]
    cycles = len(np.unique(cycle[counted if sells is None else counted & sells[:, None]]))
    short_cycles = len(np.unique(cycle[counted & (trajectory.shortage > 1e-9)]))
    demand = float(total(trajectory.demand).sum())
    stock = total(trajectory.leftover) / np.maximum(steps - first_arrival, 1)

    members = np.asarray(counted.any(axis=1))
    is_ordered = (trajectory.ordered > 0) & members[:, None]
    item, step = np.nonzero(is_ordered & (supplier.number != NO_SUPPLIER)[:, None])
    _, first_lines = np.unique(supplier.number[item] * steps + step, return_index=True)
    units, spent = trajectory.ordered.sum(axis=1), purchasing.value_of(trajectory.ordered).sum(axis=1)
    price = np.where(units > 0, spent / np.maximum(units, 1e-30), purchasing.price[:, 0])

    premium = spent - units * purchasing.price[:, -1]
    item_costs = _stock_costs(problem, trajectory, counted) + premium + purchasing.order_cost * is_ordered.sum(axis=1)
    cost = float(item_costs[members].sum() + supplier.order_cost[item[first_lines]].sum())
    return RealisedPerformance(
        cost=cost if goals.by_cost[members].all() else None,
        service_level=1 - short_cycles / max(cycles, 1),
        fill_rate=1 - float(total(trajectory.unserved).sum()) / demand if demand else 1.0,
        stock=float(stock.sum()),
        stock_value=float(stock @ price),
        waste=float(total(trajectory.waste).sum()),
        lines=int(is_ordered.sum()),
        orders=int(is_ordered.sum()) - len(item) + len(first_lines),
    )
