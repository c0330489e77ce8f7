"""Fits the lines of an order to their supplier's limits, and all lines to a budget, at the least cost.

Each line is offered a few quantities, and a `Knapsack` chooses among them. Later rounds look more closely around the
last choice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.knapsack.choice import SMALL_PROGRAM, TOLERANCE, Knapsack
from app.engine.terms.purchasing import Purchasing
from app.engine.work import checkpoint

STEPS = 24
"""The quantities weighed for each line in a round, or more if lines are few."""
ROUNDS = 3
COLUMN = (slice(None), None)


class CostOfQuantities(Protocol):
    def take(self, rows: Ints, /) -> Self: ...

    def at(self, quantities: Floats, /) -> Floats:
        """For lines × options."""


@dataclass(frozen=True)
class Lines:
    purchasing: Purchasing
    costs: CostOfQuantities
    unconstrained: Floats
    """What each line would order alone."""
    promised: Floats
    """The least that keeps its service level or fill rate. Only a capacity or a budget takes a line below it."""

    def take(self, rows: Ints) -> "Lines":
        return Lines(self.purchasing.take(rows), self.costs.take(rows), self.unconstrained[rows], self.promised[rows])


def within_limits(lines: Lines, *, may_shrink: bool) -> Floats:
    """For the lines of one supplier. Nothing is ordered if no order keeps its limits.

    An order that `may_shrink` is larger than its items need only for the sake of the minimum, so it aims at that.
    """
    utilisation = lines.purchasing.utilisation(lines.unconstrained)[:, 0]
    is_over = utilisation.max() > 1 + TOLERANCE
    binding = 1 + int(utilisation.argmax()) if is_over else 0

    def choose(knapsack: Knapsack, promised: Floats, is_last: bool) -> Ints:
        if not is_over:
            knapsack = knapsack.shunning(knapsack.quantity < promised[:, None])
        return knapsack.within_limits(binding, may_shrink=may_shrink and not is_over, is_last=is_last)

    return _in_rounds(lines, np.arange(len(lines.promised)), lines.unconstrained, choose)


def within_budget(lines: Lines, planned: Floats, budget: float) -> Floats:
    """From `planned` quantities that keep their suppliers' limits.

    Here a missing unit of the first item costs 3, and one of the second 1:

    >>> from app.engine.terms.lots import Lots
    >>> class Missing:
    ...     def __init__(self, cost): self.cost = cost
    ...     def take(self, rows): return Missing(self.cost[rows])
    ...     def at(self, quantities): return (6 - quantities) * self.cost[:, None]
    >>> purchasing = Purchasing.at_prices(Lots(np.ones(2), np.zeros(2), np.full(2, 99.0)), np.ones(2))
    >>> wanted = np.array([6.0, 6.0])
    >>> within_budget(Lines(purchasing, Missing(np.array([3, 1])), wanted, np.zeros(2)), wanted, 8).tolist()
    [6.0, 2.0]
    """
    supplier = lines.purchasing.supplier
    if lines.purchasing.value_of(planned).sum() <= budget * (1 + 1e-12):
        return planned
    takes_part = (planned > 0) | (supplier.has_terms & supplier.any(planned > 0))

    def choose(knapsack: Knapsack, _: Floats, is_last: bool) -> Ints:
        return knapsack.within_budget(budget, is_last=is_last)

    return _in_rounds(lines, np.flatnonzero(takes_part), planned, choose, budget)


def _in_rounds(
    lines: Lines, rows: Ints, start: Floats, choose: Callable[[Knapsack, Floats, bool], Ints], budget: float = np.inf
) -> Floats:
    """The quantity of every line, which is 0 outside `rows`."""
    result = np.zeros(len(start))
    # The same lines in another order must give the same problem.
    value = lines.purchasing.value_of(start)
    rows = rows[np.lexsort((lines.purchasing.precedence[rows], start[rows], value[rows]))]
    lines, start = lines.take(rows), start[rows]

    purchasing, lots = lines.purchasing, lines.purchasing.lots
    by_column = lots.take(COLUMN)
    highest = _highest(purchasing, np.maximum(start, lines.unconstrained), budget)
    least = np.minimum(lots.at_least(np.maximum(lots.pack, 1e-12)), highest)
    steps = max(STEPS, SMALL_PROGRAM // 2 // len(start))
    landmarks = [np.zeros(len(start)), start, lines.promised, by_column.at_least(purchasing.break_quantity)]
    coarse = np.column_stack([*landmarks, by_column.at_least(np.linspace(least, highest, steps, axis=1))])
    chosen, stride = start, (highest - least) / (steps - 1)
    fine: Floats = np.empty((len(start), 0))
    for round_number in range(ROUNDS):
        checkpoint()
        is_last = round_number == ROUNDS - 1 or bool((stride <= lots.pack).all())
        quantity = np.sort(np.minimum(np.column_stack([coarse, chosen, fine]), highest[:, None]), axis=1)
        knapsack = Knapsack.of(quantity, lines.costs.at(quantity), start, purchasing)
        chosen = knapsack.chosen(quantity, choose(knapsack, lines.promised, is_last))
        if is_last:
            break
        radius = np.maximum(1.5 * stride, (steps // 2 - 1) * lots.pack)
        low, high = np.maximum(chosen - radius, least), np.clip(chosen + radius, least, highest)
        fine, stride = by_column.at_least(np.linspace(low, high, steps, axis=1)), (high - low) / (steps - 1)
    result[rows] = chosen
    return result


def _highest(purchasing: Purchasing, wanted: Floats, budget: float) -> Floats:
    """The most that a line is offered: enough to make up the minimum value alone, as far as that fits."""
    supplier, price = purchasing.supplier, purchasing.price[:, -1]
    filling = purchasing.lots.at_least(np.divide(supplier.min_value, price, out=np.zeros(len(price)), where=price > 0))
    limits = ((supplier.max_volume, purchasing.volume), (supplier.max_weight, purchasing.weight), (budget, price))
    fits = np.min([np.where(load > 0, most / np.maximum(load, 1e-30), np.inf) for most, load in limits], axis=0)
    return purchasing.lots.at_most(np.minimum(np.maximum(filling, wanted), fits))
