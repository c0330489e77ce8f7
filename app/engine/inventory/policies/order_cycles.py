"""How long it will be from one order to a supplier until the next."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.purchasing import Purchasing, UsualOrder, economic_order_quantity

REVIEWS = np.unique(np.rint(1.08 ** np.arange(120))).astype(np.int64)
"""The numbers of reviews that are tried for a cycle."""


@dataclass(frozen=True)
class OrderCycles:
    """For each supplier, in steps."""

    review_period: Ints
    """The shortest of its items'."""
    length: Ints
    is_set_by_minimum: Flags
    """Whether the order cost alone would give a shorter cycle."""


def order_cycles(
    purchasing: Purchasing, usual: UsualOrder, rate: Floats, review_period: Ints, year: float
) -> OrderCycles:
    """The joint replenishment problem at steady demand: an order every T steps, which item i joins every kᵢ times.

    A step then costs K / T + Σ (Kᵢ / (kᵢ·T) + hᵢ·dᵢ·kᵢ·T / 2). T is also about as long as it takes to sell the
    minimum value, if that is under a year, and no longer than it takes to sell what fits in an order.
    """
    lines, suppliers = purchasing.lines, purchasing.suppliers
    reviews = np.full(len(suppliers.order_cost) + 1, review_period.max())
    np.minimum.at(reviews, lines.supplier, review_period)
    reviews = reviews[:-1]

    def reviews_to_sell(amount: Floats, per_unit: Floats) -> Floats:
        return np.asarray(amount / np.maximum(purchasing.by_supplier(rate * per_unit) * reviews, 1e-30))

    best, least_cost = np.ones(len(reviews)), np.full(len(reviews), np.inf)
    own_cycle = np.maximum(economic_order_quantity(lines.order_cost, rate, usual.holding), usual.smallest)
    own_cycle /= np.maximum(rate, 1e-30)
    tried = REVIEWS[REVIEWS * reviews.min() <= year] if suppliers.order_cost.any() else ()
    for count in tried:
        cycle = purchasing.by_line(count * reviews, 1)
        fewer = np.maximum(np.floor(own_cycle / cycle), 1)
        intervals = np.array([fewer, fewer + 1]) * cycle
        line_costs = (lines.order_cost / intervals + usual.holding * rate * intervals / 2).min(axis=0)
        cost = suppliers.order_cost / (count * reviews) + purchasing.by_supplier(line_costs)
        is_better = (cost < least_cost) & (count * reviews <= year) & (suppliers.order_cost > 0)
        best, least_cost = np.where(is_better, count, best), np.where(is_better, cost, least_cost)

    for_minimum = np.floor(reviews_to_sell(suppliers.min_value, usual.price))
    for_minimum *= for_minimum * reviews <= year
    for_capacity = np.minimum(
        reviews_to_sell(suppliers.max_volume, lines.volume), reviews_to_sell(suppliers.max_weight, lines.weight)
    )
    count = np.maximum(np.minimum(np.maximum(best, for_minimum), np.floor(for_capacity)), 1)
    return OrderCycles(reviews, count.astype(np.int64) * reviews, count > best)
