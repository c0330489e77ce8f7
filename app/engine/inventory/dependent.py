"""Dependent demand: what a warehouse's stores, or a part's kits, will ask of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.part_periods import by_path
from app.engine.inventory.timeline import Timeline


@dataclass(frozen=True)
class Dependent:
    """It is cumulative: a curve over the steps, and on each path a departure from it that is kept at a few of them."""

    slot: Ints
    """Each item's place in the tables below, or −1 if its demand is its own."""
    curve: Floats
    """Slots × steps, with a 0 first. Beyond them it goes on at the `rate`."""
    knot: Ints
    """Slots × steps: which departure holds."""
    departures: Floats
    """Slots × knots × paths."""
    offsets: Floats
    """Slots × knots: their means."""
    rate: Floats
    """Of a step, once the receivers have what they lack today."""
    whole: Flags

    @property
    def applies(self) -> Flags:
        return self.slot >= 0

    def take(self, rows: Ints | slice) -> "Dependent | None":
        return replace(self, slot=self.slot[rows]) if self.applies[rows].any() else None

    def in_periods(self, timeline: Timeline) -> Self:
        curve, knot = timeline.at_starts(self.curve), timeline.at_starts(self.knot)
        return replace(self, curve=curve, knot=knot, rate=self.rate * timeline.period_length)

    def mean(self, steps: int) -> Floats:
        """Items × steps, with a 0 first."""
        slot, times = self.slot[:, None], np.arange(steps + 1)
        curve, knot = self._at(slot, times)
        return np.maximum.accumulate(np.maximum(curve + self.offsets[slot, knot], 0) * (times > 0), axis=1)

    def at(self, steps: Ints) -> Floats:
        """As `Scenarios.at`. Where a path would fall, its earlier totals give way."""
        slot, times = self.slot[None, :, None], steps.transpose(2, 0, 1)
        curve, knot = self._at(slot, times)
        demand = np.maximum(curve + by_path(self.departures, slot, knot), 0) * (times > 0)
        demand = np.where(self.whole[slot], np.rint(demand), demand)
        for time in range(len(demand) - 2, -1, -1):
            np.minimum(demand[time], demand[time + 1], out=demand[time], where=times[time] <= times[time + 1])
        return demand.transpose(1, 2, 0)

    def _at(self, slot: Ints, times: Ints) -> tuple[Floats, Ints]:
        within = np.minimum(times, self.curve.shape[1] - 1)
        return self.curve[slot, within] + self.rate[slot] * (times - within), self.knot[slot, within]
