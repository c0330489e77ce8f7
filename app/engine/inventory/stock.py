"""Each item's stock on hand and on order, and the balance that carries it from one step to the next."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints


@dataclass(frozen=True)
class Stock(ByRow):
    """`step` defines the balance. `deficits` is the same in closed form, as `Requirements` is for a single order.

    >>> stock = Stock.empty(1, lost=True).with_order(np.array([5.0]), lead_time=np.array([1]))
    >>> for demand in np.array([[2.0], [3.0]]):
    ...     stock, shortage = stock.step(demand)
    ...     print(stock.on_hand.item(), shortage.item())
    0.0 2.0
    2.0 0.0
    """

    on_hand: Floats
    """Negative where there are backorders."""
    pipeline: Floats
    """Items × steps: the receipts at the start of each."""
    lost: Flags
    """Whether unmet demand is lost. If not, it is backordered."""

    @classmethod
    def empty(cls, items: int, *, lost: bool | Flags) -> Self:
        return cls(np.zeros(items), np.zeros((items, 0)), np.full(items, lost))

    @property
    def inventory_position(self) -> Floats:
        """On hand + on order − backorders."""
        return np.asarray(self.on_hand + self.pipeline.sum(axis=1))

    def with_order(self, quantity: Floats, lead_time: Ints) -> Self:
        width = max(self.pipeline.shape[1], int(lead_time.max()) + 1)
        pipeline = np.zeros((len(quantity), width))
        pipeline[:, : self.pipeline.shape[1]] = self.pipeline
        pipeline[np.arange(len(quantity)), lead_time] += quantity
        return replace(self, pipeline=pipeline)

    def step(self, demand: Floats) -> tuple[Self, Floats]:
        """Receipts arrive, and then demand is met. Also gives the units lost in the step, or on backorder after it."""
        net_stock = self.supplied(1)[:, 1] - demand
        shortage = np.maximum(-net_stock, 0)
        return replace(self, on_hand=net_stock + shortage * self.lost, pipeline=self.pipeline[:, 1:]), shortage

    def supplied(self, steps: int) -> Floats:
        """Items × steps: the stock on hand, and then that plus the receipts up to each step."""
        receipts = np.zeros((len(self.on_hand), steps + 1))
        receipts[:, 0] = np.where(self.lost, np.maximum(self.on_hand, 0), self.on_hand)
        receipts[:, 1 : 1 + self.pipeline.shape[1]] = self.pipeline[:, :steps]
        return receipts.cumsum(axis=1)

    def deficits(self, demand: Floats) -> tuple[Floats, Floats]:
        """By how much demand is ahead of supply after each step, and the sales lost by then. Net stock is lost − that.

        `demand` is cumulative, as items × paths × steps with a 0 first. Sales lost are the largest deficit so far.
        """
        deficit = demand - self.supplied(demand.shape[2] - 1)[:, None]
        return deficit, np.maximum.accumulate(np.maximum(deficit, 0), axis=2) * self.lost[:, None, None]
