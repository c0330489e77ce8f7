"""The days on which each item's supplier takes orders and delivers. Steps are days, and count from today."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Ints

WEEK = 7


@dataclass(frozen=True)
class OpenDays(ByRow):
    """A closure stops orders, and delays no delivery.

    With orders on days 0 and 3 of each week, and days 3 to 7 closed:

    >>> days = replace(OpenDays.always(1), orders=np.isin([range(7)], [0, 3]), closed=np.array([[[3, 7]]]))
    >>> days.next_order(np.array([1]), stride=np.array([1])).item()
    10
    """

    orders: Flags
    """Items × the seven steps from today, which then repeat."""
    deliveries: Flags
    closed: Ints
    """Items × closures × (first step, last step)."""

    @classmethod
    def always(cls, items: int) -> Self:
        every_day = np.ones((items, WEEK), dtype=bool)
        return cls(every_day, every_day, np.zeros((items, 0, 2), dtype=np.int64))

    @cached_property
    def applies(self) -> Flags:
        has_closure = (self.closed[:, :, 0] <= self.closed[:, :, 1]).any(axis=1)
        return np.asarray(~(self.orders & self.deliveries).all(axis=1) | has_closure)

    def later(self, steps: int) -> Self:
        orders, deliveries = (np.roll(days, -steps, axis=1) for days in (self.orders, self.deliveries))
        return replace(self, orders=orders, deliveries=deliveries, closed=self.closed - steps)

    def takes_orders(self, step: Ints) -> Flags:
        return np.asarray(self.orders[np.arange(len(step)), step % WEEK] & (self._closed_until(step) < step))

    def next_order(self, step: Ints, stride: Ints) -> Ints:
        """The first of `step`, `step + stride` and so on that takes orders. With order days, `stride` must be 1."""
        while not (is_open := self.takes_orders(step)).all():
            strides = np.maximum(self._closed_until(step) - step, 0) // stride + 1
            step = step + stride * strides * ~is_open
        return step

    def delivered(self, steps: Ints) -> Ints:
        """For items × any number of steps on which an order is ready: the delivery day that it waits for."""
        waits = np.stack([np.roll(self.deliveries, -day, axis=1).argmax(axis=1) for day in range(WEEK)], axis=1)
        return np.asarray(steps + np.take_along_axis(waits, steps % WEEK, axis=1))

    def _closed_until(self, step: Ints) -> Ints:
        """The last step of a closure that covers this one, or else the step before it."""
        first, last = self.closed[:, :, 0], self.closed[:, :, 1]
        covers = (first <= step[:, None]) & (step[:, None] <= last)
        return np.asarray(step + np.where(covers, last - step[:, None], -1).max(axis=1, initial=-1))
