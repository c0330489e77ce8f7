"""Periods with no rows, or hardly any. They count as no sales, but more often come from a wrong date or a lost file."""

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.series.clock import Clock
from app.engine.series.features.specification import HALF_LIVES
from app.errors import Invalid, Notice

LONG_HOLE_STEPS = 10
"""A hole, or run of empty periods, is long if it spans so many of the usual steps from one row's period to the next."""
RARE = 0.01
"""The share of recent periods that "nearly every period" leaves out."""
LONGER = 1.25
"""A hole is unusual if it is this many times as long as nearly every recent one, so nights and weekends are not."""
BUSY_ROWS = 6
"""Where nearly every period has so many rows, one with none is no accident."""
THIN_SHARE = 0.25
"""Of the rows that nearly every period has."""


def missing_period_warnings(times: Floats, rows_at_time: Ints, clock: Clock) -> list[Notice]:
    """Warnings about holes and a thin last period. A last time that is very likely mistyped is refused."""
    periods, place = np.unique(clock.period_of(times), return_inverse=True)
    if len(periods) < 2:
        return []
    rows = np.bincount(place, rows_at_time)
    steps = np.diff(periods)
    recent = slice(-4 * clock.timescales.window, None)

    usual_rows = np.quantile(rows[:-1][recent], RARE, method="higher")
    is_busy = usual_rows >= BUSY_ROWS and len(steps) >= 3
    is_thin = is_busy and rows[-1] < THIN_SHARE * usual_rows

    is_long = steps > max(clock.timescales.window, LONG_HOLE_STEPS * np.median(steps))
    # A short hole matters only while it still weighs on the levels.
    is_recent = periods[-1] - periods[1:] < HALF_LIVES[clock.frequency][1]
    is_unusual = steps > LONGER * np.quantile(steps[recent], 1 - RARE, method="lower")
    holes = np.flatnonzero(is_long | (is_busy & is_recent & is_unusual))

    notices = []
    if len(holes):
        last = int(holes[-1])
        before = clock.label(int(periods[last]))
        after = clock.label(int(periods[last + 1]))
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
