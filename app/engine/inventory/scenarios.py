"""Equally likely paths of demand, at any step of a timeline."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.dependent import Dependent
from app.engine.inventory.part_periods import by_path, realised_share, rounded_at_random
from app.engine.inventory.timeline import Timeline
from app.engine.work import checkpoint


@dataclass(frozen=True)
class Scenarios:
    """Items × paths × steps of cumulative demand. They are kept by period, and read `at` the steps that are wanted."""

    totals: Floats
    """Periods × items × paths, with a 0 before period 1. They do not include `booked`."""
    timeline: Timeline
    whole: Flags | None = None
    elapsed: Floats | None = None
    """Items × steps: the share of its period's mean demand that lies before each. None if steps are periods."""
    booked: Floats | None = None
    """Items × steps: the customer orders that are due before each."""
    sale_sizes: Floats | None = None
    """Items × paths: the size of one more sale, for items that seldom sell. NaN for the others."""
    dependent: Dependent | None = None

    @property
    def count(self) -> int:
        return int(self.totals.shape[2])

    def at(self, steps: Ints) -> Floats:
        """The demand in so many steps from today, as items × paths × times. `steps` broadcasts to that shape."""
        checkpoint()
        key = steps.shape, steps.tobytes()
        if key not in self._known:
            today = self.timeline.today
            demand = self._before(steps.transpose(2, 0, 1) + today)
            if today:
                demand -= self._before_today
            if self.dependent is not None:
                demand = np.where(self.dependent.applies[:, None], self.dependent.at(steps).transpose(2, 0, 1), demand)
            demand.flags.writeable = False
            self._known[key] = demand.transpose(1, 2, 0)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[object, Floats]:
        return {}

    @cached_property
    def _before_today(self) -> Floats:
        return self._before(np.full((1, 1, 1), self.timeline.today))

    def _before(self, step: Ints) -> Floats:
        item = np.arange(self.totals.shape[1])[None, :, None]
        if self.elapsed is None:
            demand = by_path(self.totals, step, item)
        else:
            starts = self.timeline.starts_of(len(self.totals) - 1)
            period = np.searchsorted(starts, step, side="right") - 1
            demand = by_path(self.totals, period, item)
            part = self.elapsed[item, step]
            if part.any():
                demand += self._within(np.minimum(period, len(self.totals) - 2), item, part)
        if self.booked is not None:
            demand += self.booked[item, step]
        return demand

    def _within(self, period: Ints, item: Ints, part: Floats) -> Floats:
        amount = by_path(self._by_period, period, item)
        if self.whole is None:
            return amount * part
        amount *= realised_share(part, self._shapes[period, item], period, self.count)
        return rounded_at_random(amount, self.whole)

    @cached_property
    def _by_period(self) -> Floats:
        return np.diff(self.totals, axis=0)

    @cached_property
    def _shapes(self) -> Floats:
        """Periods × items: the squared mean of demand over its variance."""
        squared_mean = self._by_period.mean(axis=2) ** 2
        variance = np.einsum("tip,tip->ti", self._by_period, self._by_period) / self.count - squared_mean
        return np.asarray(squared_mean / np.maximum(variance, 1e-30 + 1e-14 * squared_mean))
