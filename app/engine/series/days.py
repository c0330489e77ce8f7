"""The days within a model's periods, and how sales are spread over them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.timeline import Timeline
from app.engine.series.clock import MEAN_MONTH, MONDAY, Clock, Frequency
from app.engine.series.panel import Panel, SalesRows

YEAR = 365.25
DAYS: dict[Frequency, float] = {"hour": 1 / 24, "day": 1, "week": 7, "month": MEAN_MONTH}
"""In a period."""
RECENT_DAYS = 182
PRIOR_SALES = 28
"""An item's own weekday pattern counts half once it rests on so many sales, and that of all items counts the rest."""


def steps_in_a_day(clock: Clock) -> int:
    return 24 if clock.frequency == "hour" else 1


def in_periods(clock: Clock, periods: int) -> Timeline:
    return Timeline.by_period(periods, YEAR / DAYS[clock.frequency])


def in_days(clock: Clock, first: int, periods: int) -> Timeline:
    """For so many periods from the `first`. Where those are days or hours, they are the steps themselves."""
    length = DAYS[clock.frequency]
    if length <= 1:
        return in_periods(clock, periods)
    numbers = np.arange(periods + 1)
    starts = (clock.start_of(first + numbers) if clock.dated else np.rint(numbers * length)).astype(np.int64)
    return Timeline(starts - starts[0], length, YEAR, first_weekday=int(starts[0] - MONDAY) % 7)


def weekday_shares(rows: SalesRows, panel: Panel) -> Floats | None:
    """Items × weekdays from Monday on, for periods of several days. None unless the rows are dated by the day."""
    end = float(panel.clock.start_of(np.array(panel.first + panel.periods)))
    sales = _dated_sales(rows, panel.clock, end - RECENT_DAYS, end)
    if sales is None:
        return None
    item, day, quantity = sales
    if panel.adjustments is not None:
        period = np.maximum(panel.clock.period_of(day.astype(float)) - panel.first, 0)
        quantity = quantity * (panel.adjustments[item, period] == 1)
    totals = np.bincount(7 * item + (day - MONDAY) % 7, quantity, 7 * panel.items).reshape(-1, 7)
    sold = totals.sum(axis=1, keepdims=True)
    # A few large sales tell as little as a few small ones.
    evidence = sold**2 / np.maximum(np.bincount(item, quantity**2, panel.items), 1e-300)[:, None]
    counts = evidence * totals / np.maximum(sold, 1e-300)
    overall = (counts.sum(axis=0) + 1) / (evidence.sum() + 7)
    return np.asarray((counts + PRIOR_SALES * overall) / (evidence + PRIOR_SALES))


@dataclass(frozen=True)
class RecentDays:
    """What each item sold on the latest days, those of an unfinished period too."""

    first: int
    """In days from 1970."""
    sales: sparse.csr_array

    @classmethod
    def of(cls, rows: SalesRows, panel: Panel) -> "RecentDays | None":
        """None unless the periods are longer than the days by which the rows are dated."""
        if DAYS[panel.clock.frequency] <= 1:
            return None
        end = int(rows.time.max(where=~np.isnan(rows.quantity), initial=-1e9)) + 1
        if (sales := _dated_sales(rows, panel.clock, end - RECENT_DAYS, end)) is None:
            return None
        (item, day, quantity), first = sales, end - RECENT_DAYS
        return cls(first, sparse.csr_array((quantity, (item, day - first)), shape=(panel.items, RECENT_DAYS)))

    def of_item(self, item: int) -> Floats:
        sales, own = np.zeros(RECENT_DAYS), slice(*self.sales.indptr[item : item + 2])
        sales[self.sales.indices[own]] = self.sales.data[own]
        return sales


@dataclass(frozen=True)
class DailyHistory:
    """For replaying, day by day, a panel whose periods are longer."""

    starts: Ints
    """The first day of each period, and of the one after, counted from the panel's first."""
    weights: Floats
    """Items × days: what the rows sold on each, or 1 throughout where they are totals of whole periods."""
    weekdays: Floats | None
    """The pattern that was known when the replay starts."""

    @classmethod
    def of(cls, rows: SalesRows, panel: Panel, known_periods: int) -> "DailyHistory":
        starts = in_days(panel.clock, panel.first, panel.periods).starts
        first, days = float(panel.clock.start_of(np.array(panel.first))), int(starts[-1])
        weights = np.zeros((panel.items, days))
        if (sales := _dated_sales(rows, panel.clock, first, first + days)) is not None:
            item, day, quantity = sales
            np.add.at(weights, (item, day - int(first)), quantity)
        is_blank = np.add.reduceat(weights, starts[:-1], axis=1) == 0
        weights += is_blank.repeat(np.diff(starts), axis=1)
        return cls(starts, weights, weekday_shares(rows, panel.until(known_periods)))

    def spread(self, by_period: Floats, whole: Flags) -> Floats:
        """Each period's demand over its days."""
        lengths, known = np.diff(self.starts), np.nan_to_num(by_period)
        per_weight = known / np.add.reduceat(self.weights, self.starts[:-1], axis=1)
        cumulative = np.cumsum(per_weight.repeat(lengths, axis=1) * self.weights, axis=1)
        by_day = np.diff(np.where(whole[:, None], np.rint(cumulative), cumulative), prepend=0)
        return np.where(np.isnan(by_period).repeat(lengths, axis=1), np.nan, by_day)


def _dated_sales(rows: SalesRows, clock: Clock, since: float, until: float) -> tuple[Ints, Ints, Floats] | None:
    """The item, day and quantity of each sale in that time, unless most periods have them all on one day."""
    if not clock.dated or clock.fiscal_shift is not None or DAYS[clock.frequency] <= 1:
        return None
    kept = np.flatnonzero((rows.time >= since) & (rows.time < until) & (rows.quantity > 0))
    day = np.floor(rows.time[kept]).astype(np.int64)
    days = np.flatnonzero(np.bincount(day - int(since))) + since
    if len(days) <= 1.5 * len(np.unique(clock.period_of(days))):
        return None
    return rows.item[kept], day, rows.quantity[kept]
