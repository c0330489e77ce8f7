"""Each item's order days, delivery days and closures: its supplier's, or else the request's."""

from collections.abc import Sequence

import numpy as np

from app.engine.arrays import Flags
from app.engine.inventory.open_days import WEEK, OpenDays
from app.engine.inventory.schedule import Schedule
from app.errors import Invalid, InvalidItems, Notice, listing
from app.services.planning.calendar import Calendar
from app.services.planning.request import WEEKDAYS, CalendarTerms, ReplenishmentRequest
from app.services.serving.items import add_warning

TERMS = tuple(CalendarTerms.model_fields)
NO_CLOSURE = (0, -1)


def open_days(request: ReplenishmentRequest, suppliers: Sequence[str | None], calendar: Calendar) -> OpenDays:
    """For items with these `suppliers`. The request's closures count beside a supplier's."""
    assert not isinstance(request.suppliers, str)
    names = {name: number for number, name in enumerate(dict.fromkeys(suppliers))}
    own = [(request.suppliers or {}).get(name or "") or CalendarTerms() for name in names]
    if not (given := [term for term in TERMS if any(getattr(one, term) for one in (request, *own))]):
        return OpenDays.always(len(suppliers))
    if not calendar.clock.dated or calendar.steps_in_a_day > 1:
        detail = f"{listing(given)} need a model that is trained on dates, by the day, the week or the month."
        raise Invalid("dates_needed", detail, field=given[0])

    week = [WEEKDAYS[calendar.day_of(step).weekday()] for step in range(WEEK)]
    orders, deliveries = (
        np.array([np.isin(week, getattr(one, term) or getattr(request, term) or WEEKDAYS) for one in own])
        for term in ("order_days", "delivery_days")
    )
    closures = [[*(one.closed or ()), *(request.closed or ())] for one in own]
    closed = np.tile(NO_CLOSURE, (len(own), max(map(len, closures)), 1))
    for number, spans in enumerate(closures):
        for place, span in enumerate(spans):
            closed[number, place] = [calendar.step_of(day, "closed") for day in (span.first, span.last)]
    return OpenDays(orders, deliveries, closed).take(np.array([names[name] for name in suppliers]))


def refuse_closed_too_long(schedule: Schedule, suppliers: Sequence[str | None], calendar: Calendar) -> None:
    """Where the lead time and the review period alone would fit in the horizon."""
    timeline, details = calendar.timeline, {}
    is_beyond = schedule.days.applies & (schedule.protection_period > timeline.steps_left)
    needed = timeline.periods_for(schedule.protection_period).max()
    for row in np.flatnonzero(is_beyond).tolist():
        arrival = int(schedule.protection_period[row])
        when = f"until {calendar.date_of(arrival)}" if arrival < 10 * timeline.year else "for over ten years"
        details[row] = (
            f"With the `order_days`, `delivery_days` and `closed` of {_name(suppliers[row])}, the next order cannot "
            f"arrive {when}, and the forecast ends on {calendar.date_of(timeline.steps_left - 1)}. Correct them, or "
            f"train again with a `series.horizon` of {needed} or more."
        )
    if details:
        raise InvalidItems(
            "no_open_day", "supplier", details, field="suppliers" if suppliers[min(details)] else "closed"
        )


def next_order_dates(schedule: Schedule, calendar: Calendar) -> dict[int, str | int]:
    """By each item that cannot be ordered today, when it can."""
    steps = schedule.days.next_order(np.zeros_like(schedule.review_period), np.ones_like(schedule.review_period))
    return {row: calendar.date_of(int(steps[row])) for row in np.flatnonzero(steps).tolist()}


def warn_of_days(warnings: list[list[Notice]], schedule: Schedule, is_due: Flags, calendar: Calendar) -> None:
    if not schedule.days.applies.any():
        return
    for row, day in next_order_dates(schedule, calendar).items():
        if is_due[row]:
            detail = f"This item is due, but its supplier takes no orders until {day}."
            warnings[row].append(Notice(code="not_an_order_day", detail=detail))
    is_ahead = is_due & schedule.is_open & (schedule.review_period >= schedule.usual_review + WEEK)
    add_warning(warnings, is_ahead, "covers_a_closure", "This order lasts until one can arrive after the closure.")


def _name(supplier: str | None) -> str:
    return repr(supplier) if supplier else "the request"
