"""Which items draw on which: a store on its warehouse, and a kit on its parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.problem import Problem


@dataclass(frozen=True)
class Links(ByRow):
    """Each unit of the `receiver` takes so many of the `source`."""

    receiver: Ints
    source: Ints
    quantity: Floats
    is_direct: Flags
    """Whether the receiver's sales take the source's stock as they happen: a source's own, and an unstocked kit's."""

    def __len__(self) -> int:
        return len(self.source)

    def where(self, flags: Flags) -> "Links":
        return self.take(np.flatnonzero(flags))

    def __iter__(self) -> Iterator[tuple[int, int, float]]:
        """Each one's receiver, source and quantity."""
        return zip(self.receiver.tolist(), self.source.tolist(), self.quantity.tolist(), strict=True)


@dataclass(frozen=True)
class Network:
    """It has no cycle, and no source is unstocked. Arrays other than `links` run over all items."""

    links: Links
    is_stocked: Flags
    holding: Floats
    """The cost of a unit for a period where one was given, and else NaN."""
    groups: Ints
    """Items × groupings, with `shares` the factors that their errors have in common."""
    shares: Floats
    """Periods ahead × factors."""

    def __len__(self) -> int:
        return len(self.is_stocked)

    @cached_property
    def supplies(self) -> Links:
        """All but a source's own sales."""
        return self.links.where(self.links.receiver != self.links.source)

    @cached_property
    def is_source(self) -> Flags:
        return self.any_of_sources(np.ones(len(self.links), dtype=bool))

    @cached_property
    def is_supplied(self) -> Flags:
        """Whether it is shipped, assembled or picked, and not bought."""
        return (np.bincount(self.supplies.receiver, minlength=len(self)) > 0) | ~self.is_stocked

    @cached_property
    def sells(self) -> Flags:
        return ~self.is_source | self.any_of_sources(self.links.receiver == self.links.source)

    @cached_property
    def height(self) -> Ints:
        """The most links from an item down to one that supplies none."""
        height, links = np.zeros(len(self), dtype=np.int64), self.supplies
        while (is_low := height[links.source] <= height[links.receiver]).any():
            np.maximum.at(height, links.source[is_low], height[links.receiver[is_low]] + 1)
        return height

    def tiers(self, *, downwards: bool = False) -> list[Links]:
        """The links by the height of their source."""
        heights = range(1, int(self.height.max()) + 1)
        return [self.links.where(self.height[self.links.source] == one) for one in heights][:: -1 if downwards else 1]

    def any_of_sources(self, flags: Flags) -> Flags:
        """For each item, whether any link that it is the source of has the flag."""
        return np.asarray(np.bincount(self.links.source, flags, len(self)) > 0)

    def drawn(self, quantity: Floats) -> Floats:
        """What these quantities take from each source."""
        links = self.supplies
        return np.bincount(links.source, quantity[links.receiver] * links.quantity, len(self)).astype(float)

    def promised(self, problem: Problem) -> Floats:
        """By link: the direct sales that customers have ordered for before the source's next review."""
        steps = problem.schedule.review_period[self.links.source] * self.links.is_direct
        return problem.demand.take(self.links.receiver).promised(steps)

    def shippable(self, problem: Problem, ordered: Floats) -> Floats:
        """What each source can give today, with those of today's orders that come at once. Customers come first."""
        stock = np.maximum(problem.stock.supplied(1)[:, 1], 0) + ordered * (problem.schedule.longest_lead_time == 0)
        promised = np.bincount(self.links.source, self.promised(problem) * self.links.quantity, len(self))
        return np.asarray(np.maximum(stock - promised, 0))

    def passed_up(self, sales: Floats) -> Floats:
        """Items × periods: each item's own sales, and all that is sold of it further down."""
        demand = sales * self.sells[:, None]
        for tier in self.tiers():
            links = tier.where(tier.receiver != tier.source)
            own = np.where(links.is_direct[:, None], sales[links.receiver], demand[links.receiver])
            np.add.at(demand, links.source, np.nan_to_num(own) * links.quantity[:, None])
        return demand

    def pro_rata(self, wanted: Floats, available: Floats, whole: Flags) -> Floats:
        """The textbook way to share: all who draw on a short source get the same part of what they want."""
        quantity = wanted * self.is_stocked
        for tier in self.tiers(downwards=True):
            links, share = tier.where(~tier.is_direct), np.ones(len(self))
            np.minimum.at(share, links.receiver, (available / np.maximum(self.drawn(quantity), 1e-30))[links.source])
            quantity = np.where(whole & (share < 1), np.floor(quantity * share), quantity * share)
        return quantity

    def of_parts(self, per_unit: Floats) -> Floats:
        """For a unit of each item, the sum over what it takes from its sources."""
        links = self.supplies
        return np.bincount(links.receiver, per_unit[links.source] * links.quantity, len(self)).astype(float)
