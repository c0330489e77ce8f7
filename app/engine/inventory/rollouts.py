"""Follows today's order, and the orders after it, along paths of demand until it has been sold or thrown away.

What becomes of a fresh order depends on later ones: a newer delivery is picked before it, or is made smaller by it.
Later orders follow one of two simple rules. One *tops up* to a quantile of demand, allowing for what will expire
before it arrives. The other is a *standing order* of the mean demand and some deviations, which suits stock that is
picked newest first, as leftovers then help little.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.blocks import block_size
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import KEEPS, Batches, Interval, Shelf, Shelves, event_times, split_demand
from app.engine.records import scattered

R = TypeVar("R")

PATHS = 255
"""The first so many of a draw are as evenly spread as all."""
CYCLES_AFTER = 2
"""A rollout goes on for so many review periods after the order's end."""
EXACT_ORDERS, MOST_ORDERS = 3, 8
"""Of the later orders, the first few are placed at every review, and the rest ever more seldom to keep to the most."""
MOST_PERIODS = 400
RISK_DEVIATIONS, PERSISTENCE = 3.5, 0.75
"""Stock is safe if demand sells it even so far below its mean. Its deviation may grow with this power of time."""
BURIED_CYCLES = 40
"""Where the newest is picked, any stock is at risk that does not outlive so many review periods."""
ITEMS_AT_ONCE = 12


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
    is_at_risk |= (shelf.newest_first[:, None] > 0) & (end - batches.arrival <= BURIED_CYCLES * review)
    is_at_risk &= is_near
    return (end * is_at_risk).max(axis=1), np.take_along_axis(is_at_risk, places, axis=1)[:, 0]


