"""Checks for rows that were sent twice. Two sales may look alike, so no row is ever dropped for it."""

import numpy as np
import polars as pl
from scipy.stats import binom

from app.engine.arrays import Floats, Ints
from app.engine.series.clock import Clock
from app.engine.series.panel import SalesRows
from app.errors import counted
from app.services.data.check.findings import Check, Finding
from app.services.data.check.item_codes import names_one_document

MOST_ROWS = 60_000
"""A larger history is judged by some of its items."""
LEAST_CHANCE, MOST_CHANCE = 0.005, 0.7
"""The bounds on the chance that an item's rows of one period come in pairs by themselves."""
DOUBTFUL, CERTAIN = 0.05, 1e-9
"""The p-values of each period in a run, and of the run."""
BURST, DOUBLED_SHARES = 50, (0.04, 0.5)
"""Honest pairs come in bursts. So a period needs this many times the usual share of them, within these bounds."""
MATCHED_SHARE = 0.9
ALIKE_SHARE = 0.1
"""Where more of the stored rows than this have a twin, a match says nothing."""
FEWEST_MATCHES, FEWEST_REFUSED = 3, 10


def check_new_rows(check: Check, table: pl.DataFrame, time: Floats) -> None:
    """Whether an append overlaps what is stored. It is told by a document number, or by matching too well."""
    first_new = check.first_new_row
    if first_new in (0, len(table)) or not check.wants("repeated_rows"):
        return
    stored = np.flatnonzero(time[:first_new] >= time[first_new:].min())
    stored = stored[np.isin(time[stored], time[first_new:])]
    if not len(stored):
        return
    new = first_new + np.flatnonzero(np.isin(time[first_new:], time[stored]))
    stored_rows, new_rows = (table[places].hash_rows().to_numpy() for places in (stored, new))
    repeats = new[np.isin(new_rows, stored_rows)]
    twins = 1 - len(np.unique(stored_rows)) / len(stored)
    matches_too_well = len(repeats) >= max(MATCHED_SHARE * len(new), FEWEST_MATCHES) and twins < ALIKE_SHARE
    numbered = len(repeats) > 0 and _has_document_numbers(check, table[:first_new], time[:first_new])
    if matches_too_well or numbered:
        detail = (
            f"{len(repeats)} of the new rows are the same as stored ones in every column, and would count twice. "
            f"Send them with `{check.replacing}`, which first removes the stored rows that they match."
        )
        refuses = len(repeats) >= FEWEST_REFUSED
        mend = check.by_replacing()
        check.report(Finding("repeated_rows", detail, mend, repeats, refuses=refuses, of_an_append=True))


def _has_document_numbers(check: Check, table: pl.DataFrame, time: Floats) -> bool:
    used = (*check.series.keys, check.time, check.specification.target)
    latest = table.tail(MOST_ROWS).drop(used, strict=False)
    days = np.floor(time[-MOST_ROWS:])
    columns = (column for column in latest if column.dtype in (pl.String, pl.Int64))
    return any(column.n_unique() > len(np.unique(days)) and names_one_document(column, days, 0) for column in columns)


def check_doubled_periods(check: Check, table: pl.DataFrame, rows: SalesRows, clock: Clock) -> None:
    """Whether, in some periods, far more items have all their rows in pairs than in others."""
    if not check.wants("repeated_rows"):
        return
    stride = len(table) // MOST_ROWS + 1
    is_judged = np.arange(rows.item.max() + 1) % stride == 0
    places = np.flatnonzero(is_judged[rows.item] & ~np.isnan(rows.quantity))
    some, period = table[places], clock.period_of(rows.time[places])
    # A total that was sent again may have been corrected, along with any other amount.
    amounts = [name for name, dtype in table.schema.items() if dtype.is_float() or name == check.specification.target]
    for identity in (some, some.drop(set(amounts) - {check.time})):
        doubled = _doubled_periods(identity.hash_rows(), rows.item[places], period, exact=identity is some)
        if len(doubled):
            first, last = (clock.label(int(period)) for period in doubled[[0, -1]])
            detail = (
                f"In {counted(len(doubled), 'period')} from {first} to {last}, rows come in pairs, as if sent twice. "
                f"Both count. Send those periods once with `{check.replacing}`. "
                'If the rows are right, train with `"accept": ["repeated_rows"]` in `series`.'
            )
            concerned = np.flatnonzero(np.isin(clock.period_of(rows.time), doubled))
            check.report(Finding("repeated_rows", detail, check.by_replacing(), concerned))
            return


def _doubled_periods(identity: pl.Series, item: Ints, period: Ints, *, exact: bool) -> Ints:
    rows = pl.LazyFrame({"identity": identity, "item": item, "period": period})
    alike = rows.group_by("identity").agg(pl.col("item", "period").first(), paired=pl.len() % 2 == 0)
    cells = alike.group_by("item", "period").agg(pl.col("paired").all())
    by_period = cells.group_by("period").agg(pl.col("paired").sum(), pl.len()).sort("period").collect()
    periods, paired, count = (column.to_numpy().astype(np.int64) for column in by_period)
    if not paired.any():
        return periods[:0]
    share = paired / count
    # Periods that are wholly in pairs are what is looked for. Only equal rows are doubted if most periods are so.
    is_ordinary = share < 1 if exact or (share < 1).mean() > 0.75 else np.ones(len(share), dtype=bool)
    usual = paired[is_ordinary].sum() / max(count[is_ordinary].sum(), 1)
    usual = max(usual, np.median(share)) if not exact or count.max() < FEWEST_MATCHES else usual
    chance = np.clip(2 * usual, LEAST_CHANCE, MOST_CHANCE if exact else 1)
    log_p = np.log(binom.sf(paired - 1, count, chance) + 1e-300)
    is_doubtful = (log_p < np.log(DOUBTFUL)) & (share >= np.clip(BURST * usual, *DOUBLED_SHARES))
    run = np.cumsum(~is_doubtful)
    return np.asarray(periods[is_doubtful & (np.bincount(run, log_p * is_doubtful)[run] < np.log(CERTAIN))])
