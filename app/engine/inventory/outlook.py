"""What a buyer wants to know of an item beside its order: how long its stock lasts, and whether there is too much."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.engine.inventory.timeline import Timeline
from app.engine.lots import Lots
from app.engine.records import in_blocks

BLOCK_STEPS = 200_000


@dataclass(frozen=True)
class Outlook:
    """Times are in steps from today."""

    arrival: Floats
    """Of an order that is placed now, at the mean lead time."""
    cover: Floats
    """How long the stock on hand lasts at mean demand. Infinite if there is none."""
    stockout: Floats
    """The step in which median demand first exceeds stock and open orders. Infinite if not within the horizon."""
    shortfall: Floats
    """If that is before an order can help: the mean demand that goes unmet until then. Otherwise 0."""
    excess: Floats
    """The inventory position above the level to order up to, if that is more than lots and chance explain.

    Of an item that has stopped selling, it is the whole position.
    """


def outlook(
    demand: PlannedDemand,
    supply: Supply,
    lots: Lots,
    quantity: Floats,
    order_up_to: Floats,
    is_dormant: Flags,
    timeline: Timeline,
) -> Outlook:
    """On a `timeline` that may be finer than that of the demand and the supply."""

    def look(rows: slice) -> Outlook:
        own = supply.take(rows).refined(demand.timeline, timeline)
        ahead = _outlook(demand.take(rows), own, lots.take(rows), quantity[rows], order_up_to[rows], timeline)
        is_dead = is_dormant[rows] & (quantity[rows] == 0) & (ahead.shortfall == 0)
        excess = np.where(is_dead, np.maximum(own.inventory_position, 0), ahead.excess)
        return replace(ahead, excess=excess, cover=np.where(is_dead, np.inf, ahead.cover))

    return in_blocks(look, len(quantity), BLOCK_STEPS // timeline.steps_left + 1)


def _outlook(
    demand: PlannedDemand, supply: Supply, lots: Lots, quantity: Floats, order_up_to: Floats, timeline: Timeline
) -> Outlook:
    steps, rows, whole = timeline.steps_left, np.arange(len(quantity)), demand.forecast.whole
    mean, median = demand.mean(timeline), demand.median(timeline)
    supplied = supply.supplied(steps)
    runs_out = (median - supplied)[:, 1:] > np.where(whole, 0.5, 1e-9)[:, None]
    stockout = np.where(runs_out.any(axis=1), runs_out.argmax(axis=1), np.inf)
    arrival = np.rint(supply.mean_lead_time)
    helped = np.minimum(arrival + supply.review_period * (quantity == 0), steps).astype(np.int64)
    shortfall = np.maximum.accumulate(np.maximum(mean, median) - supplied, axis=1)[rows, helped] * (stockout < helped)

    on_hand = np.maximum(supply.on_hand, 0)
    covered = (mean[:, 1:] <= on_hand[:, None]).sum(axis=1)
    next_demand = mean[rows, np.minimum(covered + 1, steps)] - mean[rows, covered]
    rate = np.where(covered < steps, next_demand, mean[:, -1] / steps)
    rest = np.divide(on_hand - mean[rows, covered], rate, out=np.full(len(rows), np.inf), where=rate > 1e-9)
    cover = np.where(on_hand > 0, covered + rest, 0)

    # A season or a customer order that is coming makes no excess of the stock that waits for it.
    span = np.minimum(supply.protection_period, steps)
    later = np.minimum(np.arange(steps + 1) + span[:, None], steps)
    busiest = (np.take_along_axis(mean, later, axis=1) - mean).max(axis=1)
    allowance = np.maximum(np.maximum(lots.smallest, lots.pack), busiest)
    surplus = supply.inventory_position - np.maximum(order_up_to, 0)
    excess = np.where(whole, np.floor(surplus), surplus) * (surplus > allowance) * (quantity == 0)
    return Outlook(arrival, cover, stockout, np.maximum(shortfall, 0), excess)
