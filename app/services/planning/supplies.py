"""Each item's stock, lead time and review period, and what is known of its demand, in the engine's steps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.errors import Invalid, Notice, counted
from app.services.decisions import terms
from app.services.planning import period_units
from app.services.planning.calendar import Calendar
from app.services.planning.request import IN_PLACE_OF, ReplenishmentItem, ReplenishmentRequest

Items = Sequence[ReplenishmentItem]
Chances = dict[int, float]

CONSUMED_SHARE = 0.25
"""Of a period's demand. Customer orders that take more than this from a replenishment cycle are pointed out."""


def empty_supply(request: ReplenishmentRequest, items: Items, calendar: Calendar, version: int) -> Supply:
    """With no stock and nothing on order."""
    names = ("lead_time", "review_period", "lead_time_days", "review_days")
    given = zip(*(terms.per_item(name, request, items, None) for name in names), strict=True)
    timings: list[tuple[Chances, int]] = []
    numbers: dict[tuple[object, ...], int] = {}
    kinds = np.empty(len(items), dtype=np.int64)
    for row, own in enumerate(given):
        key = tuple([id(term) if isinstance(term, dict) else (term,) for term in own])
        if key not in numbers:
            numbers[key] = len(timings)
            timings.append(_timing(*own, calendar=calendar, row=row))
        kinds[row] = numbers[key]

    longest = np.array([max(chances) for chances, _ in timings])
    review_period = np.array([review for _, review in timings])
    refuse_beyond_horizon(longest[kinds], review_period[kinds], calendar, version)
    lead_time = np.zeros((len(timings), longest.max() + 1))
    for number, (chances, _) in enumerate(timings):
        lead_time[number, list(chances)] = list(chances.values())
    return Supply(
        on_hand=np.zeros(len(items)),
        on_order=np.zeros((len(items), 0)),
        lead_time=(lead_time / lead_time.sum(axis=1, keepdims=True))[kinds],
        review_period=review_period[kinds],
        lost=np.array(terms.per_item("unmet_demand", request, items, "lost")) == "lost",
    )


def with_stock(
    supply: Supply, request: ReplenishmentRequest, items: Items, calendar: Calendar, warnings: list[list[Notice]]
) -> Supply:
    """An overdue order is taken to come when a new one would, and not today."""
    timeline = calendar.timeline
    period_starts = np.maximum(timeline.starts[:-1] - timeline.today, 0).tolist()
    arrival = np.maximum(np.rint(supply.mean_lead_time), calendar.steps_in_a_day).astype(int)
    due: list[tuple[int, int, float]] = []
    for row, (item, on_order) in enumerate(zip(items, terms.per_item("on_order", request, items, ()), strict=True)):
        if on_order and item.open_orders:
            raise _in_place_of("open_orders", "on_order", row)
        due += [(row, step, amount) for step, amount in zip(period_starts, on_order, strict=False)]
        overdue = []
        for order in item.open_orders or ():
            step = calendar.step_of(order.date, f"items.{row}.open_orders")
            if step <= -calendar.steps_in_a_day and order.quantity:
                overdue.append(order)
                step = arrival[row]
            due.append((row, max(step, 0), order.quantity))
        if overdue:
            detail = (
                f"{sum(order.quantity for order in overdue):.10g} on {counted(len(overdue), 'open order')} are "
                f"overdue, since {min(order.date for order in overdue)}. They are taken to arrive on "
                f"{calendar.date_of(int(arrival[row]))}. Give a new date, or remove what will not come."
            )
            warnings[row].append(Notice(code="overdue_order", detail=detail))
    on_hand = terms.values("on_hand", request, items, 0)
    return replace(supply, on_hand=on_hand, on_order=_by_step(due, len(items), calendar))


def with_plans(
    demand: PlannedDemand,
    supply: Supply,
    request: ReplenishmentRequest,
    items: Items,
    calendar: Calendar,
    warnings: list[list[Notice]],
) -> PlannedDemand:
    """With customer orders and adjustments."""
    today = calendar.timeline.today
    if any(item.customer_orders for item in items):
        demand = _with_customer_orders(demand, supply, items, calendar, warnings)
    adjustments = terms.per_item("adjustments", request, items, ())
    if not any(adjustments):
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
            factors[row, max(first, 0) : max(last + calendar.steps_in_a_day, 0)] = one.factor
        if (factors[row, today:] != 1).any():
            warnings[row].append(Notice(code="adjusted_demand", detail=detail))
    return replace(demand, factors=factors)


