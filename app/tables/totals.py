"""Finds the rows and columns that only add others up. A product can be called Total, so a label is rarely enough."""

from functools import partial

import numpy as np
import polars as pl

from app.engine.arrays import Flags, Floats, Ints
from app.tables import cells, numbers
from app.tables.options import Decimal

SUMS = r"totals?|totaal|totale|totalt|sum|summe|summa|suma|somme|gesamt(?:summe|ergebnis)?|razem|итого|合计|合計"
TOTAL = rf"(?i)^(?:grand |sub-?|zwischen)?(?:{SUMS})(?: général| general)? ?:?$"
IN_A_LABEL = rf"(?i)^(?:grand |sub-?|zwischen)?(?:{SUMS})\b|\b(?:{SUMS}):?$"
STATISTIC = r"(?i)^(?:average|mean|avg|count|min|max|median|durchschnitt|moyenne):?$"
GROUP_SIZE = r" \(([0-9]{1,9})\)$"
LABEL_COLUMNS = 3
"""Further right, only a label in the last rows is looked into."""
LAST_ROWS = 10


def find(table: pl.DataFrame) -> Ints:
    """Their places."""
    found = np.zeros(len(table), dtype=bool)
    if table.width < 2 or len(table) < 2:
        return np.flatnonzero(found)
    for place, column in enumerate(table):
        if cells.is_raw(column) and (place < LABEL_COLUMNS or _matches(column.tail(LAST_ROWS), IN_A_LABEL).any()):
            found |= _labelled(table, place)
    if not found[-1] and len(table) > 3 and cells.blank(table[-1:, 0]).all():
        filled, last = [c for c in table if not cells.blank(c.tail(1)).all()], np.array([len(table) - 1])
        found[-1] = all(_add_up(column, last, found).all() for column in filled)
    return np.flatnonzero(found)


def find_group_headings(table: pl.DataFrame) -> Ints:
    """The places of rows such as `Desk (63)`, which Odoo puts with their sums above each group of that many rows."""
    none = np.array([], dtype=np.int64)
    if table.width < 2 or table.is_empty() or not _matches(table[:1, 0], GROUP_SIZE).any():
        return none
    sizes = cells.each(table[:, 0], lambda text: text.str.extract(GROUP_SIZE).cast(pl.Int64))
    is_heading = sizes.is_not_null()
    places = np.flatnonzero(is_heading.to_numpy())
    # Groups may be nested, but each ends where another starts, or with the table.
    starts = places - np.arange(len(places))
    ends = starts + sizes.drop_nulls().to_numpy()
    plain_rows = len(table) - len(places)
    if not plain_rows or not np.isin(ends, [*starts, plain_rows]).all():
        return none
    return places if any((cells.blank(column) == is_heading).all() for column in table) else none


def find_columns(table: pl.DataFrame, names: list[str], labels: list[str]) -> list[str]:
    """Those of these columns that are labelled only as a total, or partly so and are the sum of others."""
    text = pl.Series(labels, dtype=pl.String)
    found = _matches(text, TOTAL) | _matches(text, STATISTIC)
    may_be = _matches(text, IN_A_LABEL) | found
    if (may_be & ~found).any():
        for decimal in (".", ","):
            values = np.nan_to_num([_numbers(table[name], decimal) for name in names])
            running = np.cumsum(np.where(may_be[:, None], 0, values), axis=0)
            before = np.zeros(len(table))
            for place in np.flatnonzero(may_be):
                sums = (running[-1], running[place] - before)
                found[place] |= any(one.any() and np.allclose(values[place], one, rtol=1e-6) for one in sums)
                before = running[place]
    return [name for name, is_total in zip(names, found, strict=True) if is_total]


def _labelled(table: pl.DataFrame, place: int) -> Flags:
    labels = table[:, place]
    found, places = np.zeros(len(table), dtype=bool), np.flatnonzero(_matches(labels, IN_A_LABEL))
    if not 0 < len(places) < len(table):
        return found
    rows, is_bare = table[places], _matches(labels.gather(places), TOTAL)
    has_gap, has_words = np.zeros((2, len(places)), dtype=bool)
    for number, other in enumerate(rows):
        has_gap |= cells.blank(other).to_numpy() & (cells.blank(table[:, number]).sum() <= 2 * len(places))
        has_words |= _matches(other, r"\p{L}{4}|[0-9][-/][0-9]") & (number > place)
    found[places] = is_bare & ~has_words & has_gap
    # Otherwise it takes the arithmetic: every row with the label must be the sum of those above it.
    may_be = ~has_words & (has_gap | is_bare | (places >= len(table) - LAST_ROWS))
    if (may_be & ~found[places]).any():
        others = np.isin(np.arange(len(table)), places[may_be])
        adds = may_be & np.any([_add_up(column, places, others) for column in table], axis=0)
        names = cells.each(rows[:, place], lambda text: text).to_numpy()
        found[places] |= ~np.isin(names, names[~adds])
    found[-1] |= bool(is_bare[-1] and places[-1] == len(table) - 1 and is_bare.sum() == 1 and not has_words[-1])
    if found.any():
        found |= _matches(labels, STATISTIC) & (np.arange(len(table)) > np.flatnonzero(found)[-1])
    return found


def _matches(column: pl.Series, pattern: str) -> Flags:
    if not cells.is_raw(column):
        return np.zeros(len(column), dtype=bool)
    return cells.each(column, lambda text: text.str.contains(pattern)).fill_null(False).to_numpy()


def _numbers(column: pl.Series, decimal: Decimal) -> Floats:
    parsed = cells.each(column, partial(numbers.parse, decimal=decimal)) if cells.is_raw(column) else column
    return parsed.cast(pl.Float64).to_numpy()


def _add_up(column: pl.Series, places: Ints, totals: Flags) -> Flags:
    """Whether each of these cells is the sum of all above it, or of those since the last total."""
    adds = np.zeros(len(places), dtype=bool)
    for decimal in (".", ","):
        values = _numbers(column, decimal)
        running = np.append(0, np.cumsum(np.where(totals, 0, np.nan_to_num(values))))
        since = np.append(0, np.maximum.accumulate(np.where(totals, np.arange(len(values)), 0)))[places]
        for sums in (running[places], running[places] - running[since]):
            adds |= np.isclose(values[places], sums, rtol=1e-6) & (sums != 0)
    return adds
