"""How a simulated policy did."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.purchasing import NO_SUPPLIER, Purchasing
from app.engine.inventory.simulation import Trajectory
from app.engine.inventory.supply import Supply
from app.engine.newsvendor.goals import Goals


@dataclass(frozen=True)
class RealisedPerformance:
    cost: float | None
    """Of shortage, holding and ordering. None unless every item's goal has costs."""
    service_level: float
    """The share of review cycles without a shortage."""
    fill_rate: float
    mean_stock: float
    """Of all items together, at a period's end."""
    mean_stock_value: float
    """At the mean price that each item was bought for."""
    lines: int
    orders: int
    """A supplier's lines of one review are one order, and a line without a supplier is one too."""


def realised_performance(
    trajectory: Trajectory, counted: Flags, supply: Supply, goals: Goals, purchasing: Purchasing, period_length: float
) -> RealisedPerformance:
    """Over the `counted` items and steps. An item's review cycles start when its first order has surely arrived."""
    items, steps = counted.shape
    first_arrival = supply.longest_lead_time

    def total(values: Floats) -> Floats:
        return np.asarray((values * counted).sum(axis=1))

    cycle = (np.arange(steps) - first_arrival[:, None]) // supply.review_period[:, None]
    cycle += steps * np.arange(items)[:, None]
    cycles = len(np.unique(cycle[counted]))
    short_cycles = len(np.unique(cycle[counted & (trajectory.shortage > 1e-9)]))
    demand = float(total(trajectory.demand).sum())
    stock = total(trajectory.leftover) / np.maximum(steps - first_arrival, 1)

    lines = purchasing.lines
    members = np.asarray(counted.any(axis=1))
    is_ordered = (trajectory.ordered > 0) & members[:, None]
    item, step = np.nonzero(is_ordered & (lines.supplier != NO_SUPPLIER)[:, None])
    joint_orders = np.unique(lines.supplier[item] * steps + step) // steps
    units = trajectory.ordered.sum(axis=1)
    price = np.where(
        units > 0, lines.value_of(trajectory.ordered).sum(axis=1) / np.maximum(units, 1e-30), lines.price[:, 0]
    )

    shortage_cost = goals.underage * total(trajectory.shortage) / np.where(supply.lost, 1, period_length)
    holding_cost = goals.overage * total(trajectory.leftover) / period_length
    item_costs = shortage_cost + holding_cost + lines.order_cost * is_ordered.sum(axis=1)
    cost = float(item_costs[members].sum() + purchasing.suppliers.order_cost[joint_orders].sum())
    return RealisedPerformance(
        cost=None if np.isnan(cost) else cost,
        service_level=1 - short_cycles / max(cycles, 1),
        fill_rate=1 - float(total(trajectory.unserved).sum()) / demand if demand else 1.0,
        mean_stock=float(stock.sum()),
        mean_stock_value=float(stock @ price),
        lines=int(is_ordered.sum()),
        orders=int(is_ordered.sum()) - len(item) + len(joint_orders),
    )
