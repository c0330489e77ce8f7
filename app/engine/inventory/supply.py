"""Each item's stock, and how more of it comes."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints, mixed_order
from app.engine.inventory.timeline import Timeline


@dataclass(frozen=True)
class Supply(ByRow):
    """An order with lead time L arrives at the start of period L + 1. The next is placed R periods after it.

    Where time is counted in days, read days for periods.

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
    def lead_time_variance(self) -> Floats:
        return np.asarray(
            np.maximum(self.lead_time @ np.arange(self.lead_time.shape[1]) ** 2 - self.mean_lead_time**2, 0)
        )

    @property
    def longest_lead_time(self) -> Ints:
        return np.asarray(self.lead_time.shape[1] - 1 - (self.lead_time[:, ::-1] > 0).argmax(axis=1))

    @property
    def is_random(self) -> Flags:
        return np.asarray(np.count_nonzero(self.lead_time, axis=1) > 1)

    @property
    def protection_period(self) -> Ints:
        """L + R at the longest lead time: the periods until the next order has surely arrived."""
        return self.longest_lead_time + self.review_period

    def refined(self, own: Timeline, finer: Timeline) -> "Supply":
        """In the steps of a timeline of days, if its `own` counts longer periods."""
        if own.period_length == finer.period_length:
            return self

        def at_starts(by_period: Floats) -> Floats:
            starts = finer.starts_of(by_period.shape[1])
            by_step = np.zeros((len(by_period), starts[-1]))
            by_step[:, starts[:-1]] = by_period
            return by_step

        review_period = np.rint(self.review_period * finer.period_length).astype(np.int64)
        on_order, lead_time = at_starts(self.on_order), at_starts(self.lead_time)
        return replace(self, on_order=on_order, lead_time=lead_time, review_period=review_period)

    def supplied(self, periods: int) -> Floats:
        """Items × periods: the stock on hand, and then that plus the receipts up to each period."""
        receipts = np.zeros((len(self.on_hand), periods + 1))
        receipts[:, 0] = np.where(self.lost, np.maximum(self.on_hand, 0), self.on_hand)
        receipts[:, 1 : 1 + self.on_order.shape[1]] = self.on_order[:, :periods]
        return receipts.cumsum(axis=1)

    def lead_time_quantiles(self, levels: Floats) -> Ints:
        """Items × levels. `levels` are the same for all, or a row for each item."""
        levels = np.broadcast_to(levels, (len(self.lead_time), levels.shape[-1]))
        quantiles = np.repeat(self.longest_lead_time[:, None], levels.shape[1], axis=1)
        for row in np.flatnonzero(self.is_random).tolist():
            quantiles[row] = np.searchsorted(self.lead_time[row, : quantiles[row, 0]].cumsum(), levels[row])
        return quantiles

    def lead_times(self, count: int) -> Ints:
        """Items × `count` draws, stratified and in a fixed, mixed order. Just items × 1 if none is random."""
        if not self.is_random.any():
            return self.longest_lead_time[:, None]
        return self.lead_time_quantiles((mixed_order(count) + 0.5) / count)
