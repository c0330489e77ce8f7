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

    def relative_values(self, floor: Ints | None) -> Floats:
        """What each position costs in the long run, against one that is ordered up from.

        With a `floor`, an order is placed exactly when the position is below that node.
        """
        if floor is not None:
            cost, _ = self._best(floor)
        else:
            least = self.period_cost.min(axis=1)
            cost = least + self.order_cost
            for _ in range(TURNS):
                floor = (self.period_cost <= np.maximum(cost, least)[:, None]).argmax(axis=1)
                # Where sales are lost, it may be cheapest never to order.
                cost = np.minimum(self._best(floor)[0], self.period_cost[:, 0])
        assert floor is not None
        return self._until_order(self.period_cost - cost[:, None], floor)

    def floor_for_fill_rate(self, unserved: Floats, allowed: Floats) -> Ints:
        """The lowest floor at which the mean of `unserved` over the positions that the policy visits is `allowed`."""
        # Unserved demand is also low at the far left, where backorders of earlier periods take its place.
        unserved = np.maximum.accumulate(unserved[:, ::-1], axis=1)[:, ::-1]
        floor = (unserved <= allowed[:, None] + 1e-12).argmax(axis=1)
        for _ in range(2):
            lot = self._best(floor)[1] - floor
            visits = self._renewals * (lot[:, None] >= NODE_NUMBERS)
            served = convolve(transform(visits), unserved[:, :1] - unserved) / visits.sum(axis=1, keepdims=True)
            is_enough = (unserved[:, :1] - served <= allowed[:, None] + 1e-9) & (lot[:, None] <= NODE_NUMBERS)
            floor = np.where(is_enough.any(axis=1), is_enough.argmax(axis=1) - lot, floor)
        return np.asarray(floor)

    def _best(self, floor: Ints) -> tuple[Floats, Ints]:
        """The least cost of a review period for this floor, and the node to order up to."""
        lot = NODE_NUMBERS - floor[:, None]
        reviews = np.take_along_axis(self._reviews, np.maximum(lot, 0), axis=1)
        cost = (self.order_cost[:, None] + self._until_order(self.period_cost, floor)) / reviews
        cost[lot < np.minimum(self._least_lot, NODES - 1 - floor)[:, None]] = np.inf
        return cost.min(axis=1), cost.argmin(axis=1)

    def _until_order(self, values: Floats, floor: Ints) -> Floats:
        """The expected sum of `values` over the reviews until the position falls below the floor."""
        return convolve(self._transformed_renewals, values * (floor[:, None] <= NODE_NUMBERS))

    @cached_property
    def _least_lot(self) -> Floats:
        """S − floor for the smallest order, given the mean undershoot of the floor."""
        mean = self.probabilities @ NODE_NUMBERS
        undershoot = (self.probabilities @ NODE_NUMBERS**2 + mean) / np.maximum(2 * mean, 1e-30)
        return np.asarray(np.maximum(self.smallest_order - undershoot - 1e-6, 0))

    @cached_property
    def _renewals(self) -> Floats:
        return renewal_density(self.probabilities)

    @cached_property
    def _reviews(self) -> Floats:
        return self._renewals.cumsum(axis=1)

    @cached_property
    def _transformed_renewals(self) -> Floats:
        return transform(self._renewals)
