"""Each item's stock, and how more of it comes."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints, mixed_order


@dataclass(frozen=True)
class Supply(ByRow):
    """An order with lead time L arrives at the start of period L + 1. The next is placed R periods after it.

    >>> supply = Supply.steady(1, lead_time=2, review_period=3, lost=True)
    >>> supply.mean_lead_time.item(), supply.protection_period.item()
    (2.0, 5)
    """

    on_hand: Floats
    """Negative where there are backorders."""
    on_order: Floats
    """Items × periods: the receipts at the start of each."""
    lead_time: Floats
    """Items × periods: the probability of a lead time of 0, 1, 2 and so on."""
    review_period: Ints
    lost: Flags
    """Whether unmet demand is lost. If not, it is backordered."""

    @classmethod
    def steady(cls, items: int, lead_time: int, review_period: int, *, lost: bool) -> "Supply":
        """No stock, and the same fixed lead time and review period for all."""
        probabilities = np.tile(np.arange(lead_time + 1) == lead_time, (items, 1)).astype(float)
        return cls(
            on_hand=np.zeros(items),
            on_order=np.zeros((items, 0)),
            lead_time=probabilities,
            review_period=np.full(items, review_period),
            lost=np.full(items, lost),
        )

    @property
    def inventory_position(self) -> Floats:
        """On hand + on order − backorders."""
        return np.asarray(self.on_hand + self.on_order.sum(axis=1))

    @property
    def mean_lead_time(self) -> Floats:
        return np.asarray((self.lead_time * np.arange(self.lead_time.shape[1])).sum(axis=1))

    @property
    def protection_period(self) -> Ints:
        """L + R at the longest lead time: the periods until the next order has surely arrived."""
        longest = (np.arange(self.lead_time.shape[1]) * (self.lead_time > 0)).max(axis=1)
        return np.asarray(longest + self.review_period)

    def lead_times(self, count: int) -> Ints:
        """Items × `count` draws, stratified and in a fixed, mixed order. Just 1 × 1 if all are the same."""
        commonest = self.lead_time[0].argmax()
        if self.lead_time[:, commonest].min() == 1:
            return np.full((1, 1), commonest)
        uniform = (mixed_order(count) + 0.5) / count
        cumulative = np.cumsum(self.lead_time[:, :-1], axis=1)
        return np.asarray((cumulative[:, None] < uniform[:, None]).sum(axis=2))
