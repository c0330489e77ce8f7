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
    """Of shortage, holding, ordering, and paying above the lowest price. None unless every item's goal has costs."""
    service_level: float
    """The share of review cycles without a shortage."""
    fill_rate: float
    stock: float
    """The mean of all items together, at a period's end."""
    stock_value: float
    """At the mean price that each item was bought for."""
    lines: int
    orders: int
    """A supplier's lines of one review are one order, and a line without a supplier is one too."""


def realised_performance(problem: Problem, trajectory: Trajectory, counted: Flags) -> RealisedPerformance:
    """Over the `counted` items and steps. An item's review cycles start when its first order has surely arrived."""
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
    cycles = len(np.unique(cycle[counted]))
    short_cycles = len(np.unique(cycle[counted & (trajectory.shortage > 1e-9)]))
    demand = float(total(trajectory.demand).sum())
    stock = total(trajectory.leftover) / np.maximum(steps - first_arrival, 1)

    members = np.asarray(counted.any(axis=1))
    is_ordered = (trajectory.ordered > 0) & members[:, None]
    item, step = np.nonzero(is_ordered & (supplier.number != NO_SUPPLIER)[:, None])
    _, first_lines = np.unique(supplier.number[item] * steps + step, return_index=True)
    units, spent = trajectory.ordered.sum(axis=1), purchasing.value_of(trajectory.ordered).sum(axis=1)
    price = np.where(units > 0, spent / np.maximum(units, 1e-30), purchasing.price[:, 0])

    period_length = problem.timeline.period_length
    shortage_cost = goals.underage * total(trajectory.shortage) / np.where(problem.stock.lost, 1, period_length)
    holding_cost = goals.overage * total(trajectory.leftover) / period_length
    premium = spent - units * purchasing.price[:, -1]
    item_costs = shortage_cost + holding_cost + premium + purchasing.order_cost * is_ordered.sum(axis=1)
    cost = float(item_costs[members].sum() + supplier.order_cost[item[first_lines]].sum())
    return RealisedPerformance(
        cost=cost if goals.by_cost[members].all() else None,
        service_level=1 - short_cycles / max(cycles, 1),
        fill_rate=1 - float(total(trajectory.unserved).sum()) / demand if demand else 1.0,
        stock=float(stock.sum()),
        stock_value=float(stock @ price),
        lines=int(is_ordered.sum()),
        orders=int(is_ordered.sum()) - len(item) + len(first_lines),
    )
