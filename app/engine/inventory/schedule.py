"""When each item can be ordered, and when an order would arrive."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints, mixed_order
from app.engine.inventory.open_days import WEEK, OpenDays
from app.engine.inventory.timeline import Timeline


@dataclass(frozen=True)
class Schedule(ByRow):
    """An order can be placed today, and every R steps after. With lead time L, it arrives at the start of step L + 1.

    With a supplier's `days`, L and R are today's: the time until this order is delivered, and from then until the next
    can be. `on` gives those of another step.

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
    days: OpenDays
    transit: Floats
    """The lead time before any wait for a delivery day."""
    usual_review: Ints
    """The least time from one order to the next."""

    @classmethod
    def of(cls, lead_time: Floats, review_period: Ints, shipment: Ints, counts_periods: Flags, days: OpenDays) -> Self:
        return cls(lead_time, review_period, shipment, counts_periods, days, lead_time, review_period).on(0)

    @classmethod
    def fixed(cls, items: int, lead_time: int, review_period: int) -> Self:
        """The same lead time and review period for all."""
        probabilities = np.tile(np.arange(lead_time + 1) == lead_time, (items, 1)).astype(float)
        reviews, counts_periods = np.full(items, review_period), np.zeros(items, dtype=bool)
        return cls.of(probabilities, reviews, np.arange(items), counts_periods, OpenDays.always(items))

    def on(self, step: int) -> Self:
        """As it is seen on a later or an earlier step."""
        if not (applies := self.days.applies).any():
            return self
        days, (items, width) = self.days.later(step), self.transit.shape
        transits, today = np.arange(width), np.zeros(items, dtype=np.int64)

        def mean_arrival(ordered: Ints) -> Floats:
            return np.asarray((self.transit * days.delivered(ordered[:, None] + transits)).sum(axis=1))

        # An order that would come with today's is no reason to order less today.
        is_open, arrival = days.takes_orders(today), mean_arrival(today)
        stride = np.where(days.orders.all(axis=1) & is_open, self.usual_review, 1)
        following = days.next_order(np.where(is_open, self.usual_review, 1), stride)
        while (is_no_later := is_open & (mean_arrival(following) < arrival + 0.5)).any():
            following = days.next_order(following + stride * is_no_later, stride)

        lead_time = np.zeros((items, width + WEEK))
        np.add.at(lead_time, (np.arange(items)[:, None], days.delivered(today[:, None] + transits)), self.transit)
        review_period = np.maximum(np.rint(mean_arrival(following) - arrival), 1).astype(np.int64)
        return replace(
            self,
            lead_time=lead_time[:, : np.flatnonzero(lead_time.any(axis=0))[-1] + 1],
            review_period=np.where(applies, review_period, self.review_period),
            days=days,
        )

    def at_its_longest(self) -> Self:
        """For a rule that must hold on any day: each item's longest protection period in a week with no closure."""
        if not self.days.applies.any():
            return self
        weekly = replace(self, days=replace(self.days, closed=self.days.closed[:, :0]))
        week = [weekly.on(step) for step in range(WEEK)]
        longest = np.argmax([one.protection_period * one.is_open for one in week], axis=0)
        lead_time, review_period = np.zeros((len(longest), self.transit.shape[1] + WEEK)), self.review_period.copy()
        for step, one in enumerate(week):
            rows = longest == step
            lead_time[rows, : one.lead_time.shape[1]], review_period[rows] = (
                one.lead_time[rows],
                one.review_period[rows],
            )
        return self.of(lead_time, review_period, self.shipment, self.counts_periods, OpenDays.always(len(longest)))

    @cached_property
    def is_open(self) -> Flags:
        """Whether an order can be placed today."""
        applies = self.days.applies
        return self.days.takes_orders(np.zeros_like(self.review_period)) if applies.any() else ~applies

    def reviews(self, steps: int) -> Flags:
        """Items × steps: when orders are placed."""
        reviews: Flags = np.arange(steps) % self.review_period[:, None] == 0
        if (applies := self.days.applies).any():
            due, stride = np.zeros_like(self.usual_review), np.where(self.days.orders.all(axis=1), self.usual_review, 1)
            reviews[applies], due = False, self.days.next_order(due, due + 1)
            while (is_within := applies & ((due := self.days.next_order(due, stride)) < steps)).any():
                reviews[is_within, due[is_within]] = True
                due = due + self.usual_review
        return reviews

    def longest_wait(self, steps: int) -> Ints:
        """From one order to the next, for the orders of so many steps."""
        reviews, step = self.reviews(2 * steps), np.arange(2 * steps)
        latest = np.maximum.accumulate(reviews * step, axis=1)
        return np.asarray(((step + 1 - latest) * (latest < steps)).max(axis=1))

    def lead_times(self, levels: Floats) -> Ints:
        """Of an order on each step, at the `levels` of their distribution. Both are items × steps."""
        steps = np.arange(levels.shape[1])
        if not self.days.applies.any():
            return self.lead_time_quantiles(levels)
        return self.days.delivered(steps + replace(self, lead_time=self.transit).lead_time_quantiles(levels)) - steps

    @cached_property
    def mean_lead_time(self) -> Floats:
        return np.asarray((self.lead_time * np.arange(self.lead_time.shape[1])).sum(axis=1))

    @cached_property
    def usual_lead_time(self) -> Ints:
        """The mean, in whole steps."""
        return np.rint(self.mean_lead_time).astype(np.int64)

    @property
    def lead_time_variance(self) -> Floats:
        mean_square = self.lead_time @ np.arange(self.lead_time.shape[1]) ** 2
        return np.asarray(np.maximum(mean_square - self.mean_lead_time**2, 0))

    @cached_property
    def longest_lead_time(self) -> Ints:
        return np.asarray(self.lead_time.shape[1] - 1 - (self.lead_time[:, ::-1] > 0).argmax(axis=1))

    @cached_property
    def is_random(self) -> Flags:
        return np.asarray(np.count_nonzero(self.lead_time, axis=1) > 1)

    @property
    def protection_period(self) -> Ints:
        """L + R at the longest lead time: the steps until the next order has surely arrived."""
        return self.longest_lead_time + self.review_period

    def in_periods(self, days: Timeline) -> Self:
        """For items that count whole periods."""
        review_period = days.periods_for(self.protection_period) - days.periods_for(self.longest_lead_time)
        return self.of(days.at_starts(self.lead_time), review_period, self.shipment, self.counts_periods, self.days)

    def punctual(self) -> Self:
        """With every order taking the usual lead time."""
        return replace(self, lead_time=_at_the_mean(self.lead_time), transit=_at_the_mean(self.transit))

    def usual_lead_times(self, steps: int) -> Ints:
        """Items × steps: of an order on each."""
        return self.punctual().lead_times(np.zeros((len(self.shipment), steps)))

    def lead_time_quantiles(self, levels: Floats) -> Ints:
        """Items × levels. `levels` are the same for all, or a row for each item."""
        levels = np.broadcast_to(levels, (len(self.lead_time), levels.shape[-1]))
        quantiles = np.repeat(self.longest_lead_time[:, None], levels.shape[1], axis=1)
        for row in np.flatnonzero(self.is_random).tolist():
            quantiles[row] = np.searchsorted(self.lead_time[row, : quantiles[row, 0]].cumsum(), levels[row])
        return quantiles

    def cycle_times(self, paths: int, checkpoints: int, length: int | None = None) -> Ints:
        """Items × paths × times: the steps until today's order arrives, and then until each checkpoint of its cycle.

        It is for items with the same review period. Lead times are stratified draws, or one for all paths if fixed.
        """
        lead_times = self.longest_lead_time[:, None]
        if self.is_random.any():
            lead_times = self.lead_time_quantiles((mixed_order(paths) + 0.5) / paths)
        return np.asarray(
            lead_times[:, :, None] + np.arange(checkpoints + 1) * (length or self.review_period[0]) // checkpoints
        )


def further_delay(chances: Floats, late: int) -> int:
    """For an order that is so many steps past its mean lead time: E(L − age | L ≥ age).

    Beyond what the distribution knows, it is taken to need as long again as it is late, and at least a tenth of the
    lead time. It never takes longer than a new order would.

    >>> further_delay(np.eye(121)[120], late=1), further_delay(np.array([0, 0.5, 0, 0, 0, 0, 0, 0.5]), late=1)
    (12, 2)
    """
    steps = np.arange(len(chances))
    mean = round(float(chances @ steps))
    is_later = steps >= mean + late
    if chances[is_later].any():
        return min(round(float(np.average(steps[is_later], weights=chances[is_later]))) - mean - late, mean)
    return min(max(late, round(mean / 10)), mean)


def _at_the_mean(chances: Floats) -> Floats:
    steps = np.arange(chances.shape[1])
    return np.asarray(steps == np.rint((chances * steps).sum(axis=1))[:, None], dtype=float)
