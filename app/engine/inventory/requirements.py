"""Net requirements: what an order must cover along each path of demand.

With lead time L and review period R, an order placed now arrives at the start of period L + 1, and the next one R
periods later. Periods L + 1 to L + R are this order's *replenishment cycle*. With D(t) the cumulative demand up to
period t, the net requirement in each period of the cycle is

    N(t) = D(t) − on hand − receipts up to t − sales lost before the order arrives.

With backorders, an order of q leaves a shortage of (N(t) − q)⁺ and a stock of (q − N(t))⁺. Under lost sales, the
largest N up to t takes the place of N(t): (N(t) − q)⁺ is then the cycle's lost sales so far, and the stock is
(q − N(t))⁺ plus the unavoidable stock (see `Requirements`).

Where time is counted in days, the cycle's periods are its *checkpoints*: evenly spaced days, about a period apart.

Paths are equally likely. Assumes that the lead time is independent of demand, and that orders do not cross, as
effective lead times do not (see `crossing.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.ranks import conformal_rank
from app.engine.inventory.scenarios import Paths
from app.engine.inventory.supply import Supply
from app.engine.newsvendor.goals import Goals

BISECTIONS = 36


@dataclass(frozen=True)
class Requirements:
    """The net requirements of items with the same review period, and either all lost sales or all backorders.

    With 3 on hand, a lead time of 1 and demand of 5 and then 4, the two sales lost in period 1 need no making up:

    >>> from dataclasses import replace
    >>> paths = Paths.by_period(np.array([[[0.0, 5.0, 9.0]]]))
    >>> for lost in (False, True):
    ...     supply = replace(Supply.steady(1, 1, 1, lost=lost), on_hand=np.array([3.0]))
    ...     print(Requirements.net_of_supply(paths, supply).net.item())
    6.0
    4.0
    """

    net: Floats
    """N(t) as items × paths × periods of the cycle. Under lost sales it is the running maximum."""
    demand: Floats
    """The demand in each period of the cycle, not cumulative, in the same shape."""
    unavoidable_stock: Floats
    """Per item, the expected stock that is held whatever the order, summed over the cycle.

    A scheduled receipt cannot make up for a sale lost before it, so it can be left over even after a stock-out.
    """
    lost: bool
    """Whether unmet demand is lost. If not, it is backordered."""

    @classmethod
    def gross(cls, paths: Paths, supply: Supply) -> "Requirements":
        """Gross requirements, N(t) = D(t). With no stock netted off, a quantity q is a base-stock level."""
        cumulative = paths.at(cycle_times(paths, supply))
        return cls(cumulative[:, :, 1:], np.diff(cumulative), np.zeros(len(cumulative)), bool(supply.lost[0]))

    @classmethod
    def net_of_supply(cls, paths: Paths, supply: Supply, checkpoints: int | None = None) -> "Requirements":
        """Net requirements: the gross ones less the stock on hand and on order."""
        times = cycle_times(paths, supply, checkpoints)
        cumulative = paths.at(times)
        demand = np.diff(cumulative)
        items = len(demand)
        item = np.arange(items)[:, None, None]
        supplied = supply.supplied(int(supply.protection_period.max()))
        net = cumulative[:, :, 1:] - supplied[item, times[:, :, 1:]]

        # A deficit is at its largest just before a receipt.
        lost = bool(supply.lost[0])
        eves = _receipt_times(supply) if lost or paths.timeline.period_length > 1 else np.zeros((items, 1, 0), np.int64)
        deficits = paths.at(eves) - supplied[item, eves] if eves.size else eves
        lost_before_arrival = np.maximum(cumulative[:, :, :1] - supplied[item, times[:, :, :1]], 0)
        worst = net
        for number in range(eves.shape[2]):
            eve, deficit = eves[:, :, number, None], deficits[:, :, number, None]
            np.maximum(lost_before_arrival, deficit, out=lost_before_arrival, where=eve <= times[:, :, :1])
            is_between_checkpoints = (times[:, :, :-1] < eve) & (eve < times[:, :, 1:])
            if is_between_checkpoints.any():
                worst = np.where(is_between_checkpoints, np.maximum(worst, deficit), worst)
        if not lost:
            return cls(worst, demand, np.zeros(items), lost=False)

        # The sales lost up to any period are the largest deficit so far.
        if net.shape[2] == 1 and worst is net:
            return cls(net - lost_before_arrival, demand, np.zeros(items), lost=True)
        largest_so_far = np.maximum.accumulate(worst, axis=2)
        return cls(largest_so_far - lost_before_arrival, demand, _expected(largest_so_far - net), lost=True)

    def take(self, is_wanted: Flags) -> "Requirements":
        if is_wanted.all():
            return self
        return Requirements(self.net[is_wanted], self.demand[is_wanted], self.unavoidable_stock[is_wanted], self.lost)

    @property
    def path_count(self) -> int:
        return int(self.net.shape[1])

    @property
    def checkpoints(self) -> int:
        return int(self.net.shape[2])

    @cached_property
    def mean_demand(self) -> Floats:
        """The expected total demand of the cycle."""
        return _expected(self.demand)

    @property
    def peaks(self) -> Floats:
        """On each path, the order that leaves nothing short: the largest N(t)."""
        return self.net[:, :, 0] if self.checkpoints == 1 else np.asarray(self.net.max(axis=2))

    @cached_property
    def sorted_peaks(self) -> Floats:
        return np.sort(self.peaks, axis=1)

    def shortage(self, quantity: Floats) -> Floats:
        """The expected shortage. A lost sale counts once, and a backorder in every period that it waits."""
        return _expected(_excess(self.net[:, :, -1:] if self.lost else self.net, quantity))

    def leftover(self, quantity: Floats) -> Floats:
        """The expected end-of-period stock, summed over the cycle."""
        surplus = -_expected(np.minimum(self.net - quantity[:, None, None], 0))
        return np.asarray(surplus + self.unavoidable_stock)

    def stockout_probability(self, quantity: Floats) -> Floats:
        runs_out = self.peaks > quantity[:, None] + 1e-9
        return np.asarray(np.count_nonzero(runs_out, axis=1) / self.path_count)

    def unserved(self, quantity: Floats) -> Floats:
        """The expected demand of the cycle that is not met from stock at once, as the fill rate counts it.

        Unlike in `shortage`, a backorder counts once, and only if its demand falls in the cycle.
        """
        if self.lost:
            total_demand = self.demand.sum(axis=2, keepdims=True)
            return _expected(np.minimum(_excess(self.net[:, :, -1:], quantity), total_demand))
        return _expected(np.minimum(_excess(self.net, quantity), self.demand))

    def for_goals(self, goals: Goals) -> Floats:
        """The order that each item's goal calls for, before packs and limits. It is negative if stock is ample."""
        quantity = self.for_service_level(goals.service_level)
        if goals.by_cost.any():
            # Items without costs get a placeholder of 1, and their result is not used.
            shortage_cost = np.nan_to_num(goals.underage, nan=1)
            holding_cost = np.nan_to_num(goals.overage, nan=1)
            cheapest = self.for_costs(shortage_cost, holding_cost)
            quantity = np.where(goals.by_cost, cheapest, quantity)
        if not np.isnan(goals.fill_rate).all():
            quantity = np.where(np.isnan(goals.fill_rate), quantity, self.for_fill_rate(goals.fill_rate))
        return quantity

    def for_service_level(self, service_level: Floats) -> Floats:
        """The least q with P(N(t) ≤ q throughout the cycle) ≥ `service_level`: a conformal quantile of `peaks`."""
        rank = np.minimum(conformal_rank(self.path_count, service_level), self.path_count)
        return np.asarray(self.sorted_peaks[np.arange(len(service_level)), rank - 1])

    def for_costs(self, shortage_cost: Floats, holding_cost: Floats) -> Floats:
        """The least q at which one more unit costs as much to hold as it saves: h·Σ P(N(t) ≤ q) ≥ b·Σ P(N(t) > q).

        Here h is the holding cost, b is the shortage cost, and the sums run over the cycle. Under lost sales the right
        side has only the last period, as a sale is lost once. With a cycle of one period, q is the quantile at the
        critical ratio b / (b + h).
        """
        items, path_count, periods = self.net.shape
        if periods == 1:
            return self.for_service_level(shortage_cost / (shortage_cost + holding_cost))
        is_last_period = np.arange(periods) == periods - 1
        charges_shortage = is_last_period if self.lost else np.ones(periods)
        net = self.net.reshape(items, -1)
        ascending = np.argsort(net, axis=1)
        period = ascending % periods

        # Total cost is piecewise linear in q. It falls at first, and its slope rises each time that q passes an N(t).
        initial_fall = shortage_cost * charges_shortage.sum() * path_count
        slope_steps = holding_cost[:, None] + shortage_cost[:, None] * charges_shortage[period]
        still_falling = slope_steps.cumsum(axis=1) < initial_fall[:, None]
        turning_point = np.minimum(still_falling.sum(axis=1), path_count * periods - 1)
        rows = np.arange(items)
        return np.asarray(net[rows, ascending[rows, turning_point]])

    def for_fill_rate(self, fill_rate: Floats) -> Floats:
        """The least q ≥ 0 whose unserved demand is at most (1 − `fill_rate`) times the mean demand, by bisection."""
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
    """The net requirements of all items of a request, as one `Requirements` for each block of items."""

    blocks: list[Requirements]
    rows: list[Ints]
    """Where each block's items stand in the batch."""

    def each(self, figure: Callable[[Requirements, Floats], Floats], quantity: Floats) -> Floats:
        """Computes `figure` block by block, and returns its values in the order of the batch."""
        values = np.zeros(len(quantity))
        for block, rows in zip(self.blocks, self.rows, strict=True):
            values[rows] = figure(block, quantity[rows])
        return values

    def of_some(self, is_wanted: Flags) -> "BatchRequirements":
        """Only those items, in their places in the batch. `each` gives 0 for the others."""
        blocks = [block.take(is_wanted[rows]) for block, rows in zip(self.blocks, self.rows, strict=True)]
        pairs = [
            (block, rows[is_wanted[rows]]) for block, rows in zip(blocks, self.rows, strict=True) if len(block.net)
        ]
        return BatchRequirements([block for block, _ in pairs], [rows for _, rows in pairs])

    def shortage(self, quantity: Floats) -> Floats:
        return self.each(Requirements.shortage, quantity)

    def leftover(self, quantity: Floats) -> Floats:
        return self.each(Requirements.leftover, quantity)


def cycle_times(paths: Paths, supply: Supply, checkpoints: int | None = None) -> Ints:
    """The steps until the order arrives, and then until each checkpoint of its cycle, as `Paths.at` takes them."""
    review_period = supply.review_period[0]
    checkpoints = checkpoints or int(paths.timeline.checkpoints(review_period))
    offsets = np.arange(checkpoints + 1) * review_period // checkpoints
    return np.asarray(supply.lead_times(paths.count)[:, :, None] + offsets)


def _receipt_times(supply: Supply) -> Ints:
    """The steps until each receipt before the cycle's end, in the same shape. Items with fewer get zeros."""
    steps = np.arange(supply.on_order.shape[1])
    times = steps * ((supply.on_order > 0) & (steps < supply.protection_period[:, None]))
    most = int(np.count_nonzero(times, axis=1).max())
    return np.asarray(np.sort(times, axis=1)[:, None, len(steps) - most :])


def _excess(net: Floats, quantity: Floats) -> Floats:
    """(N(t) − q)⁺."""
    excess = net - quantity[:, None, None]
    return np.maximum(excess, 0, out=excess)


def _expected(values: Floats) -> Floats:
    """The mean over paths of the sum over periods."""
    return np.asarray(np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1) / values.shape[1])
