"""Checks of the rows' times: how far apart they are, and where the history starts and ends."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series import extent
from app.engine.series.clock import Clock
from app.engine.series.extent import Hole, RowCounts
from app.errors import counted
from app.services.data.check.findings import Check, Finding
from app.services.data.table_history import column

REGULAR_SHARE = 0.8
FEWEST_STEPS = 3
SPACINGS = {"day": (1, 1), "week": (7, 7), "fortnight": (14, 14), "month": (28, 35), "quarter": (89, 98)}
"""The least and the most days from one period's date to the next."""


@dataclass(frozen=True)
class SaleTimes:
    """The distinct times of the rows that have a quantity, in order."""

    times: Floats
    rows: Ints
    totals: Floats

    @classmethod
    def of(cls, time: pl.Series, quantity: pl.Series) -> Self:
        rows = pl.LazyFrame({"time": time, "quantity": quantity}).drop_nulls("quantity")
        grouped = rows.group_by("time").agg(pl.len(), pl.col("quantity").cast(pl.Float64).sum())
        times, counts, totals = grouped.collect(engine="streaming").sort("time")
        return cls(column(times).values, counts.to_numpy().astype(np.int64), totals.to_numpy())

    def between(self, since: float, until: float) -> Self:
        kept = (since <= self.times) & (self.times < until)
        return type(self)(self.times[kept], self.rows[kept], self.totals[kept])


def check_spacing(check: Check, sales: SaleTimes, clock: Clock) -> None:
    """Totals by week or month must be trained by that period."""
    steps = np.diff(sales.times)
    if not clock.dated or len(steps) < FEWEST_STEPS:
        return
    shares = {name: ((least <= steps) & (steps <= most)).mean() for name, (least, most) in SPACINGS.items()}
    spacing = max(shares, key=shares.__getitem__)
    if clock.frequency == "hour" and not (sales.times % 1).any() and shares[spacing] < REGULAR_SHARE:
        spacing = "day"
    elif shares[spacing] < REGULAR_SHARE:
        return
    order = ["hour", *SPACINGS]
    if order.index(spacing) > order.index(clock.frequency) and check.wants("frequency_too_fine"):
        detail = (
            f"The rows are a {spacing} apart, so by {clock.frequency} most periods would count as no sales. "
            + _remedy_for(spacing, check.time)
        )
        mend = check.by_training(frequency=spacing) if spacing in ("day", "week", "month") else check.by_uploading()
        check.report(Finding("frequency_too_fine", detail, mend, refuses=True))
    elif clock.frequency == "month" and check.wants("uneven_periods"):
        is_four_weekly = (steps == 28).mean() >= REGULAR_SHARE and clock.fiscal_shift is None
        if spacing == "week" or spacing == "fortnight" or is_four_weekly:
            spacing = "period of four weeks" if is_four_weekly else spacing
            detail = f"The rows are a {spacing} apart, so some months hold one more of them than others. "
            mend = check.by_training(frequency="week") if spacing == "week" else check.by_uploading()
            detail += _remedy_for(spacing, check.time)
            check.report(Finding("uneven_periods", detail, mend, refuses=spacing != "week"))


def _remedy_for(spacing: str, time: str) -> str:
    if spacing in ("day", "week", "month"):
        remedy = f'Train with `"frequency": "{spacing}"`.'
        if spacing == "month":
            remedy += f" If the file has week numbers such as 2026-01, upload it with `text={time}`."
        return remedy
    return "Number the periods 1, 2, 3 and so on in place of the dates."


def check_extent(
    check: Check, sales: SaleTimes, clock: Clock, time: Floats, item: Ints, recorded: Flags
) -> tuple[float, float]:
    """The time from which the history runs, and that before which it ends. Rows outside are left out."""
    by_period = RowCounts.of(clock.period_of(sales.times), sales.rows)
    since, until = -np.inf, np.inf

    def time_from(period: int) -> float:
        return float(sales.times[clock.period_of(sales.times) >= period][0])

    def report_stray(rows: Flags, side: str, hole: Hole) -> None:
        places = np.flatnonzero(rows & recorded)
        detail = (
            f"{_in_words(hole, clock)}, and what comes {side} that is only {counted(len(places), 'row')}. "
            f"Correct the {check.time!r} there. Until then, such rows are left out."
        )
        check.report(Finding("stray_time", detail, check.by_uploading(), places, refuses=True))

    if hole := extent.hole_after_strays(by_period, clock):
        since = time_from(hole[1])
        report_stray(time < since, "before", hole)
        sales = sales.between(since, until)
    if check.wants("open_lines") and (end := _end_before_open_lines(sales, clock, time, item, recorded)) is not None:
        until = end
        places = np.flatnonzero((time >= until) & recorded)
        last = sales.times[sales.times < until][-1]
        detail = (
            f"The history ends at {_written(last, clock)}. The {len(places)} rows from there to "
            f"{_written(sales.times[-1], clock)} are so few that they are taken for open order lines, and left out. "
            f"Append what really sold with `{check.replacing}`. If they are all that sold, train with "
            '`"accept": ["open_lines"]` in `series`.'
        )
        check.report(Finding("open_lines", detail, check.by_replacing(), places))
    elif hole := extent.hole_before_strays(RowCounts.of(clock.period_of(sales.times), sales.rows), clock):
        until = time_from(hole[1])
        report_stray(time >= until, "after", hole)
    return since, until


def check_holes(check: Check, counts: RowCounts, clock: Clock, *, ends_early: bool) -> bool:
    """Also tells whether the last period is thin. That is no surprise if the history `ends_early` in it."""
    if (hole := extent.last_hole(counts, clock)) and check.wants("empty_periods"):
        remedy = "Append any rows that are missing. Check the times, and that period numbers go up by 1."
        detail = f"{_in_words(hole, clock)}. {remedy}"
        check.report(Finding("empty_periods", detail, check.by_appending()))
    usual_rows = extent.usual_rows_if_thin(counts, clock)
    if usual_rows is None or ends_early or not check.wants("thin_last_period"):
        return False
    detail = (
        f"The last period, {clock.label(int(counts.periods[-1]))}, has {counted(counts.rows[-1], 'row')}, "
        f"where others have {usual_rows} or more. Append the rest, or correct the time, before you order."
    )
    check.report(Finding("thin_last_period", detail, check.by_appending()))
    return True


def _end_before_open_lines(sales: SaleTimes, clock: Clock, time: Floats, item: Ints, recorded: Flags) -> float | None:
    """Order lines are judged by the day, as the history may end in the middle of a period."""
    days = np.unique(np.floor(sales.times))
    if clock.dated and len(days) > 1 and np.median(np.diff(days)) < 5:
        clock = Clock("day", dated=True)
    periods = clock.period_of(sales.times)
    last = extent.last_before_thin_tail(RowCounts.of(periods, sales.rows), clock)
    if last is None or extent.some_items_go_on(clock.period_of(time[recorded]), item[recorded], last, clock):
        return None
    return float(sales.times[periods > last][0])


def _written(time: float, clock: Clock) -> str | int:
    return Clock("day", clock.dated).label(int(np.floor(time)))


def _in_words(hole: Hole, clock: Clock) -> str:
    before, after = hole
    periods = counted(after - before - 1, "period")
    return f"No item has a row in the {periods} between {clock.label(before)} and {clock.label(after)}"
