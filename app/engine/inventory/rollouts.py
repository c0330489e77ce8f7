"""Follows today's order, and the orders after it, along paths of demand until it has been sold or thrown away.

What becomes of a fresh order depends on later ones: a newer delivery is picked before it, or is made smaller by it.
Later orders follow one of two simple rules. One *tops up* to a quantile of demand, allowing for what will expire
before it arrives. The other is a *standing order* of the mean demand and some deviations, which suits stock that is
picked newest first, as leftovers then help little.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.blocks import block_size
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import KEEPS, SHORT_LIFE, Batches, Shelf, Shelves, event_times, only, split_demand
from app.engine.records import scattered
from app.engine.work import checkpoint

R = TypeVar("R")
LaterOrders = Callable[[int, Shelves], Floats]
"""From a later order's number and the stock at its review to its quantity, which ends in rules × items × paths."""

PATHS = 255
"""The first so many of a draw are as evenly spread as all."""
CYCLES_AFTER = 2
"""A rollout goes on for so many review periods after the order's end."""
EXACT_ORDERS, MOST_ORDERS = 3, 8
"""Of the later orders, the first few are placed at every review, and the rest ever more seldom to keep to the most."""
MOST_PERIODS = 400
RISK_DEVIATIONS, PERSISTENCE = 3.5, 0.75
"""Stock is safe if demand sells it even so far below its mean. Its deviation may grow with this power of time."""
ITEMS_AT_ONCE = 48


@dataclass(frozen=True)
class Outcomes:
    """Means over the paths, as quantities × rules × items."""

    cost: Floats
    """All that the replenishment cycle's own shortage and holding leave out."""
    waste: Floats
    """Of today's stock, open orders and this order."""
    waste_on_hand: Floats


def span_at_risk(problem: Problem, quantity: Floats, deviation: Floats) -> tuple[Ints, Flags]:
    """The steps until all stock that may expire has ended, or 0, and whether an order of `quantity` is part of it.

    `deviation` is that of a review period's demand.
    """
    stock, schedule = problem.stock, problem.schedule
    shelf, review, arrival = _shelf(problem), schedule.review_period[:, None], schedule.usual_lead_time[:, None]
    batches, places = stock.batches().joined(Batches(quantity[:, None], arrival, arrival + shelf.life[:, None]))
    is_near = (batches.end > 0) & (batches.end <= MOST_PERIODS * problem.timeline.period_length)
    end = batches.end * is_near
    mean = problem.demand.mean(int(end.max()) + 1)

    def sold_for_sure(start: Ints) -> Floats:
        demand = np.take_along_axis(mean, end, axis=1) - np.take_along_axis(mean, np.minimum(start, end), axis=1)
        spread = deviation[:, None] * (np.maximum(end - start, 0) / review) ** PERSISTENCE
        return np.asarray(
            demand - RISK_DEVIATIONS * np.maximum(spread, np.sqrt(demand * problem.demand.whole[:, None]))
        )

    is_at_risk = (batches.quantity.cumsum(axis=1) > sold_for_sure(0 * end)) | (
        batches.quantity > sold_for_sure(batches.arrival)
    )
    is_at_risk |= (shelf.newest_first[:, None] > 0) & (end - batches.arrival <= SHORT_LIFE * review)
    is_at_risk &= is_near
    return (end * is_at_risk).max(axis=1), np.take_along_axis(is_at_risk, places, axis=1)[:, 0]


