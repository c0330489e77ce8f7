"""Times as numbered periods, and what is known of each length of period."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.features.calendar import DATETIME_PARTS, calendar
from app.engine.features.columns import Column
from app.engine.parts import part
from app.engine.work import in_parts

Frequency = Literal["hour", "day", "week", "month"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
EPOCH = date(1970, 1, 1)
MONDAY = 4
"""The first Monday is day 4, counted from 1970."""
MEAN_MONTH = 30.436875
BLOCK_ROWS = 100_000


@dataclass(frozen=True)
class Timescales:
    """Lengths of time, in periods."""

    week: int | None
    year: int | None
    calibration: int
    """How many origins to calibrate on."""
    window: int
    """The usual length of a moving average."""

    @property
    def quarter(self) -> int:
        """Of a year. For hours, a week."""
        return (self.year or 4 * self.window) // 4


TIMESCALES: dict[Frequency, Timescales] = {
    "hour": Timescales(week=168, year=None, calibration=672, window=168),
    "day": Timescales(week=7, year=364, calibration=182, window=28),
    "week": Timescales(week=None, year=52, calibration=26, window=13),
    "month": Timescales(week=None, year=12, calibration=12, window=6),
}
CALENDAR_PARTS: dict[Frequency, tuple[str, ...]] = {
    "hour": ("weekday", "hour"),
    "day": ("weekday", "day_of_month"),
    "week": ("day_of_month",),
    "month": (),
}


@part("clock")
@dataclass(frozen=True)
class Clock:
    frequency: Frequency
    dated: bool
    """If not, times are period numbers already."""
    first_weekday: int = MONDAY
    """A day, counted from 1970, on which a week starts."""
    fiscal_shift: float | None = None
    """For fiscal months, which have one date each: about how many days that lies after the calendar month's first."""
    long_month: int | None = None
    """Where months have 4, 4 and 5 weeks: a period of five."""

    @classmethod
    def learn(cls, frequency: Frequency, time: Column, week_start: Weekday | None = None) -> "Clock":
        """By default weeks start on Monday, unless every date falls on one other weekday."""
        weekdays = np.floor(time.values[~time.missing]) % 7
        first = int(weekdays[0]) if len(weekdays) and not np.ptp(weekdays) else MONDAY
        if week_start is not None:
            first = (MONDAY + get_args(Weekday).index(week_start)) % 7
        return cls(frequency, time.kind != "number", first)

    @property
    def timescales(self) -> Timescales:
        return TIMESCALES[self.frequency]

    def period_of(self, time: Floats) -> Ints:
        if self.fiscal_shift is not None:
            return np.asarray(np.rint((time - self.fiscal_shift) / MEAN_MONTH), dtype=np.int64)
        if self.dated and self.frequency == "month":
            return np.floor(time).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        start, end = self.start_of(np.arange(2))
        period = np.empty(len(time), dtype=np.int64)

        def fill(rows: slice) -> None:
            period[rows] = np.floor((time[rows] - start) / (end - start) + 1e-9)

        in_parts(fill, len(time), BLOCK_ROWS)
        return period

    def start_of(self, period: Ints) -> Floats:
        """In days from 1970, for a clock with dates."""
        if not self.dated or self.frequency == "day":
            return np.asarray(period, dtype=float)
        if self.frequency == "month":
            return period.astype("datetime64[M]").astype("datetime64[D]").astype(float)
        if self.frequency == "hour":
            return np.asarray(period / 24)
        return np.asarray(7.0 * period + self.first_weekday)

    def shares_between(self, periods: Ints, first: date, last: date) -> Floats:
        """How much of each period falls on these days and those between."""
        low, high = np.array([first, last], dtype="datetime64[D]").astype(np.int64)
        starts, ends = self.start_of(periods), self.start_of(periods + 1)
        return np.asarray((np.clip(ends, low, high + 1) - np.clip(starts, low, high + 1)) / (ends - starts))

    def lengths(self, periods: Ints) -> Floats:
        """Over the mean length."""
        if self.long_month is None:
            return np.ones(len(periods))
        return np.where(periods % 3 == self.long_month, 15 / 13, 12 / 13)

    def label(self, period: int) -> str | int:
        """A period as a caller would write it.

        >>> Clock("week", dated=True).label(2869), Clock("hour", dated=True).label(25)
        ('2024-12-30', '1970-01-02T01:00')
        """
        if not self.dated:
            return period
        start = np.datetime64(round(float(self.start_of(np.array(period))) * 1440), "m")
        return str(start if self.frequency == "hour" else start.astype("datetime64[D]"))

    def calendar(self, periods: Ints) -> dict[str, Floats]:
        """Where periods fall in the day, the week and the month, by the name of each part."""
        if not self.dated:
            return {"period_of_week": (periods % (self.timescales.week or 1)).astype(float)}
        parts = dict(zip(DATETIME_PARTS, calendar(self.start_of(periods)).T, strict=True))
        return {name: parts[name] for name in CALENDAR_PARTS[self.frequency]}
