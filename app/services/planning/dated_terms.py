"""What holds for today alone: each item's stock and open orders, and what is known of its demand."""

from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.outlook import Outlook
from app.engine.inventory.problem import Problem
from app.engine.inventory.schedule import further_delay
from app.engine.inventory.stock import Stock
from app.errors import Invalid, Notice, counted
from app.services.data.kept_adjustments import Factors
from app.services.decisions import terms
from app.services.planning.calendar import Calendar
from app.services.planning.resolving import Resolved
from app.services.planning.schedules import refuse_both
from app.services.planning.shelf_life import with_ages
from app.services.serving.items import add_warning

CONSUMED_SHARE = 0.25
"""Of a period's demand. Customer orders that take more than this from a replenishment cycle are pointed out."""
IN_HISTORY = (
    "An adjustment covers days whose sales are in the history. The forecast has learned from those, so the change may "
    "count twice, and outlast its end. Declare it in the dataset of `series.adjustments`, which is divided out of them."
)


class DueOrder(NamedTuple):
    step: int
    """When it is taken to come."""
    quantity: float
    date: str | int
    """When it was due."""
    is_overdue: bool


def due_orders(resolved: Resolved, row: int) -> list[DueOrder]:
    """An item's dated open orders, and its approved ones that count."""
    calendar, item = resolved.calendar, resolved.items[row]
    due = [(calendar.step_of(one.date, f"items.{row}.open_orders"), one.quantity) for one in item.open_orders or ()]
    if counted := resolved.approved.by_row.get(row):
        due = _less(sorted(due), counted.arrived)
        due += [(calendar.step_at(line.arrival), quantity) for line, quantity in counted.orders]
    return [
        DueOrder(_expected(resolved, row, step), quantity, calendar.date_of(step), step <= -calendar.steps_in_a_day)
        for step, quantity in due
        if quantity
    ]


def _less(due: list[tuple[int, float]], arrived: float) -> list[tuple[int, float]]:
    """Steps and quantities, without the first so many units."""
    if not arrived:
        return due
    left = np.diff(np.maximum(np.cumsum([0, *(units for _, units in due)]) - arrived, 0)).tolist()
    return [(step, units) for (step, _), units in zip(due, left, strict=True)]


def _expected(resolved: Resolved, row: int, due: int) -> int:
    schedule, timeline, day = resolved.schedule, resolved.calendar.timeline, resolved.calendar.steps_in_a_day
    step = max(due, 0) if due > -day else max(further_delay(schedule.transit[row], -due), day)
    if schedule.counts_periods[row]:
        starts = timeline.starts_of(int(step / timeline.period_length) + 2)
        return int(starts[np.abs(starts - step).argmin()])
    return step


def stock_of(resolved: Resolved, warnings: list[list[Notice]]) -> Stock:
    request, items, calendar = resolved.request, resolved.items, resolved.calendar
    timeline = calendar.timeline
    period_starts = np.maximum(timeline.starts[:-1] - timeline.today, 0).tolist()
    due: list[tuple[int, int, float]] = []
    on_orders = terms.per_item("on_order", request, items, ())
    has_both = [bool(on_order and item.open_orders) for item, on_order in zip(items, on_orders, strict=True)]
    refuse_both(np.array(has_both), "open_orders", "on_order")
    # A source cannot ship what is only expected today.
    earliest = np.zeros(len(items), dtype=np.int64) if resolved.network is None else resolved.network.is_source * 1
    first = (earliest * _is_undated(resolved)).tolist()
    for row, (item, on_order) in enumerate(zip(items, on_orders, strict=True)):
        if on_order:
            arrived = own.arrived if (own := resolved.approved.by_row.get(row)) else 0
            listed = _less(list(zip(period_starts, on_order, strict=False)), arrived)
            due += [(row, max(step, first[row]), units) for step, units in listed]
        orders = due_orders(resolved, row) if item.open_orders or row in resolved.approved.by_row else []
        due += [(row, max(order.step, int(earliest[row])), order.quantity) for order in orders]
        if overdue := [order for order in orders if order.is_overdue]:
            detail = (
                f"{sum(order.quantity for order in overdue):.10g} on {counted(len(overdue), 'open order')} are "
                f"overdue, since {min(order.date for order in overdue)}. They are taken to arrive by "
                f"{calendar.date_of(max(overdue).step)}. Give a new date, or remove what will not come."
            )
            warnings[row].append(Notice(code="overdue_order", detail=detail))
    on_hand = terms.values("on_hand", request, items, 0) - [item.set_aside for item in items]
    if resolved.network is not None:
        unsent = np.zeros(len(items))
        unsent[list(resolved.approved.unsent)] = list(resolved.approved.unsent.values())
        on_hand -= resolved.network.drawn(unsent)
    stock = Stock(on_hand, _by_step(due, len(items), calendar), resolved.lost, resolved.shelf)
    return with_ages(stock, items, resolved.schedule, calendar, warnings)