def by_rollouts(problem: Problem, span: Ints, function: Callable[[Ints, "Rollout"], R]) -> R:
    """`function` on the rows and the rollout of a few items at a time. `span` is each one's end of interest.

    Items of which some demand takes the newest come apart from the others.
    """
    until = span + CYCLES_AFTER * problem.schedule.review_period
    periods, results, places = problem.timeline.periods_for(until), [], []
    takes_newest = _shelf(problem).newest_first > 0
    for count, picking in set(zip(periods.tolist(), takes_newest.tolist(), strict=True)):
        alike = np.flatnonzero((periods == count) & (takes_newest == picking))
        # Items whose events fall together take the fewest steps.
        alike = alike[np.lexsort((until[alike], _shelf(problem).newest_first[alike]))]
        for rows in np.array_split(alike, -(-len(alike) // block_size(count))):
            rollout = Rollout.of(problem.take(rows), until[rows])
            for some in np.array_split(np.arange(len(rows)), -(-len(rows) // ITEMS_AT_ONCE)):
                results.append(function(rows[some], rollout.take(some)))
                places.append(rows[some])
    return scattered(results, places)


@dataclass(frozen=True)
class Rollout:
    problem: Problem
    batches: Batches
    reviews: Ints
    """Items × later orders. Those that an item lacks are at its last time."""
    arrivals: Ints
    """Items × (today's order, the later ones, the last time)."""
    times: Ints
    demand: Floats
    """Items × paths × times, cumulative."""

    @classmethod
    def of(cls, problem: Problem, until: Ints) -> "Rollout":
        schedule, life, last = problem.schedule, _shelf(problem).life[:, None], until[:, None]
        steps = np.arange(int(until.max()))
        arrival = steps + schedule.usual_lead_times(len(steps))
        is_later = schedule.reviews(len(steps)) & (arrival > arrival[:, :1]) & (arrival < last)
        count = is_later.sum(axis=1, keepdims=True)
        number = np.arange(min(int(count.max()), MOST_ORDERS))
        stride = np.maximum((count - EXACT_ORDERS) / (MOST_ORDERS - EXACT_ORDERS), 1)
        rank = np.minimum(number, EXACT_ORDERS) + (np.maximum(number - EXACT_ORDERS, 0) * stride).astype(np.int64)
        reviews = np.take_along_axis(np.argsort(~is_later, axis=1, kind="stable"), rank, axis=1)
        arrivals = np.where(rank < count, np.take_along_axis(arrival, reviews, axis=1), last)
        reviews, arrivals = np.where(rank < count, reviews, last), np.hstack([arrival[:, :1], arrivals, last])

        batches = problem.stock.batches()
        times = event_times(
            until, reviews, arrivals, arrivals + life, batches.arrival, batches.end, _cycle_end(problem)
        )
        (scenarios,) = problem.demand.scenarios(int(until.max()))
        demand = scenarios.at(times[:, None])[:, :PATHS].astype(np.float32)
        return cls(problem, batches, reviews, np.minimum(arrivals, last), times, demand)

    def take(self, rows: Ints) -> "Rollout":
        times = self.reviews[rows], self.arrivals[rows], self.times[rows]
        return Rollout(self.problem.take(rows), self.batches.take(rows), *times, self.demand[rows])

    def outcomes(self, quantities: Floats, rules: LaterOrders) -> Outcomes:
        """For items × quantities of today."""
        problem, shelf = self.problem, _shelf(self.problem)
        goals, lost, period = problem.goals, problem.stock.lost, problem.timeline.period_length
        cycle_end, orders = _cycle_end(problem), self.arrivals[:, :-1]
        end = np.minimum(orders + shelf.life[:, None], KEEPS)
        batches, places = self.batches.joined(Batches(np.zeros(orders.shape), orders, end))
        is_later, is_order = np.zeros((2, *batches.end.shape), dtype=bool)
        np.put_along_axis(is_later, places[:, 1:], True, axis=1)
        np.put_along_axis(is_order, places, True, axis=1)
        is_on_hand = ~is_order & (batches.arrival == 0)

        shelves = Shelves(batches, problem.stock.backorders, lost, np.float32)
        shelves.order(places[:, 0], quantities.T[:, None, :, None].astype(np.float32))
        cost = waste = on_hand = np.zeros((quantities.shape[1], 1, len(problem)))
        for interval in shelves.walk(self.times, *split_demand(self.demand, shelf.newest_first, problem.demand.whole)):
            checkpoint()
            start, stop = interval.start, interval.stop
            for place, by_path in interval.waste.items():
                thrown = _mean(by_path)
                # The cycle's own cost has charged it for holding.
                cost = cost + thrown * (shelf.waste_cost - goals.overage * (stop == cycle_end)[:, 0] / period)
                waste, on_hand = waste + thrown * ~is_later[:, place], on_hand + thrown * is_on_hand[:, place]
            if (is_after := ((start >= cycle_end) & (start < stop))[:, 0]).any():
                periods = (stop - start)[:, 0] / period
                held = _mean(shelves.total((batches.arrival <= start) & (stop < batches.end)))
                short = _mean(interval.unmet) * np.where(lost, 1, periods)
                cost = cost + is_after * (goals.underage * short + goals.overage * periods * held)
            is_due = (self.reviews == stop) & (start < stop) & (stop < self.times[:, -1:])
            for number in np.flatnonzero(is_due.any(axis=0)).tolist():
                shelves.order(places[:, number + 1], only(is_due[:, number], rules(number, shelves)))
        return Outcomes(cost, waste, on_hand)

    def topping_up(self, levels: Floats) -> LaterOrders:
        """To these quantiles, as items × rules, of the demand until the following order arrives."""
        takes_oldest = (1 - _shelf(self.problem).newest_first[:, None]).astype(np.float32)

        def order(number: int, shelves: Shelves) -> Floats:
            now, (arrival, following) = self.reviews[:, [number]], self.arrivals.T[number + 1 : number + 3, :, None]
            batches, before = shelves.batches, self._between(now, arrival).mean(axis=1, keepdims=True)
            in_time = (now < batches.end) & (batches.arrival < following)
            # Stock that ends before this order comes helps only with the demand until then that takes the oldest.
            ending = np.minimum(shelves.total(in_time & (batches.end <= arrival)) - shelves.owed, before * takes_oldest)
            usable = shelves.total(in_time & (arrival < batches.end)) + ending
            usable = np.maximum(usable, np.where(self.problem.stock.lost[:, None], before, np.float32(-np.inf)))
            covered = np.sort(self._between(now, following), axis=1)
            targets = np.take_along_axis(covered, (levels * covered.shape[1]).astype(np.int64), axis=1)
            return self._in_lots(targets.T[:, :, None] - usable)

        return order

    def standing(self, deviations: Floats) -> LaterOrders:
        """Of mean demand and so many deviations. What is on order, or was rounded up, takes their place."""
        batches, orders, behind = self.batches, [], np.zeros((len(deviations), len(self.problem), 1), np.float32)
        for arrival, following in zip(self.arrivals.T[1:-1, :, None], self.arrivals.T[2:, :, None], strict=True):
            demand = self._between(arrival, following)
            receipts = batches.quantity * ((arrival <= batches.arrival) & (batches.arrival < following))
            behind += (demand.mean(axis=1) + deviations[:, None] * demand.std(axis=1) - receipts.sum(axis=1))[..., None]
            orders.append(self._in_lots(behind))
            behind -= orders[-1]
        return lambda number, _: orders[number]

    def _between(self, start: Ints, stop: Ints) -> Floats:
        """The demand on each path, for two of the times."""
        rows = np.arange(len(start))
        first, last = ((self.times < one).sum(axis=1) for one in (start, stop))
        return np.asarray(self.demand[rows, :, last] - self.demand[rows, :, first])

    def _in_lots(self, wanted: Floats) -> Floats:
        """The nearest quantity that can be ordered."""
        pack, least = self._lots
        if (pack == 1).all() and (least == 1).all():
            return np.maximum(np.rint(wanted), np.float32(0))
        return np.asarray(np.maximum(np.rint(wanted / pack) * pack, least) * (wanted > least / 2))

    @cached_property
    def _lots(self) -> Floats:
        lots = self.problem.purchasing.lots
        return np.array([np.where(lots.pack > 0, lots.pack, 1e-6), lots.least], dtype=np.float32)[:, :, None]


def _mean(by_path: Floats) -> Floats:
    """Several times as fast as `mean` over so short an axis."""
    return np.asarray(np.einsum("...p->...", by_path) / by_path.shape[-1])


def _shelf(problem: Problem) -> Shelf:
    assert problem.stock.shelf is not None
    return problem.stock.shelf


def _cycle_end(problem: Problem) -> Ints:
    schedule = problem.schedule
    return np.asarray(schedule.usual_lead_time + problem.stock.served_steps(schedule.review_period))[:, None]
