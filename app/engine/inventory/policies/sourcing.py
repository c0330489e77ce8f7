"""What an item's demand would cost from each of its offers. Each offer is a line of one problem.

    cost = T · (price · d + K · d / Q + h · (Q / 2 + safety stock) + steady shortage) + what only today costs

for the demand d of a step and the offer's usual order Q. T is the longest protection period among the item's offers.
Only today has the shortage before a first order can arrive, and any part of Q that the item will never sell.
With a shelf life, what the smallest order wastes counts too, as do the days on which a delivery has expired.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.order_cycles import UsualOrder
from app.engine.inventory.policies.policy import LinePolicy
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import KEEPS
from app.engine.terms.purchasing import Suppliers


@dataclass(frozen=True)
class OfferCosts:
    per_unit: Floats
    """The cost over T, for each unit of demand in it. Without demand, the price."""
    missed: Floats
    """The mean demand that goes unmet before an order from this offer can arrive."""
    arrival: Ints


def offer_costs(problem: Problem, item: Ints, sharing: Floats) -> OfferCosts:
    """`item` numbers each line's. A supplier's order cost and minimum are borne by the lines `sharing` it."""
    problem = _on_their_own(problem, sharing)
    schedule, goals, rate = problem.schedule, problem.goals, problem.demand.rate
    usual, lost = UsualOrder.of(problem), problem.stock.lost
    safety_stock, shortage = np.empty((2, len(problem)))
    for rows, (own_safety, own_shortage) in zip(*by_blocks(problem, _safety_and_shortage), strict=True):
        safety_stock[rows], shortage[rows] = own_safety, own_shortage
    shortage_cost = goals.underage * goals.by_cost
    quantity = np.maximum(usual.quantity, 1e-30)
    steady = (usual.price + problem.purchasing.order_cost / quantity) * rate
    steady += usual.holding * (quantity / 2 + safety_stock) + shortage_cost * shortage / schedule.review_period
    if (shelf := problem.stock.shelf) is not None:
        wasted = np.maximum(usual.smallest / shelf.life - rate, 0) * (shelf.life < KEEPS)
        unreached = rate * np.maximum(1 - shelf.life / schedule.at_its_longest().review_period, 0)
        steady += shelf.waste_cost * wasted + (usual.price + goals.in_money(usual.price).underage) * unreached

    arrival = np.minimum(
        schedule.usual_lead_time + schedule.review_period * ~schedule.is_open, problem.timeline.steps_left
    )
    deficits = np.maximum(problem.stock.deficits(problem.demand.mean()[:, None])[0][:, 0], 0)
    deficits *= np.arange(deficits.shape[1]) <= arrival[:, None]
    missed = deficits.max(axis=1)
    today = shortage_cost * np.where(lost, missed, deficits.sum(axis=1) / problem.timeline.period_length)
    today += usual.price * np.maximum(usual.smallest - np.maximum(problem.purchasing.sellable, 0), 0)

    span = np.zeros(item.max() + 1)
    np.maximum.at(span, item, schedule.protection_period)
    per_unit = (steady + today / span[item]) / np.maximum(rate, 1e-9)
    return OfferCosts(np.where(rate > 1e-9, per_unit, usual.price), missed, arrival)


def _on_their_own(problem: Problem, sharing: Floats) -> Problem:
    purchasing, supplier = problem.purchasing, problem.purchasing.supplier
    least = supplier.min_value / sharing / np.maximum(purchasing.price[:, 0], 1e-30)
    lots = replace(purchasing.lots, minimum=np.clip(least, purchasing.lots.minimum, purchasing.lots.maximum))
    order_cost = purchasing.order_cost + supplier.order_cost / sharing
    alone = replace(purchasing, lots=lots, order_cost=order_cost, supplier=Suppliers.none(len(problem)))
    return replace(problem, purchasing=alone, budget=None)


def _safety_and_shortage(block: Block) -> tuple[Floats, Floats]:
    """At the base stock, and for one review period."""
    review = LinePolicy.of(block).review
    safety_stock = review.level - review.gross.net[:, :, -1].mean(axis=1)
    return np.maximum(safety_stock, 0), review.gross.shortage(review.level)
