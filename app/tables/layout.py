"""Takes out what is in a sheet for the eye: empty rows and columns, units, repeated headers, totals and footnotes."""

from dataclasses import dataclass

import polars as pl

from app.errors import listing
from app.tables import cells, frappe, header, totals
from app.tables.options import ReadingContext
from app.tables.spellings import is_placeholder, looks_typed

MOST_CANDIDATES = 100_000
LAST_ROWS = 10


@dataclass(frozen=True)
class Sheet:
    table: pl.DataFrame
    rows: pl.Series
    """The number of each in its file, from 1 below the header."""

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Sheet":
        return cls(table, pl.int_range(1, len(table) + 1, dtype=pl.UInt32, eager=True))

    def without(self, unwanted: pl.Series) -> "Sheet":
        return Sheet(self.table.filter(~unwanted), self.rows.filter(~unwanted)) if unwanted.any() else self

    def skipping(self, numbers: list[int], what: str, context: ReadingContext) -> "Sheet":
        if not numbers:
            return self
        more = f", and so were {len(numbers) - 1} more" if len(numbers) > 1 else ""
        [row] = _texts(self.table.filter(self.rows == numbers[0]))
        detail = f"Row {context.sheet_row(numbers[0])} ({listing(filter(None, row), 3)}) was left out as {what}{more}."
        context.warn("rows_skipped", f"{detail} If that is wrong, give `tidy=false`.")
        return self.without(self.rows.is_in(numbers))


def tidied(body: pl.DataFrame, names: list[str], context: ReadingContext, rows: pl.Series | None = None) -> Sheet:
    """`body` is the text under the header, and `names` has one for each of its columns, which may be empty.

    `rows` has the number that each had in its file, if some have been left out since.
    """
    rows = Sheet.of(body).rows if rows is None else rows
    if frappe.is_header(names):
        body, names, rows = frappe.data_of(body, names, rows)
    names, depth = header.stacked(names, _texts(body.head(LAST_ROWS)))
    if depth:
        context.warn("header_stacked", f"The header has {depth + 1} rows, and gives the names {listing(names)}.")
        body, rows = body.slice(depth), rows.slice(depth)
    used = [bool(name) or not cells.blank(column).all() for name, column in zip(names, body, strict=True)]
    if not all(used):
        context.warn("columns_skipped", f"{used.count(False)} empty columns with no name were left out.")
    first = used.index(True)
    if not names[first]:
        names = [*names[:first], f"column {first + 1}", *names[first + 1 :]]
        context.warn("column_named", f"The first column has no name, and is called {names[first]!r}.")
    written = [name for name, use in zip(names, used, strict=True) if use]
    names = header.without_repeats(names, context)
    header.checked([name if use else f"\0{place}" for place, (name, use) in enumerate(zip(names, used, strict=True))])
    table = pl.DataFrame([column.alias(name) for column, name, use in zip(body, names, used, strict=True) if use])
    sheet = without_empty_rows(Sheet(table, rows), context)
    sheet = sheet.skipping(_repeated_headers(sheet, written), "a repeat of the header", context)
    if not context.tidies():
        return sheet
    sheet = sheet.skipping(_footnotes(sheet), "a note under the table", context)
    headings = totals.find_group_headings(sheet.table)
    sheet = sheet.skipping(sheet.rows.gather(headings).to_list(), "the heading of a group", context)
    sheet = sheet.skipping(sheet.rows.gather(totals.find(sheet.table)).to_list(), "a total", context)
    return sheet.skipping(_units(sheet), "a row of units", context)


def without_empty_rows(sheet: Sheet, context: ReadingContext) -> Sheet:
    empty = None
    for column in sheet.table:
        empty = cells.blank(column) if empty is None else empty & cells.blank(column)
        if not empty.any():
            return sheet
    if empty is None:
        return sheet
    if inner := int(empty.head((~empty).arg_true()[-1] if not empty.all() else 0).sum()):
        context.warn("rows_skipped", f"{inner} empty rows were left out.")
    return sheet.without(empty)


def _texts(table: pl.DataFrame) -> list[list[str]]:
    return [[header.clean(cell) for cell in row] for row in table.cast(pl.String).rows()]


def _repeated_headers(sheet: Sheet, names: list[str]) -> list[int]:
    first = sheet.table[:, 0]
    if not cells.is_raw(first):
        return []
    found = cells.each(first, lambda text: text == first.name).arg_true().head(MOST_CANDIDATES)
    pairs = zip(found, _texts(sheet.table[found]), strict=True)
    return [sheet.rows[place] for place, row in pairs if row == names and len(names) > 1]


def _footnotes(sheet: Sheet) -> list[int]:
    """The last rows, for as long as each has only words in its first cell, and is marked, long or set apart."""
    found: list[int] = []
    numbers, rows = sheet.rows.tail(LAST_ROWS).to_list(), _texts(sheet.table.tail(LAST_ROWS))
    while len(rows) > 1 and len(row := rows.pop()) > 1 and not any(row[1:]):
        number = numbers.pop()
        is_apart = number > numbers[-1] + 1 and " " in row[0]
        if not (is_apart or row[0].count(" ") > 3 or row[0].startswith(("#", "*")) or ": " in row[0]):
            break
        found.insert(0, number)
    return found


def _units(sheet: Sheet) -> list[int]:
    """A first row with no figure, whose words stand over figures. Over words it may have only brackets or nothing."""
    if len(sheet.table) < 4:
        return []
    first, *below = _texts(sheet.table.head(LAST_ROWS))
    if any(character.isdigit() for cell in first for character in cell.replace("m2", "").replace("m3", "")):
        return []
    over_figures = [
        bool(texts := [text for text in column if text]) and looks_typed(pl.Series(texts)).all()
        for column in zip(*below, strict=True)
    ]
    words = [(cell, figures) for cell, figures in zip(first, over_figures, strict=True) if cell.strip("-")]
    is_units = any(figures for _, figures in words) and all(figures or cell[-1] in "])" for cell, figures in words)
    are_gaps = is_placeholder(pl.Series([cell for cell, _ in words], dtype=pl.String)).any()
    return [sheet.rows[0]] if is_units and not are_gaps and sheet.table.width > 1 else []
