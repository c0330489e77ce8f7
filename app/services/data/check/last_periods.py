"""Checks of whether the last periods' sales have all come in."""

from dataclasses import replace

import numpy as np
import polars as pl

from app.engine.arrays import Floats, Ints
from app.engine.series.extent import RowCounts
from app.engine.series.panel import Panel, SalesRows
from app.errors import listing
from app.services.data.check.findings import Check, Finding
from app.services.data.check.timeline import SaleTimes, check_holes
from app.tables.types import as_text

FEWEST_MISSED_ROWS = 5
COMPARED = 6
"""A period is compared with the median of so many before it, on its own weekday."""
FEWEST_RATIOS = 4
LOW_SHARE, LOW_DEVIATIONS = 0.75, 5
"""A part-booked period has less than this share of the usual total, and is so many deviations below it."""
FEWEST_SELLERS = 3


def checked(
    check: Check, panel: Panel, table: pl.DataFrame, rows: SalesRows, latest: Ints, sales: SaleTimes, unknown: Floats
) -> Panel:
    """The panel without the sales that have not come in. `latest` has each item's latest row, and `unknown` a time
    in each period that the rows cannot tell of."""
    clock, end = panel.clock, panel.first + panel.periods
    periods, skipped = clock.period_of(sales.times), clock.period_of(unknown)
    if len(skipped := skipped[(panel.first < skipped) & (skipped < end)]):
        panel.sales[:, skipped - panel.first] = np.nan
    counts = RowCounts.of(np.append(periods, skipped), np.append(sales.rows, np.full(len(skipped), sales.rows.max())))
    if check_holes(check, counts, clock, ends_early=periods[-1] >= end):
        has_row = np.zeros(panel.items, dtype=bool)
        has_row[rows.item[clock.period_of(rows.time) == end - 1]] = True
        panel.sales[~has_row, -1] = np.nan
    else:
        panel = _without_late_locations(check, panel, table, rows, latest)
    _check_zero_tail(check, panel)
    return panel if periods[-1] >= end else _without_part_booked_period(check, panel, rows)


def _without_late_locations(check: Check, panel: Panel, table: pl.DataFrame, rows: SalesRows, latest: Ints) -> Panel:
    """A short silence is left unknown, and a long one counts as no sales."""
    name, keys = check.location, check.series.keys
    if name not in keys and len(keys) > 1:
        # A product that stops everywhere is only dormant, and products are the more numerous.
        name = min(keys, key=lambda key: table[key].gather(latest).n_unique())
    if name is None or not check.wants("late_location"):
        return panel
    clock, last = panel.clock, panel.first + panel.periods - 1
    window = clock.timescales.window
    is_key = name in keys
    recorded = ~np.isnan(rows.quantity)
    some = latest if is_key and recorded.all() else np.flatnonzero(recorded)
    ends = pl.DataFrame({"location": table[name].gather(some), "time": rows.time[some]}).group_by("location").max()
    silence = last - clock.period_of(ends["time"].to_numpy())
    is_silent = (silence > 0) & (silence <= window)
    if not is_silent.any():
        return panel

    late, items, sales = [], [], panel.sales.copy()
    places = np.flatnonzero(
        table[name].is_in(ends["location"].filter(is_silent).implode()).fill_null(False).to_numpy() & recorded
    )
    own_rows = pl.DataFrame({"location": as_text(table[name].gather(places)), "place": places})
    for location, own_places in own_rows.group_by("location").agg("place").sort("location").iter_rows():
        periods = clock.period_of(rows.time[own_places])
        silent = last - int(periods.max())
        if _is_beyond_chance(periods, silent, window):
            late.append(location)
            items.append(np.unique(rows.item[own_places]))
            if is_key and silent <= window // 3:
                sales[items[-1], -silent:] = np.nan
    if not late:
        return panel
    effect = f"After {window // 3} periods that counts as no sales" if is_key else "So the latest totals are too low"
    detail = (
        f"The rows of {name} {listing(late, 5)} stop before {clock.label(last)}, while others go on. {effect}. "
        'Append the missing rows. If it has closed, train with `"accept": ["late_location"]` in `series`.'
    )
    check.report(Finding("late_location", detail, check.by_appending(), items=np.unique(np.concatenate(items))))
    return replace(panel, sales=sales)


