"""Each item's lead time and review period, in the steps of the calendar."""

from collections.abc import Sequence

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.inventory.schedule import Schedule
from app.engine.terms.purchasing import NO_SUPPLIER, Purchasing
from app.errors import Invalid
from app.services.decisions import terms
from app.services.decisions.list_columns import IN_PLACE_OF
from app.services.decisions.list_warnings import IN_DAYS, LONGER_THAN_A_DAY
from app.services.planning.calendar import Calendar
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest

Chances = dict[int, float]

DATED_TERMS = ("open_orders", "customer_orders", "adjustments")
DAY_TERMS = frozenset({"today", "lead_time_days", "review_days", *DATED_TERMS})


def schedule_of(
    request: ReplenishmentRequest,
    items: Sequence[ReplenishmentItem],
    purchasing: Purchasing,
    calendar: Calendar,
    version: int,
) -> Schedule:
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
    supplier, precedence = purchasing.supplier, purchasing.precedence
    counts_days = np.array([_counts_days(item) for item in items]) | _counts_days(request)
    counts_days |= supplier.has_terms & supplier.any(counts_days)
    refuse_beyond_horizon(longest[kinds], review_period[kinds], counts_days, calendar, version)
    lead_time = np.zeros((len(timings), longest.max() + 1))
    for number, (chances, _) in enumerate(timings):
        lead_time[number, list(chances)] = list(chances.values())
    return Schedule(
        lead_time=(lead_time / lead_time.sum(axis=1, keepdims=True))[kinds],
        review_period=review_period[kinds],
        shipment=np.where(supplier.number == NO_SUPPLIER, precedence, supplier.least(precedence)),
        counts_periods=~counts_days,
    )


def _counts_days(own: ReplenishmentRequest | ReplenishmentItem) -> bool:
    return any(getattr(own, name) not in (None, []) for name in DAY_TERMS & own.model_fields_set)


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
        raise in_place_of(in_days, in_periods, row)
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


def in_place_of(dated: str, in_periods: str, row: int) -> Invalid:
    replacement = next(name for name, old in IN_PLACE_OF.items() if old == in_periods)
    detail = (
        f"This item gets both `{dated}` and `{in_periods}`, from itself, its supplier or the request, and the second "
        f"counts periods. Give `{replacement}` in place of `{in_periods}`, or else only periods."
    )
    return Invalid("days_with_periods", detail, field=f"items.{row}.{in_periods}")


def refuse_beyond_horizon(
    lead_times: Ints, review_periods: Ints, counts_days: Flags, calendar: Calendar, version: int
) -> None:
    """For the item that looks furthest ahead, so that the horizon which is advised serves all."""
    row = int((lead_times + review_periods).argmax())
    lead_time, review_period = int(lead_times[row]), int(review_periods[row])
    timeline, frequency = calendar.timeline, calendar.clock.frequency
    if lead_time + review_period <= timeline.steps_left:
        return
    lead_periods, needed = timeline.periods_for(np.array([lead_time, lead_time + review_period])).tolist()
    if counts_days[row]:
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

    given = {"lead_time": lead_periods, "review_period": needed - lead_periods}
    detail = (
        f"lead_time and review_period count {frequency}s for this model. Here they are {lead_periods} and "
        f"{needed - lead_periods}, which looks {needed} {frequency}s ahead, and version {version} has a horizon of "
        f"{timeline.horizon}."
    )
    name = max(given, key=given.__getitem__)
    if frequency in LONGER_THAN_A_DAY and given[name] > 1:
        detail += f" If you mean {given[name]} days, give `{IN_DAYS[name]}` in its place. Otherwise train"
    else:
        detail += " Train"
    detail += f" again with a `series.horizon` of {needed} or more."
    raise Invalid("beyond_horizon", detail, field=f"items.{row}.lead_time")
