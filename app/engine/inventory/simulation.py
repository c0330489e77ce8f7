"""Simulates an ordering policy under periodic review against given demand."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.network import Network
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.stock import Stock
from app.engine.work import checkpoint

Policy = Callable[[int, Stock], Floats]
"""What to order before a step, counted from 0, given the stock at that moment."""


@dataclass(frozen=True)
class Trajectory:
    """What happened, as items × steps."""

    demand: Floats
    leftover: Floats
    """The stock at the step's end."""
    shortage: Floats
    """The units lost in the step, or on backorder at its end."""
    waste: Floats
    ordered: Floats
    final_stock: Stock

    @property
    def unserved(self) -> Floats:
        """The part of each step's own demand that was not met from stock."""
        return np.minimum(self.shortage, self.demand)


def simulate(
    policy: Policy, schedule: Schedule, stock: Stock, demand: Floats, network: Network | None = None
) -> Trajectory:
    """In each step, an order is placed if a review is due, then receipts arrive, and then demand is met.

    A lead time is drawn for each shipment, the same way for every policy. A policy is not told the draws: it sees each
    open order at the date that it can expect, given the order's age.
    In a `network`, an order leaves its sources at once, and an unstocked kit sells last, from what its parts have left.
    A base stock of 10 with a lead time of 1, under lost sales:

    >>> schedule, stock = Schedule.fixed(1, lead_time=1, review_period=1), Stock.empty(1, lost=True)
    >>> trajectory = simulate(lambda _, now: 10 - now.inventory_position, schedule, stock, np.full((1, 3), 4.0))
    >>> trajectory.shortage.tolist(), trajectory.leftover.tolist()
    ([[4.0, 0.0, 0.0]], [[0.0, 6.0, 2.0]])
    """
    items, steps = demand.shape
    leftover, shortage, waste, ordered = np.zeros((4, items, steps))
    draws = np.random.default_rng(0).random((schedule.shipment.max() + 1, steps))
    lead_times, reviews = schedule.lead_times(draws[schedule.shipment]), schedule.reviews(steps)
    waits = _expected_waits(schedule) if schedule.is_random.any() else None
    scheduled, newest = stock.pipeline, _taking_the_newest(stock, demand)

    def as_seen(stock: Stock, step: int) -> Stock:
        if waits is None:
            return stock
        pipeline = np.pad(scheduled[:, step:], ((0, 0), (0, waits.shape[1])))
        placed = np.arange(max(step - int(lead_times.max()), 0), step)
        is_open, age = placed + lead_times[:, placed] >= step, np.minimum(step - placed, waits.shape[1] - 1)
        np.add.at(pipeline, (np.arange(items)[:, None], waits[:, age]), ordered[:, placed] * is_open)
        return replace(stock, pipeline=pipeline)

    for step in range(steps):
        checkpoint()
        is_reviewed = reviews[:, step]
        if is_reviewed.any():
            ordered[:, step] = policy(step, as_seen(stock, step)) * is_reviewed
            stock = stock.with_order(ordered[:, step], lead_times[:, step])
            if network is not None:
                stock = _drawn_on(stock, network.drawn(ordered[:, step]))
        stock, shortage[:, step], waste[:, step] = stock.step(demand[:, step], newest[:, step])
        if network is not None and not network.is_stocked.all():
            stock = _after_picking(stock, network, shortage[:, step])
        leftover[:, step] = np.maximum(stock.on_hand, 0)
    return Trajectory(demand, leftover, shortage, waste, ordered, as_seen(stock, steps))


def _drawn_on(stock: Stock, drawn: Floats) -> Stock:
    """From the receipts of this step as well."""
    pipeline = stock.pipeline.copy()
    pipeline[:, 0] = 0
    return replace(stock, on_hand=stock.supplied(1)[:, 1] - drawn, pipeline=pipeline)


def _after_picking(stock: Stock, network: Network, shortage: Floats) -> Stock:
    """It lowers the `shortage` of unstocked kits by what their parts can make, one kit after another."""
    on_hand, links = stock.on_hand.copy(), network.supplies
    for kit in np.flatnonzero(~network.is_stocked & (shortage > 0)).tolist():
        parts = links.where(links.receiver == kit)
        most = np.maximum(on_hand[parts.source] / parts.quantity, 0).min()
        picked = min(shortage[kit], np.floor(most) if shortage[kit] % 1 == 0 else most)
        on_hand[parts.source] -= picked * parts.quantity
        on_hand[kit] += picked * ~stock.lost[kit]
        shortage[kit] -= picked
    return replace(stock, on_hand=on_hand)


def _taking_the_newest(stock: Stock, demand: Floats) -> Floats:
    """Of whole units, it is the next whole number on the way to its share."""
    if stock.shelf is None:
        return demand
    total = demand.cumsum(axis=1) * stock.shelf.newest_first[:, None]
    is_whole = (demand % 1 == 0).all(axis=1, keepdims=True)
    return np.asarray(np.diff(np.where(is_whole, np.rint(total), total), prepend=0))


def _expected_waits(schedule: Schedule) -> Ints:
    """Items × ages: E(L − age | L ≥ age), rounded."""
    chances, ages = schedule.lead_time, np.arange(schedule.lead_time.shape[1])
    chance, moment = (np.cumsum(one[:, ::-1], axis=1)[:, ::-1] for one in (chances, chances * ages))
    return np.maximum(np.rint(moment / np.maximum(chance, 1e-300) - ages), 0).astype(np.int64)
