"""Net requirements: what an order must cover along each path of demand.

With lead time L and review period R, an order placed now arrives at the start of period L + 1, and the next one R
periods later. Periods L + 1 to L + R are this order's *replenishment cycle*. With D(t) the cumulative demand up to
period t, the net requirement in each period of the cycle is

    N(t) = D(t) − on hand − receipts up to t − sales lost before the order arrives.

With backorders, an order of q leaves a shortage of (N(t) − q)⁺ and a stock of (q − N(t))⁺. Under lost sales, the
largest N up to t takes the place of N(t): (N(t) − q)⁺ is then the cycle's lost sales so far, and the stock is
(q − N(t))⁺ plus the unavoidable stock (see `Requirements`).

Stock that is thrown away before period t adds to N(t) as demand does. An order that expires before the next one
arrives has a cycle only as long as its life.

Where time is counted in days, the cycle's periods are its *checkpoints*: evenly spaced days, about a period apart.

Paths are equally likely. Assumes that the lead time is independent of demand, and that orders do not cross, as
effective lead times do not (see `crossing.py`).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.scenarios import Scenarios
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.stock import Stock
from app.engine.newsvendor.performance import fill_rate
from app.engine.terms.goals import Goals


@dataclass(frozen=True)
class Requirements:
    """The net requirements of items with the same review period, and either all lost sales or all backorders.

    With 3 on hand, a lead time of 1 and demand of 5 and then 4, the two sales lost in period 1 need no making up:

    >>> from app.engine.inventory.timeline import Timeline
    >>> scenarios = Scenarios(np.array([0.0, 5.0, 9.0]).reshape(3, 1, 1), Timeline.by_period(2))
    >>> schedule = Schedule.fixed(1, lead_time=1, review_period=1)
    >>> for lost in (False, True):
    ...     stock = replace(Stock.empty(1, lost=lost), on_hand=np.array([3.0]))
    ...     print(Requirements.net_of(stock, scenarios, schedule).net.item())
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
    at_end: Floats
    """Per item, the mean of N(t) at the cycle's end, which unlike its running maximum counts every receipt."""
    checkpoint_length: float
    """In periods."""
    sale_sizes: Floats | None = None
    """As in `Scenarios`."""
    unreached: Floats | None = None
    """Items × (mean, chance of any): the demand between the order's expiry and the next one's arrival."""

    @classmethod
    def net_of(
        cls, stock: Stock, scenarios: Scenarios, schedule: Schedule, most_checkpoints: int | None = None
    ) -> "Requirements":
        """With no stock and backorders, these are the gross requirements, and a quantity is a base-stock level."""
        timeline, review_period, lost = (
            scenarios.timeline,
            stock.served_steps(schedule.review_period)[0],
            bool(stock.lost[0]),
        )
        checkpoints = min(int(timeline.checkpoints(review_period)), most_checkpoints or review_period)
        length = float(review_period / timeline.period_length / checkpoints)
        times = schedule.cycle_times(scenarios.count, checkpoints, int(review_period))
        demand = np.diff(scenarios.at(times))
        waste = stock.waste(scenarios.at, schedule.protection_period, scenarios.whole, schedule.usual_lead_time)

        def gone(steps: Ints) -> Floats:
            return scenarios.at(steps) if waste is None else scenarios.at(steps) + waste(steps)

        cumulative = gone(times)
        beyond = scenarios.sale_sizes, _unreached(scenarios, schedule, times)
        items = len(demand)
        item = np.arange(items)[:, None, None]
        supplied = stock.supplied(int(schedule.protection_period.max()))
        net = cumulative[:, :, 1:] - supplied[item, times[:, :, 1:]]

        # A deficit is at its largest just before a receipt.
        has_eves = lost or length * timeline.period_length > 1
        eves = _receipt_times(stock, schedule) if has_eves else np.zeros((items, 1, 0), np.int64)
        deficits = gone(eves) - supplied[item, eves] if eves.size else eves
        lost_before_arrival = np.maximum(cumulative[:, :, :1] - supplied[item, times[:, :, :1]], 0)
        worst = net
        for number in range(eves.shape[2]):
            eve, deficit = eves[:, :, number, None], deficits[:, :, number, None]
            np.maximum(lost_before_arrival, deficit, out=lost_before_arrival, where=eve <= times[:, :, :1])
            is_between_checkpoints = (times[:, :, :-1] < eve) & (eve < times[:, :, 1:])
            if is_between_checkpoints.any():
                worst = np.where(is_between_checkpoints, np.maximum(worst, deficit), worst)
        at_end = _expected(net[:, :, -1:] - lost_before_arrival * lost)
        if not lost:
            return cls(worst, demand, np.zeros(items), lost, at_end, length, *beyond)

        # The sales lost up to any period are the largest deficit so far. Without receipts, that is the latest.
        if not eves.size or (checkpoints == 1 and worst is net):
            return cls(net - lost_before_arrival, demand, np.zeros(items), lost, at_end, length, *beyond)
        largest_so_far = np.maximum.accumulate(worst, axis=2)
        return cls(
            largest_so_far - lost_before_arrival, demand, _expected(largest_so_far - net), lost, at_end, length, *beyond
        )

    @property
    def path_count(self) -> int:
        return int(self.net.shape[1])

    @property
    def checkpoints(self) -> int:
        return int(self.net.shape[2])

    @cached_property
    def total_demand(self) -> Floats:
        """Of the cycle, on each path."""
        return np.asarray(self.demand.sum(axis=2))

    @cached_property
    def mean_demand(self) -> Floats:
        return np.asarray(self.total_demand.mean(axis=1))

    @cached_property
    def peaks(self) -> Floats:
        """On each path, the order that leaves nothing short: the largest N(t)."""
        return self.net[:, :, -1] if self.checkpoints == 1 or self.lost else np.asarray(self.net.max(axis=2))

    @cached_property
    def at_a_sale(self) -> "Requirements":
        """What a fill rate is measured on. Few of a slow item's paths have a sale in the cycle, so each is given one.

        Sales are independent, so one that falls at any checkpoint finds the stock that the path has just before it.
        """
        if self.sale_sizes is None:
            return self
        path = np.arange(self.path_count)
        before = (self.net - self.demand)[:, path, path % self.checkpoints]
        is_slow, is_last = ~np.isnan(self.sale_sizes[:, :1, None]), np.arange(self.checkpoints) == self.checkpoints - 1
        net = np.where(is_slow, (before + self.sale_sizes)[:, :, None], self.net)
        demand = np.where(is_slow, self.sale_sizes[:, :, None] * is_last, self.demand)
        return replace(self, net=net, demand=demand, sale_sizes=None)

    def fill_rate(self, quantity: Floats) -> Floats:
        return fill_rate(self.at_a_sale.unserved(quantity), self.at_a_sale.mean_demand)

    def by_checkpoint(self, goals: Goals) -> Goals:
        """Costs of a period become those of the time from one checkpoint to the next. A lost sale costs the same."""
        periods = np.where(goals.by_cost, self.checkpoint_length, 1)
        return replace(goals, underage=goals.underage * (1 if self.lost else periods), overage=goals.overage * periods)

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
            return _expected(np.minimum(_excess(self.net[:, :, -1:], quantity), self.total_demand[:, :, None]))
        return _expected(np.minimum(_excess(self.net, quantity), self.demand))