def with_plans(demand: PlannedDemand, resolved: Resolved, kept: Factors, warnings: list[list[Notice]]) -> PlannedDemand:
    """With customer orders and adjustments, and with no demand on the days before a start and after an end."""
    request, items, calendar = resolved.request, resolved.items, resolved.calendar
    today = calendar.timeline.today
    if any(item.customer_orders for item in items):
        demand = _with_customer_orders(demand, resolved, warnings)
    adjustments = terms.per_item("adjustments", request, items, ())
    lives = [row for row, item in enumerate(items) if item.starts or item.ends]
    factors = _within_periods(kept, calendar)
    if factors is None:
        if not any(adjustments) and not lives:
            return demand
        factors = np.ones((len(items), calendar.timeline.starts[-1]))
    detail = (
        "Demand was changed by your adjustments. Calibration does not cover them, so the level rests on your factors."
    )
    for row, own in enumerate(adjustments):
        for earlier, later in pairwise(sorted(own, key=lambda one: one.first)):
            if later.first <= earlier.last:
                problem = f"Two adjustments both cover {later.first}. Give each day one factor."
                raise Invalid("adjustments_overlap", problem, field=f"items.{row}.adjustments")
        for one in own:
            first, last = (today + calendar.step_of(day, f"items.{row}.adjustments") for day in (one.first, one.last))
            factors[row, max(first, 0) : max(last + calendar.steps_in_a_day, 0)] *= one.factor
        if own and (factors[row, today:] != 1).any():
            warnings[row].append(Notice(code="adjusted_demand", detail=detail))
        if any(one.factor != 1 and calendar.step_of(one.first, "adjustments") < -today for one in own):
            warnings[row].append(Notice(code="adjustment_in_history", detail=IN_HISTORY))
    for row in lives:
        if starts := items[row].starts:
            factors[row, : max(today + calendar.step_of(starts, "starts"), 0)] = 0
        if ends := items[row].ends:
            factors[row, max(today + calendar.step_of(ends, "ends") + calendar.steps_in_a_day, 0) :] = 0
    return replace(demand, factors=factors)


def _within_periods(kept: Factors, calendar: Calendar) -> Floats | None:
    """The forecast has each period's factor. This moves its demand to the days that the adjustments leave it on."""
    timeline = calendar.timeline
    if not kept.rules or timeline.period_length == 1:
        return None
    start = int(calendar.moment(-timeline.today))
    by_period = kept.by_period(calendar.clock, calendar.first_period + np.arange(timeline.horizon))
    means = by_period.repeat(np.diff(timeline.starts), axis=1).astype(float)
    factors = np.divide(kept.by_day(start, start + means.shape[1]), means, out=np.ones_like(means), where=means > 0)
    return None if np.allclose(factors, 1) else factors


def with_ends(problem: Problem, resolved: Resolved, is_dormant: Flags) -> Problem:
    """An item that has stopped is bought only for its need, and one that ends only for what it sells until then."""
    sellable = np.where(is_dormant, 0, np.inf)
    if rows := [row for row, item in enumerate(resolved.items) if item.ends]:
        calendar, left = resolved.calendar, problem.timeline.steps_left
        ends = [resolved.items[row].ends or date.max for row in rows]
        steps = np.array([calendar.step_of(day, "ends") + calendar.steps_in_a_day for day in ends])
        ending = problem.take(np.array(rows))
        mean = ending.demand.mean()
        before_arrival = mean[np.arange(len(rows)), np.minimum(ending.schedule.usual_lead_time, left)]
        not_its_own = ending.stock.inventory_position
        not_its_own = np.where(resolved.lost[rows], np.maximum(not_its_own, before_arrival), not_its_own)
        sellable[rows] = np.minimum(sellable[rows], mean[:, -1] * np.maximum(steps / left, 1) - not_its_own)
    return replace(problem, purchasing=replace(problem.purchasing, sellable=sellable))