def by_rollouts(problem: Problem, span: Ints, function: Callable[[Ints, "Rollout"], R]) -> R:
    """`function` on the rows and the rollout of a few items at a time. `span` is each one's end of interest."""
    until = span + CYCLES_AFTER * problem.schedule.review_period
    periods, results, places = problem.timeline.periods_for(until), [], []
    for count in np.unique(periods).tolist():
        alike = np.flatnonzero(periods == count)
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
        return cls(problem, reviews, np.minimum(arrivals, last), times, scenarios.at(times[:, None])[:, :PATHS])

    def take(self, rows: Ints) -> "Rollout":
        return Rollout(
            self.problem.take(rows), self.reviews[rows], self.arrivals[rows], self.times[rows], self.demand[rows]
        )

    def outcomes(self, quantities: Floats, levels: Floats, deviations: Floats) -> Outcomes:
        """For items × quantities of today. The rules top up to the `levels`, and then stand at the `deviations`.

        `levels` are items × rules.
        """
        problem, shelf = self.problem, _shelf(self.problem)
        goals, lost, period = problem.goals, problem.stock.lost, problem.timeline.period_length
        cycle_end, orders = _cycle_end(problem), self.arrivals[:, :-1]
        end = np.minimum(orders + shelf.life[:, None], KEEPS)
        batches, places = problem.stock.batches().joined(Batches(np.zeros(orders.shape), orders, end))
        is_later, is_order = np.zeros((2, *batches.end.shape), dtype=bool)
        np.put_along_axis(is_later, places[:, 1:], True, axis=1)
        np.put_along_axis(is_order, places, True, axis=1)
        is_on_hand = ~is_order & (batches.arrival == 0)

        shelves = Shelves(batches, problem.stock.backorders, lost, np.float32)
        shelves.order(places[:, 0], quantities.T[:, None, :, None].astype(np.float32))
        cost, waste, on_hand = np.zeros((3, quantities.shape[1], levels.shape[1] + len(deviations), len(problem)))
        for interval in self._walk(shelves, places[:, 1:], levels, deviations):
            start, stop = interval.start, interval.stop
            for place, by_path in interval.waste.items():
                thrown = by_path.mean(axis=-1)
                # The cycle's own cost has charged it for holding.
                cost += thrown * (shelf.waste_cost - goals.overage * (stop == cycle_end)[:, 0] / period)
                waste += thrown * ~is_later[:, place]
                on_hand += thrown * is_on_hand[:, place]
            if (is_after := ((start >= cycle_end) & (start < stop))[:, 0]).any():
                periods = (stop - start)[:, 0] / period
                held = shelves.total((batches.arrival <= start) & (stop < batches.end)).mean(axis=-1)
                short = interval.unmet.mean(axis=-1) * np.where(lost, 1, periods)
                cost += is_after * (goals.underage * short + goals.overage * periods * held)
        return Outcomes(cost, waste, on_hand)

    def _walk(self, shelves: Shelves, places: Ints, levels: Floats, deviations: Floats) -> Iterator[Interval]:
        """It places the later orders as their reviews come."""
        problem, batches = self.problem, shelves.batches
        standing = self._standing_orders(deviations)
        for interval in shelves.walk(
            self.times, *split_demand(self.demand, _shelf(problem).newest_first, problem.demand.whole)
        ):
            yield interval
            is_due = (
                (self.reviews == interval.stop) & (interval.start < interval.stop) & (self.reviews < self.times[:, -1:])
            )
            for number in np.flatnonzero(is_due.any(axis=0)).tolist():
                now, arrival, following = self.reviews[:, [number]], *self.arrivals.T[number + 1 : number + 3, :, None]
                in_time = (now < batches.end) & (batches.arrival < following)
                fresh = shelves.total(in_time & (arrival < batches.end))
                position = fresh + shelves.total(in_time & (batches.end <= arrival)) - shelves.owed
                before = self._between(now, arrival).mean(axis=1, keepdims=True, dtype=np.float32)
                usable = np.minimum(
                    position, fresh + before * (1 - _shelf(problem).newest_first[:, None]).astype(np.float32)
                )
                usable = np.maximum(usable, np.where(problem.stock.lost[:, None], before, np.float32(-np.inf)))
                covered = np.sort(self._between(now, following), axis=1).astype(np.float32)
                targets = np.take_along_axis(covered, (levels * covered.shape[1]).astype(np.int64), axis=1).T[
                    :, :, None
                ]
                # Until the first later order, all rules share their stock.
                usable = usable[:, : len(targets)] if usable.ndim == 4 else usable
                topped_up = self._in_lots(targets - usable)
                shape = np.broadcast_shapes(topped_up.shape, (1, 1, 1, 1))
                quantity = np.empty((shape[0], len(targets) + len(deviations), *shape[2:]), np.float32)
                quantity[:, : len(targets)], quantity[:, len(targets) :] = topped_up, standing[number]
                shelves.order(places[:, number], quantity * is_due[:, [number]])

    def _standing_orders(self, deviations: Floats) -> list[Floats]:
        """For each later order, as rules × items × 1. What is on order, or was rounded up, takes their place."""
        batches, orders, behind = self.problem.stock.batches(), [], np.zeros((len(deviations), len(self.problem), 1))
        for arrival, following in zip(self.arrivals.T[1:-1, :, None], self.arrivals.T[2:, :, None], strict=True):
            demand = self._between(arrival, following)
            receipts = batches.quantity * ((arrival <= batches.arrival) & (batches.arrival < following))
            behind += (demand.mean(axis=1) + deviations[:, None] * demand.std(axis=1) - receipts.sum(axis=1))[..., None]
            orders.append(self._in_lots(behind))
            behind -= orders[-1]
        return orders

    def _between(self, start: Ints, stop: Ints) -> Floats:
        """The demand on each path, for two of the times."""
        rows = np.arange(len(start))
        first, last = ((self.times < one).sum(axis=1) for one in (start, stop))
        return np.asarray(self.demand[rows, :, last] - self.demand[rows, :, first])

    def _in_lots(self, wanted: Floats) -> Floats:
        """The nearest quantity that can be ordered."""
        pack, least = self._lots
        quantity = np.rint(wanted / pack) * pack
        return np.asarray(np.maximum(quantity, least) * (wanted > least / 2))

    @cached_property
    def _lots(self) -> Floats:
        lots = self.problem.purchasing.lots
        return np.array([np.where(lots.pack > 0, lots.pack, 1e-6), lots.least], dtype=np.float32)[:, :, None]


def _shelf(problem: Problem) -> Shelf:
    assert problem.stock.shelf is not None
    return problem.stock.shelf


def _cycle_end(problem: Problem) -> Ints:
    schedule = problem.schedule
    return np.asarray(schedule.usual_lead_time + problem.stock.served_steps(schedule.review_period))[:, None]
