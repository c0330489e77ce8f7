"""What a buyer wants to know of an item beside its order: how long its stock lasts, and whether there is too much."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.plan import Plan
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import KEEPS
from app.engine.records import in_blocks

BLOCK_STEPS = 200_000


@dataclass(frozen=True)
class Outlook:
    """Times are in steps from today."""

    cover: Floats
    """How long the stock on hand lasts at mean demand. Infinite if there is none."""
    stockout: Floats
    """The step in which median demand first exceeds stock and open orders. Infinite if not within the horizon."""
    shortfall: Floats
    """If that is before an order can help: the mean demand that goes unmet until then. Otherwise 0."""
    excess: Floats
    """The inventory position above the level to order up to, if that is more than lots and chance explain."""
    is_dead: Flags
    """Whether it has stopped selling, and is neither ordered nor short. Its whole position is then excess."""


def outlook(problem: Problem, plan: Plan, order_up_to: Floats, safety_stock: Floats, is_dormant: Flags) -> Outlook:
    def look(rows: slice) -> Outlook:
        block = problem.take(np.arange(len(problem))[rows])
        return _outlook(block, plan.today[rows], order_up_to[rows], safety_stock[rows], is_dormant[rows])

    return in_blocks(look, len(problem), BLOCK_STEPS // problem.timeline.steps_left + 1)


def _outlook(
    problem: Problem, quantity: Floats, order_up_to: Floats, safety_stock: Floats, is_dormant: Flags
) -> Outlook:
    schedule, stock, whole = problem.schedule, problem.stock, problem.demand.whole
    steps, rows = problem.timeline.steps_left, np.arange(len(problem))
    mean, median = problem.demand.mean(), problem.demand.median()
    deficit, _ = stock.deficits(np.stack([mean, median], axis=1))
    runs_out = deficit[:, 1, 1:] > np.where(whole, 0.5, 1e-9)[:, None]
    stockout = np.where(runs_out.any(axis=1), runs_out.argmax(axis=1), np.inf)
    helped = np.minimum(schedule.usual_lead_time + schedule.review_period * (quantity == 0), steps)
    shortfall = np.maximum(np.maximum.accumulate(deficit.max(axis=1), axis=1)[rows, helped] * (stockout < helped), 0)

    on_hand = np.maximum(stock.on_hand, 0)
    covered = (mean[:, 1:] <= on_hand[:, None]).sum(axis=1)
    next_demand = mean[rows, np.minimum(covered + 1, steps)] - mean[rows, covered]
    rate = np.where(covered < steps, next_demand, mean[:, -1] / steps)
    rest = np.divide(on_hand - mean[rows, covered], rate, out=np.full(len(rows), np.inf), where=rate > 1e-9)
    cover = np.where(on_hand > 0, covered + rest, 0)
    if stock.shelf is not None:
        end = stock.batches(0).end.max(axis=1, initial=0)
        cover = np.where(end < KEEPS, np.minimum(cover, end), cover)

    # A season or a customer order that is coming makes no excess of the stock that waits for it.
    later = np.minimum(np.arange(steps + 1) + schedule.protection_period[:, None], steps)
    busiest = (np.take_along_axis(mean, later, axis=1) - mean).max(axis=1)
    # A slow item's level is nearly all safety stock, which each sale can halve or double.
    allowance = np.max([problem.purchasing.lots.least, busiest, safety_stock], axis=0)
    surplus = stock.inventory_position - np.maximum(order_up_to, 0)
    if (applies := schedule.days.applies).any():
        # Nor does a closure that a later order would have to cover.
        surplus -= applies * mean[:, -1] / steps * np.maximum(schedule.longest_wait(steps) - schedule.review_period, 0)
    excess = np.where(whole, np.floor(surplus), surplus) * (surplus > allowance) * (quantity == 0)

    is_dead = is_dormant & (quantity == 0) & (shortfall == 0)
    excess = np.where(is_dead, np.maximum(stock.inventory_position, 0), excess)
    return Outlook(np.where(is_dead, np.inf, cover), stockout, shortfall, excess, is_dead)
