"""What an order that takes time to arrive must cover, along each path of demand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.decisions.order import Goals
from app.engine.decisions.supply import Supply
from app.engine.distribution.ranks import conformal_rank

BISECTIONS = 36


@dataclass(frozen=True)
class Requirements:
    """For each item, path and period from this order's arrival to the next one's."""

    need: Floats
    """The order that would leave nothing short in the period, nor, where sales are lost, before it."""
    demand: Floats
    spare: Floats
    """Per item, the expected stock that is held whatever the order, because it arrives after a lost sale."""
    lost: bool

    @classmethod
    def along(cls, paths: Floats, supply: Supply, *, as_position: bool = False) -> "Requirements":
        """`paths` is cumulative demand as items × paths × periods, with a 0 before period 1.

        The items share their review period, and whether sales are lost. `as_position` ignores the stock that there
        is, to ask how much there should be, on hand and on order together.
        """
        items, count, width = paths.shape
        lead, lost, review = supply.lead_times(count), bool(supply.lost[0]), int(supply.review_period[0])
        covered = from_arrival(paths, lead, review + 1)
        demand, need = covered[:, :, 1:] - covered[:, :, :-1], covered[:, :, 1:]
        if as_position:
            return cls(need, demand, np.zeros(items), lost)
        arrivals = np.zeros((items, width))
        arrivals[:, 0] = np.maximum(supply.on_hand, 0) if lost else supply.on_hand
        arrivals[:, 1 : 1 + supply.on_order.shape[1]] = supply.on_order[:, : width - 1]
        deficit = np.subtract(paths, np.cumsum(arrivals, axis=1)[:, None], out=np.empty_like(paths))
        need = from_arrival(deficit, lead, review + 1)[:, :, 1:]
        if not lost:
            return cls(need.copy(), demand, np.zeros(items), lost)
        # Sales lost before the order arrives are gone: it need not make up for them.
        gone = np.zeros((items, count))
        for period in range(1, int(lead.max()) + 1):
            np.maximum(gone, deficit[:, :, period], out=gone, where=lead.size == 1 or period <= lead)
        need = need - gone[:, :, None]
        if review == 1:
            return cls(need, demand, np.zeros(items), lost)
        worst = np.maximum.accumulate(need, axis=2)
        return cls(worst, demand, _expected(worst - need), lost)

    def shortage(self, quantity: Floats) -> Floats:
        """A lost sale counts once, and a backorder in every period that it waits."""
        return _expected(_beyond(self.need[:, :, -1:] if self.lost else self.need, quantity))

    def leftover(self, quantity: Floats) -> Floats:
        """The stock at each period's end, summed."""
        return np.asarray(-_expected(np.minimum(self.need - quantity[:, None, None], 0)) + self.spare)

    def stockout_probability(self, quantity: Floats) -> Floats:
        return np.asarray(np.count_nonzero(self.peaks > quantity[:, None] + 1e-9, axis=1) / self.need.shape[1])

    def unserved(self, quantity: Floats) -> Floats:
        """The expected demand that is not met from stock when it comes."""
        if self.lost:
            return _expected(
                np.minimum(_beyond(self.need[:, :, -1:], quantity), self.demand.sum(axis=2, keepdims=True))
            )
        return _expected(np.minimum(_beyond(self.need, quantity), self.demand))

    @cached_property
    def mean(self) -> Floats:
        return _expected(self.demand)

    def best(self, goals: Goals) -> Floats:
        """The order that each item's goal calls for, before packs and limits. It is negative if stock is ample."""
        best = self.serving(goals.service_level)
        if goals.by_cost.any():
            costs = (np.nan_to_num(cost, nan=1) for cost in (goals.underage, goals.overage))
            best = np.where(goals.by_cost, self.cheapest(*costs), best)
        if not np.isnan(goals.fill_rate).all():
            best = np.where(np.isnan(goals.fill_rate), best, self.filling(goals.fill_rate))
        return best

    def cheapest(self, shortage: Floats, holding: Floats) -> Floats:
        """The order at which one more unit saves no more in shortage than it costs to hold."""
        items, count, periods = self.need.shape
        if periods == 1:
            return self.serving(shortage / (shortage + holding))
        counts = np.arange(periods) == periods - 1 if self.lost else np.ones(periods)
        need, rows = self.need.reshape(items, -1), np.arange(items)
        order = np.argsort(need, axis=1)
        passed = (holding[:, None] + shortage[:, None] * counts[order % periods]).cumsum(axis=1)
        place = (passed < (shortage * counts.sum() * count)[:, None]).sum(axis=1)
        return np.asarray(need[rows, order[rows, np.minimum(place, count * periods - 1)]])

    def serving(self, level: Floats) -> Floats:
        """The least order that leaves nothing short with this probability."""
        count = self.need.shape[1]
        return np.asarray(self.sorted_peaks[np.arange(len(level)), np.minimum(conformal_rank(count, level), count) - 1])

    def filling(self, rate: Floats) -> Floats:
        """The least order that meets this share of demand from stock."""
        low, high, allowed = np.zeros(len(rate)), np.maximum(self.sorted_peaks[:, -1], 0), (1 - rate) * self.mean
        high[self.unserved(low) <= allowed] = 0
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            enough = self.unserved(middle) <= allowed
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    @property
    def peaks(self) -> Floats:
        """On each path, the order that leaves nothing short."""
        return self.need[:, :, 0] if self.need.shape[2] == 1 else np.asarray(self.need.max(axis=2))

    @cached_property
    def sorted_peaks(self) -> Floats:
        return np.sort(self.peaks, axis=1)


def from_arrival(values: Floats, lead: Ints, periods: int) -> Floats:
    """So many periods of each path, from the last before its order arrives."""
    if lead.size == 1:
        return values[:, :, lead.item() : lead.item() + periods]
    return np.take_along_axis(values, lead[:, :, None] + np.arange(periods), axis=2)


def _beyond(need: Floats, quantity: Floats) -> Floats:
    excess = need - quantity[:, None, None]
    return np.maximum(excess, 0, out=excess)


def _expected(values: Floats) -> Floats:
    """The mean over paths of the sum over periods."""
    return np.asarray(np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1) / values.shape[1])
