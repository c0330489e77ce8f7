"""Where a history really starts and ends, and where it has holes, from how many rows each period has.

A *hole* is a run of periods with no rows, given as the periods on either side of it. Nothing here knows today's date,
so a history may lie wholly in the past or the future.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from app.engine.arrays import Flags, Ints
from app.engine.series.clock import Clock
from app.engine.series.features.specification import HALF_LIVES

Hole = tuple[int, int]

LONG_HOLE_STEPS = 10
"""A hole is long if it spans so many of the usual steps from one row's period to the next."""
RARE = 0.01
"""The share of recent periods that "nearly every period" leaves out."""
LONGER = 1.25
"""A hole is unusual if it is this many times as long as nearly every recent one, so nights and weekends are not."""
BUSY_ROWS = 6
"""Where nearly every period has so many rows, one with none is no accident."""
THIN_SHARE = 0.25
"""Of the rows that nearly every period has."""
STRAY_SHARE = 0.02
"""The most that stray rows are of all rows, unless they are all in one period."""
TAIL_RATE = 0.4
"""Open lines come at less than this share of the rate of the quietest such stretch in the year before."""
TAIL_SHARE = 0.1
"""The most that open lines are of all rows."""
FEWEST_MISSED = 9
"""A tail must lack so many rows to be beyond chance."""


@dataclass(frozen=True)
class RowCounts:
    periods: Ints
    """Those that have rows, in order."""
    rows: Ints

    @classmethod
    def of(cls, periods: Ints, rows: Ints) -> Self:
        distinct, place = np.unique(periods, return_inverse=True)
        return cls(distinct, np.bincount(place, rows).astype(np.int64))

    @property
    def steps(self) -> Ints:
        return np.diff(self.periods)

    def hole(self, step: int) -> Hole:
        return int(self.periods[step]), int(self.periods[step + 1])


def hole_after_strays(counts: RowCounts, clock: Clock) -> Hole | None:
    """The last long hole that has a few rows before it, and is over half as long as the history after it."""
    before = np.cumsum(counts.rows)[:-1]
    is_few = (before <= STRAY_SHARE * counts.rows.sum()) | (np.arange(len(before)) == 0)
    is_few &= before < counts.rows.sum() - before
    # Counted in periods with rows, so that a stray date at the other end does not lengthen it.
    span_after = np.arange(len(before), 0, -1) * (np.median(counts.steps) if len(before) else 0)
    found = np.flatnonzero(_is_long(counts, clock) & is_few & (counts.steps > span_after / 2))
    return counts.hole(found[-1]) if len(found) else None


def hole_before_strays(counts: RowCounts, clock: Clock) -> Hole | None:
    """The first long hole that has a few rows after it, or any doubtful one before a thin last period."""
    after = np.cumsum(counts.rows[::-1])[::-1][1:]
    is_last = np.arange(len(after)) == len(after) - 1
    is_far = counts.steps > (counts.periods[:-1] - counts.periods[0]) / 2
    found = _is_long(counts, clock) & (is_last | (is_far & (after <= STRAY_SHARE * counts.rows.sum())))
    if usual_rows_if_thin(counts, clock) is not None:
        found |= is_last & _is_doubtful(counts, clock)
    return counts.hole(int(found.argmax())) if found.any() else None


def last_hole(counts: RowCounts, clock: Clock) -> Hole | None:
    """Its periods count as no sales, but more often come from a wrong date or a lost file."""
    found = np.flatnonzero(_is_doubtful(counts, clock))
    return counts.hole(found[-1]) if len(found) else None


def usual_rows_if_thin(counts: RowCounts, clock: Clock) -> int | None:
    """The rows that nearly every period has, if the last has far fewer."""
    usual = _usual_rows(counts, clock)
    return usual if usual >= BUSY_ROWS and counts.rows[-1] < THIN_SHARE * usual else None


def last_before_thin_tail(counts: RowCounts, clock: Clock) -> int | None:
    """The period after which rows only trickle, in two periods or more. It is the likeliest change of rate."""
    window = clock.timescales.window
    after = counts.rows.sum() - np.cumsum(counts.rows)
    candidates = np.flatnonzero(after <= TAIL_SHARE * counts.rows.sum())[:-1]
    if not len(candidates) or candidates[0] < 3:
        return None
    first = max(candidates[0] - window, 0)
    periods = counts.periods[first:]
    # Capped, so that neither a peak season nor a far date decides.
    rows = np.cumsum(np.minimum(counts.rows[first:], np.median(counts.rows[first : candidates[0] + 1])))
    length = np.cumsum(np.minimum(np.diff(periods, prepend=periods[0] - 1), window))
    rows_before, length_before = rows[candidates - first], length[candidates - first]
    rows_after, length_after = rows[-1] - rows_before, length[-1] - length_before
    likelihood = xlogy(rows_before, rows_before / length_before) + xlogy(rows_after, rows_after / length_after)
    if (change := candidates[likelihood.argmax()]) == candidates[-1]:
        return None

    last = int(counts.periods[change])
    stretch = int(min(counts.periods[-1] - last, window))
    year = clock.timescales.year or 4 * window
    quietest = _rows_in_stretches(counts, max(last - year - window, counts.periods[0]), last, stretch)
    tail = _rows_in_stretches(counts, last + 1, last + min(counts.periods[-1] - last, year), stretch)
    if len(quietest) < 3:
        return None
    usual = np.quantile(quietest, 2 * RARE)
    return last if tail.max() < TAIL_RATE * usual and usual - tail.max() >= FEWEST_MISSED else None


def some_items_go_on(period: Ints, item: Ints, last: int, clock: Clock) -> bool:
    """Whether a thin tail is a few items that sell as before, while the rest have stopped. Both arrays are by row."""
    window = clock.timescales.window
    half = max(min(int(period.max()) - last, 2 * window) // 2, 1)
    is_theirs = np.isin(item, item[(last < period) & (period <= last + half)])
    expected = (is_theirs & (last - window < period) & (period <= last)).sum() * half / window
    found = (is_theirs & (last + half < period) & (period <= last + 2 * half)).sum()
    return bool(found >= max(0.6 * expected, 3))


def _rows_in_stretches(counts: RowCounts, first: int, last: int, length: int) -> Ints:
    """In each run of so many periods that lies between these two."""
    starts = np.arange(first, last - length + 2)
    rows_before = np.append(0, np.cumsum(counts.rows))
    start, end = np.searchsorted(counts.periods, [starts, starts + length])
    return np.asarray(rows_before[end] - rows_before[start])


def _usual_rows(counts: RowCounts, clock: Clock) -> int:
    earlier = counts.rows[:-1][-4 * clock.timescales.window :]
    return int(np.quantile(earlier, RARE, method="higher")) if len(earlier) >= 3 else 0


def _is_long(counts: RowCounts, clock: Clock) -> Flags:
    steps = counts.steps
    return steps > max(clock.timescales.window, LONG_HOLE_STEPS * np.median(steps) if len(steps) else 0)


def _is_doubtful(counts: RowCounts, clock: Clock) -> Flags:
    """For each step from a period with rows to the next."""
    steps = counts.steps
    if _usual_rows(counts, clock) < BUSY_ROWS:
        return _is_long(counts, clock)
    # A short hole matters only while it still weighs on the levels.
    is_recent = counts.periods[-1] - counts.periods[1:] < HALF_LIVES[clock.frequency][1]
    is_unusual = steps > LONGER * np.quantile(steps[-4 * clock.timescales.window :], 1 - RARE, method="lower")
    return np.asarray(_is_long(counts, clock) | (is_recent & is_unusual))
