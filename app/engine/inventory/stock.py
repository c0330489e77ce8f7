"""Each item's stock on hand and on order, and the balance that carries it from one step to the next."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.part_periods import by_path
from app.engine.inventory.shelf import (
    KEEPS,
    LONGEST_DATED,
    Batches,
    DemandAt,
    Shelf,
    Shelves,
    event_times,
    split_demand,
)


@dataclass(frozen=True)
class Stock(ByRow):
    """`step` defines the balance. `deficits` is the same in closed form, as `Requirements` is for a single order.

    >>> stock = Stock.empty(1, lost=True).with_order(np.array([5.0]), lead_time=np.array([1]))
    >>> for demand in np.array([[2.0], [3.0]]):
    ...     stock, shortage, _ = stock.step(demand)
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
    shelf: Shelf | None = None
    """None where nothing expires."""

    @classmethod
    def empty(cls, items: int, *, lost: bool | Flags, shelf: Shelf | None = None) -> Self:
        shelf = shelf and replace(shelf, expiring=np.zeros((items, 0)))
        return cls(np.zeros(items), np.zeros((items, 0)), np.full(items, lost), shelf)

    @property
    def backorders(self) -> Floats:
        return np.maximum(-self.on_hand, 0) * ~self.lost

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

    def served_steps(self, review_period: Ints) -> Ints:
        """Those of a review period for which a delivery lasts."""
        return review_period if self.shelf is None else np.minimum(review_period, self.shelf.life)

    def step(self, demand: Floats, newest: Floats | None = None) -> tuple[Self, Floats, Floats]:
        """Receipts arrive, demand is met, and what ends is thrown away. `newest` is the demand that takes the newest.

        Also gives the units lost in the step or on backorder after it, and those thrown away.
        """
        net_stock = self.supplied(1)[:, 1] - demand
        shortage = np.maximum(-net_stock, 0)
        shelf, waste = (None, np.zeros(len(demand))) if self.shelf is None else self._aged(self.shelf, demand, newest)
        on_hand = net_stock + shortage * self.lost - waste
        return replace(self, on_hand=on_hand, pipeline=self.pipeline[:, 1:], shelf=shelf), shortage, waste

    def _aged(self, shelf: Shelf, demand: Floats, newest: Floats | None) -> tuple[Shelf, Floats]:
        batches, newest = self.batches(1), demand * shelf.newest_first if newest is None else newest
        shelves = Shelves(batches, self.backorders, self.lost)
        oldest, newest = (np.array([0 * one, one])[:, :, None] for one in (demand - newest, newest))
        (interval,) = shelves.walk(np.tile([0, 1], (len(demand), 1)), oldest, newest)
        item, place = np.nonzero((batches.end > 1) & (batches.end <= LONGEST_DATED))
        end = batches.end[item, place]
        expiring = np.zeros((len(demand), end.max(initial=1) - 1))
        np.add.at(expiring, (item, end - 2), np.hstack(shelves.left)[item, place] if len(item) else 0)
        return replace(shelf, expiring=expiring), sum(interval.waste.values(), np.zeros((len(demand), 1)))[:, 0]

    def batches(self, steps: int | None = None) -> Batches:
        """What is on hand, and what arrives within so many steps."""
        assert self.shelf is not None
        life, expiring = self.shelf.life[:, None], self.shelf.expiring
        rest = np.maximum(self.on_hand, 0) - expiring.sum(axis=1)
        by_step = np.column_stack([expiring, rest * (rest > 1e-9)])
        on_hand = Batches.of(by_step, np.zeros_like, lambda last: np.where(last < expiring.shape[1], last + 1, KEEPS))
        due = Batches.of(self.pipeline[:, :steps], lambda step: step, lambda step: np.minimum(step + life, KEEPS))
        return on_hand.joined(due)[0]

    def waste(
        self, demand_at: DemandAt, until: Ints, whole: Flags | None = None, buried: Ints | None = None
    ) -> DemandAt | None:
        """What is thrown away before each step up to `until`, cumulative like the demand. None if nothing can be.

        From the step on which the stock is `buried` under a new order, the demand that takes the newest leaves it be.
        """
        if self.shelf is None:
            return None
        batches = self.batches(int(until.max()))
        if not ((batches.end > 0) & (batches.end < until[:, None])).any():
            return None
        covered = until[:, None] if buried is None else buried[:, None]
        times = event_times(until - 1, batches.arrival, batches.end, covered)
        oldest, newest = split_demand(demand_at(times[:, None]), self.shelf.newest_first, whole)
        last = np.minimum((times < covered).sum(axis=1), times.shape[1] - 1)
        newest = np.minimum(newest, newest[last, np.arange(len(last))])
        thrown = np.zeros(oldest.shape)
        for number, interval in enumerate(Shelves(batches, self.backorders, self.lost).walk(times, oldest, newest)):
            thrown[number + 1] = sum(interval.waste.values(), thrown[number])

        def before(steps: Ints) -> Floats:
            event = np.maximum((times.T[:, :, None, None] < steps).sum(axis=0) - 1, 0)
            return by_path(thrown, event.transpose(2, 0, 1), np.arange(len(times))[:, None]).transpose(1, 2, 0)

        return before

    def supplied(self, steps: int) -> Floats:
        """Items × steps: the stock on hand, and then that plus the receipts up to each step."""
        receipts = np.zeros((len(self.on_hand), steps + 1))
        receipts[:, 0] = np.where(self.lost, np.maximum(self.on_hand, 0), self.on_hand)
        receipts[:, 1 : 1 + self.pipeline.shape[1]] = self.pipeline[:, :steps]
        return receipts.cumsum(axis=1)

    def deficits(self, demand: Floats) -> tuple[Floats, Floats]:
        """By how much demand is ahead of supply after each step, and the sales lost by then. Net stock is lost − that.

        `demand` is cumulative, as items × paths × steps with a 0 first. Sales lost are the largest deficit so far.
        What was thrown away before a step counts as demand.
        """
        deficit = demand - self.supplied(demand.shape[2] - 1)[:, None]
        until = np.full(len(demand), demand.shape[2] - 1)
        if waste := self.waste(lambda steps: np.take_along_axis(demand, steps, axis=2), until):
            deficit += waste(np.arange(demand.shape[2])[None, None])
        return deficit, np.maximum.accumulate(np.maximum(deficit, 0), axis=2) * self.lost[:, None, None]
