"""Net requirements: what an order must cover along each path of demand.

An order placed now arrives at the start of period L + 1, and the next one R periods later. So this one alone serves
periods L + 1 to L + R. With D(t) the cumulative demand up to period t, the net requirement in each of them is

    N(t) = D(t) − on hand − receipts up to t − sales lost before the order arrives,

and an order of q leaves a shortage of (N(t) − q)⁺ and a stock of (q − N(t))⁺. Paths are equally likely. It assumes
that orders do not cross, and that the lead time is independent of demand.
"""

from collections.abc import Callable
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
    """Those of items that share their review period, and whether unmet demand is lost.

    With 3 on hand, a lead time of 1 and demand of 5 and then 4, the two sales lost in period 1 need no making up:

    >>> from dataclasses import replace
    >>> paths = np.array([[[0.0, 5.0, 9.0]]])
    >>> for lost in (False, True):
    ...     supply = replace(Supply.steady(1, 1, 1, lost=lost), on_hand=np.array([3.0]))
    ...     print(Requirements.net_of_supply(paths, supply).net.item())
    6.0
    4.0
    """

    net: Floats
    """N(t) as items × paths × covered periods. Under lost sales it is the largest so far."""
    demand: Floats
    """Of each covered period alone."""
    unavoidable_stock: Floats
    """Per item, the expected stock that is held whatever the order, because it arrives after a lost sale."""
    lost: bool

    @classmethod
    def gross(cls, paths: Floats, supply: Supply) -> "Requirements":
        """Without the stock that there is, so that an "order" is an inventory position to order up to.

        `paths` is cumulative demand as items × paths × periods, with a 0 before period 1.
        """
        lead_times = supply.lead_times(paths.shape[1])
        cumulative = from_arrival(paths, lead_times, int(supply.review_period[0]) + 1)
        demand = cumulative[:, :, 1:] - cumulative[:, :, :-1]
        return cls(cumulative[:, :, 1:], demand, np.zeros(len(paths)), bool(supply.lost[0]))

    @classmethod
    def net_of_supply(cls, paths: Floats, supply: Supply) -> "Requirements":
        """After the stock on hand and on order."""
        items, path_count, width = paths.shape
        gross = cls.gross(paths, supply)
        lead_times = supply.lead_times(path_count)
        review_period = int(supply.review_period[0])

        receipts = np.zeros((items, width))
        receipts[:, 0] = np.maximum(supply.on_hand, 0) if gross.lost else supply.on_hand
        receipts[:, 1 : 1 + supply.on_order.shape[1]] = supply.on_order[:, : width - 1]
        deficit = np.subtract(paths, np.cumsum(receipts, axis=1)[:, None], out=np.empty_like(paths))
        net = from_arrival(deficit, lead_times, review_period + 1)[:, :, 1:]
        if not gross.lost:
            return cls(net.copy(), gross.demand, np.zeros(items), lost=False)

        # The sales lost up to any period are the largest deficit so far.
        lost_before_arrival = np.zeros((items, path_count))
        for period in range(1, int(lead_times.max()) + 1):
            is_waiting = lead_times.size == 1 or period <= lead_times
            np.maximum(lost_before_arrival, deficit[:, :, period], out=lost_before_arrival, where=is_waiting)
        net = net - lost_before_arrival[:, :, None]
        if review_period == 1:
            return cls(net, gross.demand, np.zeros(items), lost=True)
        largest_so_far = np.maximum.accumulate(net, axis=2)
        return cls(largest_so_far, gross.demand, _expected(largest_so_far - net), lost=True)

    @property
    def path_count(self) -> int:
        return int(self.net.shape[1])

    @property
    def review_period(self) -> int:
        return int(self.net.shape[2])

    @cached_property
    def mean_demand(self) -> Floats:
        """Over the covered periods."""
        return _expected(self.demand)

    @property
    def peaks(self) -> Floats:
        """On each path, the order that leaves nothing short: the largest N(t)."""
        return self.net[:, :, 0] if self.review_period == 1 else np.asarray(self.net.max(axis=2))

    @cached_property
    def sorted_peaks(self) -> Floats:
        return np.sort(self.peaks, axis=1)

    def shortage(self, quantity: Floats) -> Floats:
        """The expected shortage. A lost sale counts once, and a backorder in every period that it waits."""
        return _expected(_excess(self.net[:, :, -1:] if self.lost else self.net, quantity))

    def leftover(self, quantity: Floats) -> Floats:
        """The expected stock at each covered period's end, summed."""
        return np.asarray(-_expected(np.minimum(self.net - quantity[:, None, None], 0)) + self.unavoidable_stock)

    def stockout_probability(self, quantity: Floats) -> Floats:
        return np.asarray(np.count_nonzero(self.peaks > quantity[:, None] + 1e-9, axis=1) / self.path_count)

    def unserved(self, quantity: Floats) -> Floats:
        """The expected demand of the covered periods that is not met from stock when it comes."""
        if self.lost:
            total_demand = self.demand.sum(axis=2, keepdims=True)
            return _expected(np.minimum(_excess(self.net[:, :, -1:], quantity), total_demand))
        return _expected(np.minimum(_excess(self.net, quantity), self.demand))

    def for_goals(self, goals: Goals) -> Floats:
        """The order that each item's goal calls for, before packs and limits. It is negative if stock is ample."""
        quantity = self.for_service_level(goals.service_level)
        if goals.by_cost.any():
            cheapest = self.for_costs(np.nan_to_num(goals.underage, nan=1), np.nan_to_num(goals.overage, nan=1))
            quantity = np.where(goals.by_cost, cheapest, quantity)
        if not np.isnan(goals.fill_rate).all():
            quantity = np.where(np.isnan(goals.fill_rate), quantity, self.for_fill_rate(goals.fill_rate))
        return quantity

    def for_service_level(self, service_level: Floats) -> Floats:
        """The least q with P(N(t) ≤ q in all covered periods) ≥ α: a conformal quantile of the peaks."""
        rank = np.minimum(conformal_rank(self.path_count, service_level), self.path_count)
        return np.asarray(self.sorted_peaks[np.arange(len(service_level)), rank - 1])

    def for_costs(self, shortage_cost: Floats, holding_cost: Floats) -> Floats:
        """The least q at which one more unit costs as much to hold as it saves: h·Σ P(N(t) ≤ q) ≥ b·Σ P(N(t) > q).

        Under lost sales the right side has only the last period, as a sale is lost once. With one covered period,
        this is the quantile at the critical ratio b / (b + h).
        """
        items, path_count, periods = self.net.shape
        if periods == 1:
            return self.for_service_level(shortage_cost / (shortage_cost + holding_cost))
        counts_shortage = np.arange(periods) == periods - 1 if self.lost else np.ones(periods)
        net = self.net.reshape(items, -1)
        order = np.argsort(net, axis=1)
        # Total cost falls at first, and its slope rises each time that q passes one of the requirements.
        initial_fall = shortage_cost * counts_shortage.sum() * path_count
        rise = (holding_cost[:, None] + shortage_cost[:, None] * counts_shortage[order % periods]).cumsum(axis=1)
        turning_point = np.minimum((rise < initial_fall[:, None]).sum(axis=1), path_count * periods - 1)
        rows = np.arange(items)
        return np.asarray(net[rows, order[rows, turning_point]])

    def for_fill_rate(self, fill_rate: Floats) -> Floats:
        """The least q ≥ 0 whose unserved demand is at most (1 − β) times the mean demand, by bisection."""
        allowed = (1 - fill_rate) * self.mean_demand
        low = np.zeros(len(fill_rate))
        high = np.maximum(self.sorted_peaks[:, -1], 0)
        high[self.unserved(low) <= allowed] = 0
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            enough = self.unserved(middle) <= allowed
            low = np.where(enough, low, middle)
            high = np.where(enough, middle, high)
        return high