def _unreached(scenarios: Scenarios, schedule: Schedule, times: Ints) -> Floats | None:
    ends = np.dstack([times[:, :, -1:], times[:, :, :1] + schedule.review_period[0]])
    if ends[0, 0, 0] == ends[0, 0, 1]:
        return None
    demand = np.diff(scenarios.at(ends))[:, :, 0]
    return np.column_stack([demand.mean(axis=1), (demand > 0).mean(axis=1)])


def _receipt_times(stock: Stock, schedule: Schedule) -> Ints:
    """The steps until each receipt before the cycle's end, as items × 1 × times. Items with fewer get zeros."""
    steps = np.arange(stock.pipeline.shape[1])
    times = steps * ((stock.pipeline > 0) & (steps < schedule.protection_period[:, None]))
    most = int(np.count_nonzero(times, axis=1).max())
    return np.asarray(np.sort(times, axis=1)[:, None, len(steps) - most :])


def _excess(net: Floats, quantity: Floats) -> Floats:
    """(N(t) − q)⁺."""
    excess = net - quantity[:, None, None]
    return np.maximum(excess, 0, out=excess)


def _expected(values: Floats) -> Floats:
    """The mean over paths of the sum over periods."""
    return np.asarray(values.sum(axis=2).mean(axis=1))
