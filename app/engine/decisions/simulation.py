"""Simulates an ordering policy under periodic review against given demand, and measures how it did."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.decisions.costs import CarryingCosts
from app.engine.decisions.supply import Supply

LEAD_TIME_DRAWS = 101

Policy = Callable[[int, Supply], Floats]
"""What to order before a period, counted from 0, given the supply at that moment."""


@dataclass(frozen=True)
class Trajectory:
    """What happened, as items × periods."""

    demand: Floats
    leftover: Floats
    """The stock at the period's end."""
    shortage: Floats
    """The units lost in the period, or on backorder at its end."""
    unserved: Floats
    """The part of the period's own demand that was not met from stock."""
    final_supply: Supply


@dataclass(frozen=True)
class RealisedPerformance:
    cost: float | None
    service_level: float
    """The share of review cycles without a shortage."""
    fill_rate: float
    mean_stock: float
    """Of all items together, at a period's end."""


def simulate(policy: Policy, supply: Supply, demand: Floats) -> Trajectory:
    """In each period, an order is placed if a review is due, then receipts arrive, and then demand is met.

    All items are reviewed in the first period. Lead times are drawn the same way for every policy.
    A base stock of 10 with a lead time of 1, under lost sales:

    >>> supply = Supply.steady(1, lead_time=1, review_period=1, lost=True)
    >>> trajectory = simulate(lambda _, now: 10 - now.inventory_position, supply, np.full((1, 3), 4.0))
    >>> trajectory.shortage.tolist(), trajectory.leftover.tolist()
    ([[4.0, 0.0, 0.0]], [[0.0, 6.0, 2.0]])
    """
    items, periods = demand.shape
    rows = np.arange(items)
    leftover, shortage, unserved = np.zeros((3, items, periods))
    lead_times = np.broadcast_to(supply.lead_times(LEAD_TIME_DRAWS), (items, LEAD_TIME_DRAWS))
    on_hand = supply.on_hand
    missing_periods = max(supply.lead_time.shape[1] - supply.on_order.shape[1], 0)
    on_order = np.pad(supply.on_order, ((0, 0), (0, missing_periods)))
    for period in range(periods):
        is_reviewed = period % supply.review_period == 0
        if is_reviewed.any():
            quantity = policy(period, replace(supply, on_hand=on_hand, on_order=on_order.copy()))
            lead_time = lead_times[rows, (rows + period) % LEAD_TIME_DRAWS]
            on_order[rows, lead_time] += quantity * is_reviewed
        net_stock = on_hand + on_order[:, 0] - demand[:, period]
        leftover[:, period] = np.maximum(net_stock, 0)
        shortage[:, period] = np.maximum(-net_stock, 0)
        unserved[:, period] = np.minimum(shortage[:, period], demand[:, period])
        on_hand = np.where(supply.lost, leftover[:, period], net_stock)
        on_order = np.pad(on_order[:, 1:], ((0, 0), (0, 1)))
    return Trajectory(demand, leftover, shortage, unserved, replace(supply, on_hand=on_hand, on_order=on_order))


def realised_performance(
    trajectory: Trajectory, counted: Flags, first_arrival: int, review_period: int, costs: CarryingCosts | None
) -> RealisedPerformance:
    """Over the `counted` items and periods. Review cycles start at period `first_arrival`, counted from 0."""
    demand = float(trajectory.demand[counted].sum())
    leftover = float(trajectory.leftover[counted].sum())
    shortage = float(trajectory.shortage[counted].sum())
    unserved = float(trajectory.unserved[counted].sum())

    periods = counted.shape[1]
    cycle_starts = np.arange(first_arrival, periods, review_period)
    cycles = np.logical_or.reduceat(counted, cycle_starts, axis=1)
    short_cycles = np.logical_or.reduceat(counted & (trajectory.shortage > 1e-9), cycle_starts, axis=1)
    return RealisedPerformance(
        cost=None if costs is None else costs.shortage * shortage + costs.holding * leftover,
        service_level=1 - float(short_cycles.sum() / max(cycles.sum(), 1)),
        fill_rate=1 - unserved / demand if demand else 1.0,
        mean_stock=leftover / (periods - first_arrival),
    )
