"""Each item's lead time and review period, in the steps of the calendar."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.inventory.schedule import Schedule
from app.engine.terms.purchasing import NO_SUPPLIER, Purchasing
from app.errors import InvalidItems
from app.services.decisions import terms
from app.services.decisions.stock_list.columns import IN_PLACE_OF
from app.services.decisions.stock_list.warnings import IN_DAYS, LONGER_THAN_A_DAY
from app.services.planning.calendar import Calendar
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.planning.supplier_days import open_days, refuse_closed_too_long
from app.services.serving.items import refuse_items

Chances = dict[int, float]

DATED_TERMS = ("open_orders", "customer_orders", "adjustments")
DAY_TERMS = frozenset(
    {"today", "lead_time_days", "review_days", "starts", "ends", "shelf_life_days", "batches", *DATED_TERMS}
)


def schedule_of(
    request: ReplenishmentRequest,
    items: Sequence[ReplenishmentItem],
    purchasing: Purchasing,
    suppliers: Sequence[str | None],
    calendar: Calendar,
    version: int,
) -> Schedule:
    names = ("lead_time", "review_period", "lead_time_days", "review_days")
    given = [terms.per_item(name, request, items, None) for name in names]
    has = dict(zip(names, (np.array([one is not None for one in own]) for own in given), strict=True))
    _refuse_unclear(has)
    days = open_days(request, suppliers, calendar)
    timings: list[tuple[Chances, int]] = []
    numbers: dict[tuple[object, ...], int] = {}
    kinds = np.empty(len(items), dtype=np.int64)
    for row, own in enumerate(zip(*given, strict=True)):
        key = tuple([id(term) if isinstance(term, dict) else (term,) for term in own])
        if key not in numbers:
            numbers[key] = len(timings)
            timings.append(_timing(*own, calendar=calendar))
        kinds[row] = numbers[key]

    longest = np.array([max(chances) for chances, _ in timings])
    review_period = np.array([review for _, review in timings])[kinds]
    review_period[~days.orders.all(axis=1) & ~has["review_days"] & ~has["review_period"]] = 1
    supplier, precedence = purchasing.supplier, purchasing.precedence
    counts_days = np.ones(len(items), dtype=bool) if _counts_days(request) else np.array(list(map(_counts_days, items)))
    counts_days |= days.applies
    counts_days |= supplier.has_terms & supplier.any(counts_days)
    refuse_beyond_horizon(longest[kinds], review_period, counts_days, calendar, version)
    lead_time = np.zeros((len(timings), longest.max() + 1))
    for number, (chances, _) in enumerate(timings):
        lead_time[number, list(chances)] = list(chances.values())
    schedule = Schedule.of(
        lead_time=(lead_time / lead_time.sum(axis=1, keepdims=True))[kinds],
        review_period=review_period,
        shipment=np.where(supplier.number == NO_SUPPLIER, precedence, supplier.least(precedence)),
        counts_periods=~counts_days,
        days=days,
    )
    refuse_closed_too_long(schedule, suppliers, calendar)
    return schedule


def _counts_days(own: ReplenishmentRequest | ReplenishmentItem) -> bool:
    return any(getattr(own, name) not in (None, []) for name in DAY_TERMS & own.model_fields_set)


def _refuse_unclear(has: dict[str, Flags]) -> None:
    """By the name of each term, whether an item has it."""
    for in_periods, in_days in product(IN_DAYS, IN_DAYS.values()):
        refuse_both(has[in_periods] & has[in_days], in_days, in_periods)
    detail = (
        "Give `lead_time_days` for all items, the supplier or the item. Or give `lead_time` in periods. It is 0 for "
        "stock that comes at once."
    )
    refuse_items(~has["lead_time"] & ~has["lead_time_days"], "lead_time_needed", "lead_time", detail)


def _timing(
    lead_time: int | Chances | None,
    review_period: int | None,
    lead_time_days: int | Chances | None,
    review_days: int | None,
    *,
    calendar: Calendar,
) -> tuple[Chances, int]:
    """The chance of each lead time that can happen, and the review period."""
    if lead_time_days is not None:
        chances = {days * calendar.steps_in_a_day: chance for days, chance in _chances(lead_time_days).items()}
        return chances, review_days * calendar.steps_in_a_day if review_days else round(calendar.timeline.period_length)
    assert lead_time is not None
    chances = {calendar.steps_of_periods(periods): chance for periods, chance in _chances(lead_time).items()}
    return chances, calendar.steps_of_periods(max(_chances(lead_time)) + (review_period or 1)) - max(chances)


def _chances(lead_time: int | Chances) -> Chances:
    if isinstance(lead_time, int):
        return {lead_time: 1}
    return {length: chance for length, chance in lead_time.items() if chance}


def refuse_both(has_both: Flags, dated: str, in_periods: str) -> None:
    replacement = next(name for name, old in IN_PLACE_OF.items() if old == in_periods)
    detail = (
        f"This item gets both `{dated}` and `{in_periods}`, from itself, its supplier or the defaults, and the second "
        f"counts periods. Give `{replacement}` in place of `{in_periods}`, or else only periods."
    )
    refuse_items(has_both, "days_with_periods", in_periods, detail)


def refuse_beyond_horizon(
    lead_times: Ints, review_periods: Ints, counts_days: Flags, calendar: Calendar, version: int
) -> None:
    """The item that looks furthest ahead comes first, so that the horizon which is advised serves all."""
    spans = lead_times + review_periods
    rows = np.flatnonzero(spans > calendar.timeline.steps_left)
    if len(rows):
        rows = rows[np.argsort(-spans[rows], kind="stable")]
        in_words = cache(partial(_beyond_horizon, calendar=calendar, version=version))
        details = {
            row: in_words(int(lead_times[row]), int(review_periods[row]), bool(counts_days[row]))
            for row in rows.tolist()
        }
        raise InvalidItems("beyond_horizon", "lead_time_days" if counts_days[rows[0]] else "lead_time", details)


def _beyond_horizon(lead_time: int, review_period: int, counts_days: bool, calendar: Calendar, version: int) -> str:
    timeline, frequency = calendar.timeline, calendar.clock.frequency
    lead_periods, needed = timeline.periods_for(np.array([lead_time, lead_time + review_period])).tolist()
    if counts_days:
        lead_days, review_days, left = (
            steps / calendar.steps_in_a_day for steps in (lead_time, review_period, timeline.steps_left)
        )
        detail = (
            f"A lead time of {lead_days:g} days and a review period of {review_days:g} look further ahead than the "
            f"{left:g} days that version {version} forecasts from {calendar.today} on. Train again with a "
            f"`series.horizon` of {needed} {frequency}s or more"
        )
        return detail + (", or append the latest sales." if calendar.warnings() else ".")

    given = {"lead_time": lead_periods, "review_period": needed - lead_periods}
    detail = (
        f"`lead_time` and `review_period` count {frequency}s for this model. Here they are {lead_periods} and "
        f"{needed - lead_periods}, which looks {needed} {frequency}s ahead, and version {version} has a horizon of "
        f"{timeline.horizon}."
    )
    name = max(given, key=given.__getitem__)
    if frequency in LONGER_THAN_A_DAY and given[name] > 1:
        detail += f" If you mean {given[name]} days, give `{IN_DAYS[name]}` in its place."
    return f"{detail} To see further, train again with a `series.horizon` of {needed} or more."
