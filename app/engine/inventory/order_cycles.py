"""How much and how often each item is bought while its demand is steady."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import KEEPS

REVIEWS = np.unique(np.rint(1.08 ** np.arange(120))).astype(np.int64)
"""The numbers of reviews that are tried for a supplier's cycle."""


def economic_order_quantity(order_cost: Floats, demand: Floats, holding: Floats) -> Floats:
    """Q = √(2·K·d / h), for the demand d and the holding cost h of the same length of time."""
    return np.asarray(np.sqrt(2 * order_cost * demand / holding))


@dataclass(frozen=True)
class UsualOrder(ByRow):
    """The economic order quantity, with the price tier that is cheapest at steady demand."""

    quantity: Floats
    economic: Floats
    """What the order cost alone calls for."""
    break_quantity: Floats
    """The price break that it is raised to reach, or 0."""
    smallest: Floats
    """The least that the supplier sells at this price."""
    price: Floats
    holding: Floats
    """The cost of a unit for a step."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Each tier has its own Q, or the least that it allows. That costs c·d + K·d / Q + h·Q / 2 a step."""
        purchasing, holding, rate = problem.purchasing, problem.holding, problem.demand.rate[:, None]
        lots, breaks, order_cost = purchasing.lots, purchasing.break_quantity, purchasing.order_cost[:, None]
        smallest = np.column_stack([lots.at_least(np.maximum(start, lots.least)) for start in breaks.T])
        economic = economic_order_quantity(order_cost, rate, holding)
        in_time = np.where(problem.life < KEEPS, problem.demand.rate * problem.life, np.inf)
        quantity = np.maximum(np.minimum(economic, np.minimum(lots.maximum, in_time)[:, None]), smallest)
        quantity = np.maximum(quantity, rate * problem.schedule.review_period[:, None])
        cost = purchasing.price * rate + order_cost * rate / np.maximum(quantity, 1e-30) + holding * quantity / 2
        cost[:, 1:][((smallest < breaks * (1 - 1e-12)) | (breaks > in_time[:, None]))[:, 1:]] = np.inf
        tier = np.arange(len(problem)), cost.argmin(axis=1)
        raised_to = breaks[tier] * (quantity[tier] > quantity[:, 0])
        return cls(quantity[tier], economic[tier], raised_to, smallest[tier], purchasing.price[tier], holding[tier])


@dataclass(frozen=True)
class OrderCycle(ByRow):
    usual: UsualOrder
    length: Ints
    """The steps that an order must cover: the review period, or the supplier's longer cycle."""
    interval: Floats
    """The steps from one order of the item to the next, up to a year."""
    review_share: Floats
    """The share of the supplier's cycle that passes until its next review."""
    is_set_by_minimum: Flags
    """Whether the supplier's order cost alone would give a shorter cycle."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """A supplier's cycle is the best for its order cost.

        It is also about as long as it takes to sell the minimum value, if that is under a year, and no longer than it
        takes to sell what fits in an order, or than its shortest shelf life.
        """
        purchasing, rate, year = problem.purchasing, problem.demand.rate, problem.timeline.year
        supplier, usual = purchasing.supplier, UsualOrder.of(problem)
        review = supplier.least(problem.schedule.review_period)
        for_cost = _cheapest_cycle(problem, usual, review)
        for_minimum = _times(supplier.min_value, supplier.total(rate * review * usual.price))
        for_minimum *= for_minimum * review <= year
        for_capacity = _times(1, purchasing.utilisation(rate * review).max(axis=0))
        most = np.minimum(for_capacity, supplier.least(problem.life) // review)
        reviews = np.maximum(np.minimum(np.maximum(for_cost, for_minimum), most), 1).astype(np.int64)

        length = np.maximum(reviews * review, problem.schedule.review_period)
        interval = np.maximum(np.minimum(usual.quantity / np.maximum(rate, 1e-30), year), length)
        return cls(usual, length, interval, 1 / reviews, reviews > for_cost)


def _times(whole: Floats | float, part: Floats) -> Floats:
    """How often the part fits, whatever the last digits of a sum."""
    return np.asarray(np.floor(whole / np.maximum(part, 1e-30) + 1e-9))


def _cheapest_cycle(problem: Problem, usual: UsualOrder, review: Ints) -> Floats:
    """The joint replenishment problem, in reviews: an order every T steps, which item i joins every kᵢ times.

    A step then costs K / T + Σ (Kᵢ / (kᵢ·T) + hᵢ·dᵢ·kᵢ·T / 2).
    """
    supplier, rate, year = problem.purchasing.supplier, problem.demand.rate, problem.timeline.year
    best, least_cost = np.ones(len(review)), np.full(len(review), np.inf)
    own_cycle, shortest = np.array([np.maximum(usual.economic, usual.smallest), usual.smallest]) / np.maximum(
        rate, 1e-30
    )
    for count in REVIEWS[REVIEWS * review.min() <= year] if supplier.order_cost.any() else ():
        cycle = count * review
        fewer = np.maximum(np.floor(own_cycle / cycle), 1)
        # The smallest order is held for as long as it lasts, and comes early by up to a cycle.
        intervals = np.maximum(np.array([fewer, fewer + 1]) * cycle, shortest + cycle - review)
        line_cost = (problem.purchasing.order_cost / intervals + usual.holding * rate * intervals / 2).min(axis=0)
        cost = supplier.order_cost / cycle + supplier.total(line_cost)
        is_better = (cost < least_cost) & (cycle <= year) & (supplier.order_cost > 0)
        best, least_cost = np.where(is_better, count, best), np.where(is_better, cost, least_cost)
    return best
