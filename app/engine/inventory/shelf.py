"""Stock by age: which batch a sale takes, and what is thrown away.

A batch can be sold from the step of its `arrival` until the step before its `end`, and is then thrown away.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.part_periods import rounded_at_random

KEEPS = 10**6
"""The life, or the end, of stock that does not expire."""
SHORT_LIFE = 40
"""In review periods. Up to it, waste matters more than holding, and stock under newer stock may never be reached."""
LONGEST_DATED = 800
"""Stock that ends more than so many steps ahead is not kept apart by age."""

DemandAt = Callable[[Ints], Floats]
"""Cumulative demand as items × paths × times, for steps as items × 1 × times."""


@dataclass(frozen=True)
class Shelf(ByRow):
    life: Ints
    """The steps on which a delivery can be sold."""
    newest_first: Floats
    """The share of demand that takes the newest stock. The rest takes the oldest."""
    waste_cost: Floats
    expiring: Floats
    """Items × steps: the stock on hand that can be sold for the last time in each. The rest of it keeps."""

    @property
    def perishes(self) -> Flags:
        return np.asarray((self.life < KEEPS) | self.expiring.any(axis=1))


@dataclass(frozen=True)
class Batches(ByRow):
    """Items × batches, the oldest first. An item with fewer has empty ones before its own."""

    quantity: Floats
    arrival: Ints
    end: Ints

    @classmethod
    def of(cls, by_step: Floats, arrival: Callable[[Ints], Ints], end: Callable[[Ints], Ints]) -> Self:
        """From the filled cells of items × steps. The two functions take those cells' steps."""
        most = int(np.count_nonzero(by_step, axis=1).max(initial=0))
        steps = np.argsort(by_step != 0, axis=1, kind="stable")[:, by_step.shape[1] - most :]
        quantity = np.take_along_axis(by_step, steps, axis=1)
        return cls(quantity, arrival(steps) * (quantity > 0), end(steps) * (quantity > 0))

    def joined(self, other: "Batches") -> tuple["Batches", Ints]:
        """Also gives the place of each of the other's batches."""
        both = [np.hstack([getattr(self, name), getattr(other, name)]) for name in self.__dataclass_fields__]
        order = np.lexsort(both[1:], axis=1)
        places = np.argsort(order, axis=1)[:, self.end.shape[1] :]
        return Batches(*(np.take_along_axis(one, order, axis=1) for one in both)), places


@dataclass(frozen=True)
class Interval:
    """From one event to the next. Times are items × 1, and amounts end in items × paths."""

    start: Ints
    stop: Ints
    unmet: Floats
    """The sales lost in it, or the backorders at its end."""
    waste: dict[int, Floats]
    """By the place of each batch that is thrown away at its end."""


class Shelves:
    """Follows the batches along paths of demand. Amounts may have leading axes, to follow several plans at once."""

    def __init__(self, batches: Batches, owed: Floats, lost: Flags, dtype: type[np.floating[Any]] = np.float64) -> None:
        self.batches = batches
        self.left: list[Floats] = list(batches.quantity.T[:, :, None].astype(dtype))
        """Of each batch, including those that are still to come."""
        self.owed: Floats = owed[:, None].astype(dtype)
        self._waits = None if lost.all() else (~lost[:, None]).astype(dtype)
        self._dtype = dtype

    def order(self, places: Ints, quantity: Floats) -> None:
        for place in np.unique(places).tolist():
            self.left[place] = self.left[place] + only(places == place, quantity)

    def total(self, counts: Flags) -> Floats:
        """Of the batches that are flagged, as items × batches."""
        places = np.flatnonzero(counts.any(axis=0)).tolist()
        amounts = [only(counts[:, place], self.left[place]) for place in places]
        return reduce(np.add, amounts) if amounts else np.zeros_like(self.owed, shape=(len(counts), 1))

    def walk(self, times: Ints, oldest: Floats, newest: Floats) -> Iterator[Interval]:
        """Through the `times` of all events. Before each interval is asked for, orders may be placed.

        `oldest` and `newest` are the cumulative demand that takes each end of the shelf, as times × items × paths.
        """
        arrival, end = self.batches.arrival, self.batches.end
        by_interval = zip(*(np.diff(one, axis=0).astype(self._dtype) for one in (oldest, newest)), strict=True)
        for number, (from_oldest, from_newest) in enumerate(by_interval):
            start, stop = times[:, number, None], times[:, number + 1, None]
            is_there = (arrival <= start) & (start < end) & (start < stop)
            places = np.flatnonzero(is_there.any(axis=0)).tolist()
            if self._waits is not None:
                from_oldest = from_oldest + self.owed
            unmet = self._sell(places, is_there, from_oldest) if from_oldest.any() else from_oldest
            if from_newest.any():
                unmet = unmet + self._sell(places[::-1], is_there, from_newest)
            if self._waits is not None:
                self.owed = unmet * self._waits
            waste = {}
            for place in np.flatnonzero((ends := is_there & (end <= stop)).any(axis=0)).tolist():
                waste[place] = only(ends[:, place], self.left[place])
                self.left[place] = self.left[place] - waste[place]
            yield Interval(start, stop, unmet, waste)

    def _sell(self, places: list[int], is_there: Flags, demand: Floats) -> Floats:
        for place in places:
            sold = only(is_there[:, place], np.minimum(self.left[place], demand))
            self.left[place] = self.left[place] - sold
            demand = demand - sold
        return demand


def only(items: Flags, amounts: Floats) -> Floats:
    """With zeros for the other items."""
    return amounts if items.all() else amounts * items[:, None]


def event_times(until: Ints, *events: Ints) -> Ints:
    """Items × times: 0, each item's distinct events up to `until`, and then `until` as often as it takes.

    >>> event_times(np.array([4, 2]), np.array([[3, 1, 3], [9, 0, 0]])).tolist()
    [[0, 1, 3, 4], [0, 2, 2, 2]]
    """
    last = until[:, None]
    times = np.sort(np.minimum(np.hstack([0 * last, last, *events]), last), axis=1)
    times = np.sort(np.where(np.diff(times, axis=1, prepend=-1) == 0, last, times), axis=1)
    return times[:, : int((times < last).sum(axis=1).max()) + 1]


def split_demand(demand: Floats, newest_first: Floats, whole: Flags | None) -> tuple[Floats, Floats]:
    """From items × paths × times to the two tables that `Shelves.walk` takes."""
    total = demand.transpose(2, 0, 1)
    newest: Floats = total * newest_first[:, None]
    if whole is not None and (newest_first % 1).any():
        newest = rounded_at_random(newest, whole)
    return total - newest, newest
