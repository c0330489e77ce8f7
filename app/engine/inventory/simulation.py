"""Simulates an ordering policy under periodic review against given demand."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.supply import Supply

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
    ordered: Floats
    final_supply: Supply


def simulate(policy: Policy, supply: Supply, demand: Floats) -> Trajectory:
    """In each period, an order is placed if a review is due, then receipts arrive, and then demand is met.

    All items are reviewed in the first period. Lead times are drawn for each order, the same way for every policy.
    A policy is not told the draws: it sees each open order at the date that it can expect, given the order's age.
    A base stock of 10 with a lead time of 1, under lost sales:

    >>> supply = Supply.steady(1, lead_time=1, review_period=1, lost=True)
    >>> trajectory = simulate(lambda _, now: 10 - now.inventory_position, supply, np.full((1, 3), 4.0))
    >>> trajectory.shortage.tolist(), trajectory.leftover.tolist()
    ([[4.0, 0.0, 0.0]], [[0.0, 6.0, 2.0]])
    """
    items, periods = demand.shape
    rows = np.arange(items)
    leftover, shortage, unserved, ordered = np.zeros((4, items, periods))
    lead_times = supply.lead_time_quantiles(np.random.default_rng(0).random((items, periods)))
    on_hand = supply.on_hand
    width = max(supply.lead_time.shape[1], supply.on_order.shape[1])
    scheduled = np.pad(supply.on_order, ((0, 0), (0, periods + width - supply.on_order.shape[1])))
    receipts = scheduled.copy()
    waits = _expected_waits(supply) if supply.is_random.any() else None

    def known_supply(period: int) -> Supply:
        if waits is None:
            return replace(supply, on_hand=on_hand, on_order=receipts[:, period : period + width].copy())
        on_order = scheduled[:, period : period + width].copy()
        placed = np.arange(max(period - waits.shape[1] + 1, 0), period)
        is_open = placed + lead_times[:, placed] >= period
        np.add.at(on_order, (rows[:, None], waits[:, period - placed]), ordered[:, placed] * is_open)
        return replace(supply, on_hand=on_hand, on_order=on_order)

    for period in range(periods):
        is_reviewed = period % supply.review_period == 0
        if is_reviewed.any():
            ordered[:, period] = policy(period, known_supply(period)) * is_reviewed
            receipts[rows, period + lead_times[:, period]] += ordered[:, period]
        net_stock = on_hand + receipts[:, period] - demand[:, period]
        leftover[:, period] = np.maximum(net_stock, 0)
        shortage[:, period] = np.maximum(-net_stock, 0)
        unserved[:, period] = np.minimum(shortage[:, period], demand[:, period])
        on_hand = np.where(supply.lost, leftover[:, period], net_stock)
    return Trajectory(demand, leftover, shortage, unserved, ordered, known_supply(periods))


def _expected_waits(supply: Supply) -> Ints:
    """Items × ages: E(L − age | L ≥ age), rounded."""
    ages = np.arange(supply.lead_time.shape[1])
    chance, moment = (np.cumsum(one[:, ::-1], axis=1)[:, ::-1] for one in (supply.lead_time, supply.lead_time * ages))
    return np.maximum(np.rint(moment / np.maximum(chance, 1e-300) - ages), 0).astype(np.int64)