def _with_customer_orders(demand: PlannedDemand, resolved: Resolved, warnings: list[list[Notice]]) -> PlannedDemand:
    """One that is overdue is due today."""
    items, calendar, timeline = resolved.items, resolved.calendar, resolved.calendar.timeline
    this_period = timeline.starts[timeline.starts <= timeline.today][-1] - timeline.today
    cycle_ends = resolved.schedule.protection_period
    period_ends = timeline.starts[timeline.periods_for(cycle_ends)] - timeline.today
    booked: list[tuple[int, int, float]] = []
    overdue: list[tuple[int, int, float]] = []
    for row, item in enumerate(items):
        just_after = 0.0
        for order in item.customer_orders or ():
            step = calendar.step_of(order.date, f"items.{row}.customer_orders")
            (booked if step >= this_period else overdue).append((row, timeline.today + max(step, 0), order.quantity))
            just_after += order.quantity * (cycle_ends[row] <= step < period_ends[row])
        if just_after > CONSUMED_SHARE * demand.rate[row] * timeline.period_length:
            detail = (
                f"Customer orders of {just_after:.10g} are due after the days that this order covers, and consume the "
                f"forecast of their whole {calendar.clock.frequency}, those days included. If they come on top of the "
                "usual sales, this order is too small: leave them out until they are nearer."
            )
            warnings[row].append(Notice(code="forecast_consumed", detail=detail))
    return replace(
        demand, booked=_by_step(booked, len(items), calendar), overdue=_by_step(overdue, len(items), calendar)
    )


def warn_of_assumptions(resolved: Resolved, problem: Problem, outlook: Outlook, warnings: list[list[Notice]]) -> None:
    """Where a default decides the order, and may not be what the buyer means."""
    request, items, stock = resolved.request, resolved.items, problem.stock
    is_owed = stock.on_hand < 0
    for row in np.flatnonzero(outlook.shortfall > 0).tolist():
        if orders := items[row].customer_orders:
            arrival = resolved.calendar.day_of(int(problem.schedule.usual_lead_time[row]))
            booked, coming = (
                sum(one.quantity for one in own if one.date < arrival) for own in (orders, items[row].open_orders or ())
            )
            is_owed[row] |= booked > stock.on_hand[row] + coming
    for row in np.flatnonzero(is_owed).tolist():
        is_owed[row] = not (items[row].unmet_demand or request.unmet_demand)
    detail = (
        "Customers are owed more than is in stock before an order can arrive. Those sales are taken to be lost, and "
        'are not bought. If customers wait, give `"unmet_demand": "backorder"`.'
    )
    add_warning(warnings, is_owed, "owed_not_bought", detail)

    needed = problem.demand.rate * problem.schedule.usual_lead_time
    detail = (
        "What is on order has no date, so it is taken to arrive today. If it comes later, this item may run out first. "
        "Give its date in `open_orders`."
    )
    add_warning(warnings, _is_undated(resolved) & (stock.on_hand < needed), "on_order_undated", detail)


def _is_undated(resolved: Resolved) -> Flags:
    """Whether `on_order` is a mere total, and not what arrives at the start of the first period."""
    request = resolved.request
    is_total = [len(one) == 1 and one[0] > 0 for one in terms.per_item("on_order", request, resolved.items, ())]
    return np.asarray(is_total & (~resolved.schedule.counts_periods | (request.dataset is not None)))


def _by_step(amounts: list[tuple[int, int, float]], items: int, calendar: Calendar) -> Floats:
    """Items × steps, from each amount's row and step. What is due long after the horizon is not kept apart."""
    rows, steps, quantities = np.array(amounts).reshape(-1, 3).T
    steps = np.minimum(steps, 2 * calendar.timeline.starts[-1] + 60).astype(np.int64)
    table = np.zeros((items, steps.max(initial=-1) + 1))
    np.add.at(table, (rows.astype(np.int64), steps), quantities)
    return table