def _is_beyond_chance(periods: Ints, silent: int, window: int) -> bool:
    """`periods` are those of a location's rows. It must be busy, and never have paused so long of late."""
    age = periods.max() - periods
    ages = np.unique(age[age < 4 * window])
    missed = (age < window).sum() / window * silent
    return bool(missed >= FEWEST_MISSED_ROWS and len(ages) > 3 and np.diff(ages).max() <= silent)


def _without_part_booked_period(check: Check, panel: Panel, rows: SalesRows) -> Panel:
    """A last week or month that is far too low becomes period 1. A day is only flagged, as it may be a holiday."""
    clock = panel.clock
    if clock.frequency == "hour" or not check.wants("part_booked_period"):
        return panel
    year = clock.timescales.year or 0
    sales = panel.sales[:, -2 * year :]
    totals = np.einsum("i,ij->j", ~np.isnan(sales[:, -1]), np.fmax(sales, 0))
    share = _share_if_too_low(totals, clock.timescales.week or 1, year)
    if share is None or (sales[:, -2] > 0).sum() < FEWEST_SELLERS * (share == 0):
        return panel
    last = panel.first + panel.periods - 1
    is_day = clock.frequency == "day"
    if is_day and share == 0:
        return panel
    detail = (
        f"The last period, {clock.label(last)}, has {share:.0%} of the usual sales, so it seems booked only in part. "
        f"{'' if is_day else 'It is left out, and is period 1. '}Send it again with `{check.replacing}` once it is "
        'complete. If it is, train with `"accept": ["part_booked_period"]` in `series`.'
    )
    places = np.flatnonzero(clock.period_of(rows.time) == last)
    check.report(Finding("part_booked_period", detail, check.by_replacing(), places))
    return panel if is_day else panel.until(panel.periods - 1)


def _share_if_too_low(totals: Floats, week: int, year: int) -> float | None:
    """The last total over the usual one, if no earlier swing, lasting fall or season explains it."""
    compared = min(COMPARED, len(totals) // week // 2)
    if compared < 2 or len(totals) - compared * week <= FEWEST_RATIOS:
        return None
    start = compared * week
    usual = np.median([totals[start - back * week : -back * week] for back in range(1, compared + 1)], axis=0)
    if not usual[-1]:
        return None
    shares = np.divide(totals[start:], usual, out=np.ones(len(usual)), where=usual > 0)
    # On the root scale a small count's noise is even, and a total of 0 is no further off than it should be.
    swings = np.sqrt(shares) - 1
    deviation = 1.25 * np.abs(swings[:-1]).mean()
    was_low = swings < swings[-1] / 2
    if shares[-1] >= LOW_SHARE or swings[-1] > -LOW_DEVIATIONS * deviation or was_low[-2]:
        return None
    reach = 0 if year == 12 else 1
    return None if was_low[-year - 1 - reach : -year + reach].any() else float(shares[-1])


def _check_zero_tail(check: Check, panel: Panel) -> None:
    """As in a sheet that has a 0 for each month to come. Zeros may also be true, so they count."""
    if panel.clock.frequency == "hour" or (panel.sales[:, -2:] > 0).any() or not check.wants("no_recent_sales"):
        return
    sellers = (panel.sales > 0).sum(axis=0)
    sold = np.flatnonzero(sellers)
    if len(sold) < FEWEST_RATIOS or sellers[sold[-1]] < FEWEST_SELLERS:
        return
    if (idle := panel.periods - 1 - sold[-1]) >= np.diff(sold).max():
        detail = (
            f"Nothing sold in the {idle} periods after {panel.clock.label(panel.first + int(sold[-1]))}, which lowers "
            "every order. If those periods are still to come, upload the history without them."
        )
        check.report(Finding("no_recent_sales", detail, check.by_uploading()))
