"""The occasions that may recur each year, as sets of periods."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from dateutil.easter import easter

from app.engine.arrays import Ints
from app.engine.series.panel import Holidays

AROUND_EASTER = {1: (*range(-48, -45), *range(-7, 6), 38, 39, 40, 48, 49, 50, 51, 59, 60, 61), 7: (-14, -7, 0, 7)}
"""By the days in a period. They take in carnival, Ascension, Pentecost and Corpus Christi."""
AROUND_HOLIDAYS = {1: (0, -1, 1, -2, 2, -3), 7: (0, -7, 7)}
WIDELY_KEPT = {"01-01", "01-02", "05-01", "12-22", "12-23", "12-24", "12-25", "12-26", "12-30", "12-31"}
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Event:
    name: str
    periods: Ints
    """Columns of the panel, past and to come."""
    is_named: bool
    """Whether it is known to be an occasion, so that less evidence is needed."""
    region: int | None = None
    """That of a public holiday, which concerns only the items there."""
    applies_to: Ints | None = None
    """For a stand-in: the periods that get its effect, in place of those it is learned from."""
    dates: int = 1
    """How many dates it stands for."""


def events_of(first_days: Ints, length: int, learned: int, holidays: Holidays | None) -> Iterator[Event]:
    """For periods of `length` days that start on `first_days`, of which so many are `learned` from."""
    days = np.arange(first_days[0], first_days[-1] + length)

    def periods_of(some_days: Ints) -> Ints:
        inside = some_days[(some_days >= days[0]) & (some_days <= days[-1])]
        return np.unique((inside - days[0]) // length)

    for region, named_days in enumerate(holidays.days if holidays else ()):
        for offset in AROUND_HOLIDAYS[length]:
            own = [
                Event(_with_offset(name, offset), periods_of(its_days + offset), is_named=True, region=region)
                for name, its_days in named_days.items()
            ]
            yield from own
            # A holiday that the history has not met gets the effect of holidays in general.
            unseen = [event.periods for event in own if not (event.periods < learned).any()]
            if unseen and len(applies_to := np.concatenate(unseen)):
                every = np.unique(np.concatenate([event.periods for event in own]))
                yield Event(_with_offset("any other holiday", offset), every, True, region, applies_to)

    dates = days.astype("datetime64[D]")
    years = np.unique(dates.astype("datetime64[Y]").astype(int)) + 1970
    sundays = np.array([easter(year) for year in years.tolist() if 1583 <= year <= 4099], dtype="datetime64[D]")
    for offset in AROUND_EASTER[length]:
        yield Event(_with_offset("Easter", offset), periods_of(sundays.astype(np.int64) + offset), is_named=True)

    month = dates.astype("datetime64[M]").astype(int) % 12 + 1
    day_of_month = (dates - dates.astype("datetime64[M]")).astype(int) + 1
    by_date = []
    for code, its_days in _grouped(100 * month + day_of_month, days):
        name = f"{code // 100:02}-{code % 100:02}"
        by_date.append(Event(name, periods_of(its_days), is_named=length == 1 and name in WIDELY_KEPT))
    if length > 1:
        yield from _one_date_for_each_week(by_date, learned)
        return
    yield from by_date
    # Such as the second Sunday of May.
    for code, its_days in _grouped(100 * month + 10 * ((day_of_month + 6) // 7) + (days + 3) % 7, days):
        name = f"{WEEKDAYS[code % 10]} {code // 10 % 10} of month {code // 100}"
        yield Event(name, periods_of(its_days), is_named=False)
    thanksgiving = days[(month == 11) & ((day_of_month + 6) // 7 == 4) & ((days + 3) % 7 == 3)]
    yield Event("Black Friday", periods_of(thanksgiving + 1), is_named=False)
    yield Event("Cyber Monday", periods_of(thanksgiving + 4), is_named=False)


def _with_offset(name: str, days: int) -> str:
    return f"{name} {days:+} days" if days else name


def _grouped(codes: Ints, days: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    return zip(distinct.tolist(), np.split(days[order], starts[1:]), strict=True)


def _one_date_for_each_week(by_date: list[Event], learned: int) -> Iterator[Event]:
    """The history cannot tell apart dates that always fell in the same weeks. The middle one stands for them."""
    alike: dict[bytes, list[Event]] = {}
    for event in by_date:
        alike.setdefault(event.periods[event.periods < learned].tobytes(), []).append(event)
    for events in alike.values():
        middle = events[len(events) // 2]
        yield replace(middle, name=f"the week of {middle.name}", dates=len(events))