def _with_customer_orders(
    demand: PlannedDemand, supply: Supply, items: Items, calendar: Calendar, warnings: list[list[Notice]]
) -> PlannedDemand:
    """One that is overdue is due today."""
    timeline = calendar.timeline
    this_period = timeline.starts[timeline.starts <= timeline.today][-1] - timeline.today
    cycle_ends = supply.protection_period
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


def _by_step(amounts: list[tuple[int, int, float]], items: int, calendar: Calendar) -> Floats:
    """Items × steps, from each amount's row and step. What is due long after the horizon is not kept apart."""
    rows, steps, quantities = np.array(amounts).reshape(-1, 3).T
    steps = np.minimum(steps, 2 * calendar.timeline.starts[-1] + 60).astype(np.int64)
    table = np.zeros((items, steps.max(initial=-1) + 1))
    np.add.at(table, (rows.astype(np.int64), steps), quantities)
    return table


def _timing(
    lead_time: int | Chances | None,
    review_period: int | None,
    lead_time_days: int | Chances | None,
    review_days: int | None,
    *,
    calendar: Calendar,
    row: int,
) -> tuple[Chances, int]:
    """The chance of each lead time that can happen, and the review period."""
    in_periods = "lead_time" if lead_time is not None else "review_period" if review_period else None
    in_days = "lead_time_days" if lead_time_days is not None else "review_days" if review_days else None
    if in_periods and in_days:
        raise _in_place_of(in_days, in_periods, row)
    if lead_time_days is not None:
        chances = {days * calendar.steps_in_a_day: chance for days, chance in _chances(lead_time_days).items()}
        return chances, review_days * calendar.steps_in_a_day if review_days else round(calendar.timeline.period_length)
    if lead_time is None:
        detail = (
            "Give a `lead_time` in periods or `lead_time_days`, on the request, the supplier or the item. It is 0 for "
            "stock that comes at once."
        )
        raise Invalid("lead_time_needed", detail, field=f"items.{row}.lead_time")
    chances = {calendar.steps_of_periods(periods): chance for periods, chance in _chances(lead_time).items()}
    return chances, calendar.steps_of_periods(max(_chances(lead_time)) + (review_period or 1)) - max(chances)


def _chances(lead_time: int | Chances) -> Chances:
    if isinstance(lead_time, int):
        return {lead_time: 1}
    return {length: chance for length, chance in lead_time.items() if chance}


def _in_place_of(dated: str, in_periods: str, row: int) -> Invalid:
    replacement = next(name for name, old in IN_PLACE_OF.items() if old == in_periods)
    detail = (
        f"This item gets both `{dated}` and `{in_periods}`, from itself, its supplier or the request, and the second "
        f"counts periods. Give `{replacement}` in place of `{in_periods}`, or else only periods."
    )
    return Invalid("days_with_periods", detail, field=f"items.{row}.{in_periods}")


def refuse_beyond_horizon(lead_times: Ints, review_periods: Ints, calendar: Calendar, version: int) -> None:
    """For the item that looks furthest ahead, so that the horizon which is advised serves all."""
    row = int((lead_times + review_periods).argmax())
    lead_time, review_period = int(lead_times[row]), int(review_periods[row])
    timeline, frequency = calendar.timeline, calendar.clock.frequency
    if not calendar.counts_days:
        field = f"items.{row}.lead_time"
        period_units.refuse_beyond_horizon(
            lead_time, review_period, horizon=timeline.horizon, frequency=frequency, version=version, field=field
        )
    elif lead_time + review_period > timeline.steps_left:
        needed = int(timeline.periods_for(np.array(lead_time + review_period)))
        lead_days, review_days, left = (
            steps / calendar.steps_in_a_day for steps in (lead_time, review_period, timeline.steps_left)
        )
        detail = (
            f"A lead time of {lead_days:g} days and a review period of {review_days:g} look further ahead than the "
            f"{left:g} days that version {version} forecasts from {calendar.today} on. Train again with a "
            f"`series.horizon` of {needed} {frequency}s or more"
        )
        detail += ", or append the latest sales." if calendar.warnings() else "."
        raise Invalid("beyond_horizon", detail, field=f"items.{row}.lead_time_days")