@dataclass(frozen=True)
class BatchRequirements:
    """Those of a whole batch, as blocks of items on like terms."""

    blocks: list[Requirements]
    rows: list[Ints]
    """Where each block's items stand in the batch."""

    def each(self, figure: Callable[[Requirements, Floats], Floats], quantity: Floats) -> Floats:
        values = np.empty(len(quantity))
        for block, rows in zip(self.blocks, self.rows, strict=True):
            values[rows] = figure(block, quantity[rows])
        return values

    def shortage(self, quantity: Floats) -> Floats:
        return self.each(Requirements.shortage, quantity)

    def leftover(self, quantity: Floats) -> Floats:
        return self.each(Requirements.leftover, quantity)


def from_arrival(values: Floats, lead_times: Ints, periods: int) -> Floats:
    """So many periods of each path, from the last before its order arrives."""
    if lead_times.size == 1:
        return values[:, :, lead_times.item() : lead_times.item() + periods]
    return np.take_along_axis(values, lead_times[:, :, None] + np.arange(periods), axis=2)


def _excess(net: Floats, quantity: Floats) -> Floats:
    excess = net - quantity[:, None, None]
    return np.maximum(excess, 0, out=excess)


def _expected(values: Floats) -> Floats:
    """The mean over paths of the sum over periods."""
    return np.asarray(np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1) / values.shape[1])
