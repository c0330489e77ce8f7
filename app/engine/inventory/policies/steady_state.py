"""The best (s, S) policy when every review period has the same demand, after Zheng and Federgruen (1991).

With G(y) the cost of a review period that starts at position y, K the cost of an order and m the renewal density of
demand, the long-run cost of a review period is

    g = (K + Σⱼ m(j)·G(S − j)) / Σⱼ m(j),  for j from 0 to S − s − 1.

The best s is where G crosses g. So it is found by turns: s from g, and then the best S and its g.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.policies.grid import NODE_NUMBERS, NODES, convolve, renewal_density, transform

TURNS = 4


@dataclass(frozen=True)
class SteadyState:
    """Functions are items × nodes of a grid."""

    period_cost: Floats
    probabilities: Floats
    """Of a review period's demand."""
    order_cost: Floats
    smallest_order: Ints
    """In nodes."""

    @cached_property
    def relative_values(self) -> Floats:
        """What each position costs in the long run, against one that is ordered up from."""
        least = self.period_cost.min(axis=1)
        cost, floor = least + self.order_cost, np.full(len(least), -1)
        for _ in range(TURNS):
            last_floor, floor = floor, (self.period_cost <= np.maximum(cost, least)[:, None]).argmax(axis=1)
            if (floor == last_floor).all():
                break
            # Where sales are lost, it may be cheapest never to order.
            cost = np.minimum(self._least_cost(floor), self.period_cost[:, 0])
        return self._until_order(self.period_cost - cost[:, None], floor)

    @cached_property
    def undershoot(self) -> Floats:
        """How many nodes below the floor the position is on average, when a review first finds it there."""
        mean = self.probabilities @ NODE_NUMBERS
        return np.asarray((self.probabilities @ NODE_NUMBERS**2 + mean) / np.maximum(2 * mean, 1e-30))

    @cached_property
    def renewals(self) -> Floats:
        return renewal_density(self.probabilities)

    def _least_cost(self, floor: Ints) -> Floats:
        """Of a review period, if an order is placed exactly when the position is below this node."""
        lot = NODE_NUMBERS - floor[:, None]
        reviews = np.take_along_axis(self.renewals.cumsum(axis=1), np.maximum(lot, 0), axis=1)
        cost = (self.order_cost[:, None] + self._until_order(self.period_cost, floor)) / reviews
        least_lot = np.maximum(self.smallest_order - self.undershoot - 1e-6, 0)
        cost[lot < np.minimum(least_lot, NODES - 1 - floor)[:, None]] = np.inf
        return np.asarray(cost.min(axis=1))

    def _until_order(self, values: Floats, floor: Ints) -> Floats:
        """The expected sum of `values` over the reviews until the position falls below the floor."""
        return convolve(self._transformed_renewals, values * (floor[:, None] <= NODE_NUMBERS))

    @cached_property
    def _transformed_renewals(self) -> Floats:
        return transform(self.renewals)
