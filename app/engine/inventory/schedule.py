"""When each item can be ordered, and when an order would arrive."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints, mixed_order
from app.engine.inventory.timeline import Timeline


@dataclass(frozen=True)
class Schedule(ByRow):
    """An order can be placed today, and every R steps after. With lead time L, it arrives at the start of step L + 1.

    >>> schedule = Schedule.fixed(1, lead_time=2, review_period=3)
    >>> schedule.mean_lead_time.item(), schedule.protection_period.item()
    (2.0, 5)
    """

    lead_time: Floats
    """Items × steps: the probability of a lead time of 0, 1, 2 and so on."""
    review_period: Ints
    shipment: Ints
    """Items with the same number travel together, so their orders of one step are early or late together."""
    counts_periods: Flags
    """Whether all of the item's terms are in whole periods, though the steps here may be days."""

    @classmethod
    def fixed(cls, items: int, lead_time: int, review_period: int) -> Self:
        """The same lead time and review period for all."""
        probabilities = np.tile(np.arange(lead_time + 1) == lead_time, (items, 1)).astype(float)
        return cls(probabilities, np.full(items, review_period), np.arange(items), np.zeros(items, dtype=bool))

    def is_review(self, step: int) -> Flags:
        return np.asarray(step % self.review_period == 0)

    @property
    def mean_lead_time(self) -> Floats:
        return np.asarray((self.lead_time * np.arange(self.lead_time.shape[1])).sum(axis=1))

    @property
    def usual_lead_time(self) -> Ints:
        """The mean, in whole steps."""
        return np.rint(self.mean_lead_time).astype(np.int64)

    @property
    def lead_time_variance(self) -> Floats:
        mean_square = self.lead_time @ np.arange(self.lead_time.shape[1]) ** 2
        return np.asarray(np.maximum(mean_square - self.mean_lead_time**2, 0))

    @property
    def longest_lead_time(self) -> Ints:
        return np.asarray(self.lead_time.shape[1] - 1 - (self.lead_time[:, ::-1] > 0).argmax(axis=1))

    @property
    def is_random(self) -> Flags:
        return np.asarray(np.count_nonzero(self.lead_time, axis=1) > 1)

    @property
    def protection_period(self) -> Ints:
        """L + R at the longest lead time: the steps until the next order has surely arrived."""
        return self.longest_lead_time + self.review_period

    def in_periods(self, days: Timeline) -> Self:
        """For items that count whole periods."""
        review_period = days.periods_for(self.protection_period) - days.periods_for(self.longest_lead_time)
        return replace(self, lead_time=days.at_starts(self.lead_time), review_period=review_period)

    def punctual(self) -> Self:
        """With every order taking the usual lead time."""
        is_usual = np.arange(self.lead_time.shape[1]) == self.usual_lead_time[:, None]
        return replace(self, lead_time=is_usual.astype(float))

    def lead_time_quantiles(self, levels: Floats) -> Ints:
        """Items × levels. `levels` are the same for all, or a row for each item."""
        levels = np.broadcast_to(levels, (len(self.lead_time), levels.shape[-1]))
        quantiles = np.repeat(self.longest_lead_time[:, None], levels.shape[1], axis=1)
        for row in np.flatnonzero(self.is_random).tolist():
            quantiles[row] = np.searchsorted(self.lead_time[row, : quantiles[row, 0]].cumsum(), levels[row])
        return quantiles

    def cycle_times(self, paths: int, checkpoints: int) -> Ints:
        """Items × paths × times: the steps until today's order arrives, and then until each checkpoint of its cycle.

        It is for items with the same review period. Lead times are stratified draws, or one for all paths if fixed.
        """
        lead_times = self.longest_lead_time[:, None]
        if self.is_random.any():
            lead_times = self.lead_time_quantiles((mixed_order(paths) + 0.5) / paths)
        return np.asarray(lead_times[:, :, None] + np.arange(checkpoints + 1) * self.review_period[0] // checkpoints)
