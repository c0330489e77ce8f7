"""Periods with no rows, or hardly any. They count as no sales, but more often come from a wrong date or a lost file."""

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.series.clock import Clock
from app.errors import Invalid, Notice

USUAL_STEPS_IN_A_HOLE = 10
RARE = 0.01
"""The share of recent periods that "nearly every period" leaves out."""
LONGER = 1.25
"""A hole is odd if it is this many times as long as nearly every recent one, so nights and weekends are not."""
BUSY = 6
"""Where nearly every period has so many rows, one with none is no accident."""
THIN = 0.25
"""Of the rows that nearly every period has."""


def doubts(times: Floats, rows: Ints, clock: Clock) -> list[Notice]:
    """`rows` counts those of each of the distinct `times`. A last time that is very likely mistyped is refused."""
    periods, place = np.unique(clock.period_of(times), return_inverse=True)
    if len(periods) < 2:
        return []
    steps, rows, recent = np.diff(periods), np.bincount(place, rows), slice(-4 * clock.rhythm.window, None)
    usual_rows = np.quantile(rows[:-1][recent], RARE, method="higher")
    is_busy = usual_rows >= BUSY and len(steps) >= 3
    is_thin = is_busy and rows[-1] < THIN * usual_rows
    is_long = steps > max(clock.rhythm.window, USUAL_STEPS_IN_A_HOLE * np.median(steps))
    # A short hole matters while the levels still feel it.
    is_fresh = periods[-1] - periods[1:] < clock.rhythm.half_lives[1]
    is_odd = is_busy & is_fresh & (steps > LONGER * np.quantile(steps[recent], 1 - RARE, method="lower"))

    notices = []
    if len(holes := np.flatnonzero(is_long | is_odd)):
        last = int(holes[-1])
        before, after = (clock.label(period) for period in periods[last : last + 2].tolist())
        hole = f"No item has a row in the {steps[last] - 1} periods between {before} and {after}."
        if last == len(steps) - 1 and (is_long[last] or is_thin):
            remedy = "Correct the last time. If it is right, add a row with a quantity of 0 for the period before it."
            raise Invalid("stray_time", f"{hole} {remedy}")
        remedy = "Append any rows that are missing. Check the times, and that period numbers go up by 1."
        notices.append(Notice(code="empty_periods", detail=f"{hole} {remedy}"))
    if is_thin:
        detail = (
            f"The last period, {clock.label(int(periods[-1]))}, has {rows[-1]:.0f} rows, where others have "
            f"{usual_rows:.0f} or more. Append the rest, or correct the time, before you order."
        )
        notices.append(Notice(code="thin_last_period", detail=detail))
    return notices
