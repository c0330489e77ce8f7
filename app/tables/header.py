"""Finds the row that names the columns, under whatever titles a sheet has."""

from itertools import chain

import polars as pl

from app.errors import Invalid, listing
from app.tables import frappe
from app.tables.cells import EXACT, INVISIBLE, folded, unguarded, unreadable
from app.tables.dates import LIKELY_YEAR
from app.tables.options import ReadingContext
from app.tables.spellings import is_placeholder, looks_typed

WEEK_CODE = rf"^{LIKELY_YEAR}[-/](?P<number>[0-4]?[0-9]|5[0-3])$"
ROWS_TO_SEARCH = 60
FEWEST_PERIODS = 3


def find(grid: pl.DataFrame, context: ReadingContext) -> int:
    """The header's place among the first rows of a file, from 0."""
    settled = context.settled.get("header_row", 1)
    rows = grid.head(max(ROWS_TO_SEARCH, context.asked.header_row or settled)).rows()
    filled = [[text for cell in row if (text := clean(cell))] for row in rows]
    if not any(filled):
        raise Invalid("empty_file", "The file has no rows. Send a header and at least one row.")
    if context.asked.header_row is not None:
        if not any(filled[(place := context.asked.header_row - 1) : place + 1]):
            raise Invalid("no_header", f"Row {place + 1} is empty. Give another `header_row`.", field="header_row")
    elif labelled := [place for place, row in enumerate(filled) if frappe.is_header(row)]:
        place = labelled[0]
    elif context.columns and settled <= len(filled) and has_known_names(filled[settled - 1], context):
        place = settled - 1
    else:
        counts = sorted(len(row) for row in filled if row)
        widest = counts[-1 - len(counts) // 10]
        place = next((n for n, row in enumerate(filled) if row and not _is_title(filled[n:], widest)), -1)
        place = place if place >= 0 else next(n for n, row in enumerate(filled) if row)
        refuse_data(filled[place], place, context)
    if titles := [row for row in filled[:place] if row]:
        context.warn("rows_skipped", f"{len(titles)} rows above the header were left out, from {titles[0][0][:60]!r}.")
    if place:
        context.read_as["header_row"] = place + 1
    return place


def clean(cell: str | None) -> str:
    return " ".join(unguarded((cell or "").strip(INVISIBLE + EXACT)).split()).removesuffix(" 00:00:00")


def has_known_names(names: list[str], context: ReadingContext) -> bool:
    """Whether they are those of the dataset that the file is appended to. Columns of items come and go."""
    if context.settled.get("layout") == "items" and len(names) > 1 and names[0] == context.settled["period_column"]:
        return True
    return {folded(name) for name in distinct(names) if name} == set(context.columns)


def are_weeks(names: pl.Series, *, expected: bool = False) -> pl.Series:
    """Whether each is a week such as 2026-01. Unless they are expected, one must have a number that no month has.

    >>> are_weeks(pl.Series(["sku", "52.2026", "01.2027"])).to_list()
    [False, True, True]
    >>> are_weeks(pl.Series(["2026-02", "2026-03", "2025-26"])).any()  # The last is a fiscal year.
    False
    """
    year_first = names.str.replace(r"^([0-9]{1,2})[-/.]([0-9]{4})$", "${2}-${1}")
    parts = year_first.str.extract_groups(WEEK_CODE).struct
    year, number = (parts.field(part).cast(pl.Int64) for part in ("year", "number"))
    is_no_month = (number > 12) & (number != (year + 1) % 100)
    return number.is_not_null() & (expected or is_no_month.any())


def distinct(names: list[str]) -> list[str]:
    """A name that comes again gets the next free number.

    >>> distinct(["tax", "tax", "", "", "tax", "Tax 3"])
    ['tax', 'tax_2', '', '', 'tax_4', 'Tax 3']
    """
    taken = {folded(name) for name in names}
    last_number: dict[str, int] = {}
    own_names = []
    for name in names:
        own = name
        if name and name in last_number:
            while folded(own) in taken:
                last_number[name] += 1
                own = f"{name}_{last_number[name]}"
            taken.add(folded(own))
        last_number.setdefault(name, 1)
        own_names.append(own)
    return own_names


def stacked(names: list[str], rows: list[list[str]]) -> tuple[list[str], int]:
    """The names from a header that goes on over the first of these rows, and how many rows that takes.

    A column is called by its lowest name. Where several share that, the name of their group comes before it.
    One row under a full header is left alone, as it holds units.

    >>> stacked(["Item", "In", "", "Out"], [["", "Qty", "Value", "Qty"], ["A1", "4", "9.5", "2"]])
    (['Item', 'In Qty', 'Value', 'Out Qty'], 1)
    """
    depth = next((number for number, row in enumerate(rows) if row[0] or not any(row)), 0)
    levels = [names, *rows[:depth]]
    has_gap = any(cell and not name for row in levels for name, cell in zip(names, row, strict=True))
    if depth < 2 - has_gap or not names[0] or looks_typed(pl.Series(list(chain(*rows[:depth])))).any():
        return names, 0
    if not looks_typed(pl.Series(rows[depth])).any():
        return names, 0
    lowest = [next(filter(None, reversed(column)), "") for column in zip(*levels, strict=True)]
    groups = pl.Series([name or None for name in levels[-2]], dtype=pl.String).forward_fill()
    pairs = zip(groups, lowest, strict=True)
    return [f"{group} {name}" if name and lowest.count(name) > 1 else name for group, name in pairs], depth


def without_repeats(names: list[str], context: ReadingContext) -> list[str]:
    own_names = distinct(names)
    if renamed := {own: name for own, name in zip(own_names, names, strict=True) if own != name}:
        context.read_as["renamed"] = renamed
        repeated = listing(dict.fromkeys(renamed.values()))
        context.warn("column_renamed", f"The header repeats {repeated}. The later are called {listing(renamed)}.")
    return own_names


def checked(names: list[str]) -> list[str]:
    if "" in names:
        raise unreadable(f"Column {names.index('') + 1} has no name. Name it, remove it, or give `header_row`.")
    # Polars takes such names for patterns.
    if patterns := [name for name in names if name == "*" or (name.startswith("^") and name.endswith("$"))]:
        raise unreadable(f"A column cannot be called {listing(patterns)}. Rename it.")
    return names


def _is_title(rows: list[list[str]], widest: int) -> bool:
    row, below = rows[0], [one for one in rows[1:] if one]
    if len(below) < 2:
        # Over a header with no rows.
        return len(row) == 1 and any(len(one) > 2 and not looks_typed(pl.Series(one)).any() for one in below)
    if len(row) < widest and (row[0].endswith(":") or row[0].startswith("#")):
        return True
    if 2 * len(row) <= widest or (len(row) < widest and not rows[1]):
        return True
    # A narrower row is the header itself, with a name left out, unless a row of words follows.
    narrower = len(row) < len(below[0]) or (row[0].endswith(":") and not row[-1].endswith(":"))
    return (
        narrower
        and not (looks_typed(following := pl.Series(below[0])) | is_placeholder(following)).any()
        and looks_typed(pl.Series(below[1])).any()
    )


def refuse_data(names: list[str], place: int, context: ReadingContext) -> None:
    if {"wide", "items"} & {context.asked.layout, context.settled.get("layout")}:
        return
    if not (text := pl.Series(names)).str.contains(r"^[^\p{L}]*[0-9]|[0-9]{2}").any():
        return
    typed, are_numbers = looks_typed(text), text.str.contains(r"^-?[0-9]+([.,][0-9]+)?$")
    if ((typed | are_weeks(text)) & ~are_numbers).sum() >= FEWEST_PERIODS and not are_numbers.any():
        context.warn("looks_wide", "The header has dates. If there is a column for each period, give `layout=wide`.")
    elif 2 * typed.sum() >= len(names):
        detail = (
            f"Row {place + 1} looks like data, not like names: {listing(names, 4)}. Add a header, or give "
            "`delimiter`, `layout=wide` for a column per period, `layout=items` for a column per item, "
            f"or `header_row={place + 1}` if these are the names."
        )
        raise Invalid("no_header", detail, field="header_row")
