"""Columns of raw text. Those that repeat their values are kept as categories, and worked on once for each value."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl

from app.errors import Invalid, Pointer, suggestion

EXACT = "\u2063"
"""Ends the text of a cell that its file stored as a number, so that its point is known to be a decimal one."""
INVISIBLE = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"
MOST_POINTERS = 20


def is_raw(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.String | pl.Categorical)


def each(column: pl.Series, function: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`function` of the trimmed text of every cell. A blank one is null."""
    if isinstance(column.dtype, pl.Categorical) and column.null_count() < len(column):
        return function(trimmed(column.dtype.categories.to_series())).gather(column.to_physical()).alias(column.name)
    return function(trimmed(column.cast(pl.String))).alias(column.name)


def values(column: pl.Series) -> pl.Series:
    """The texts that occur, though perhaps more than once."""
    return trimmed(column if column.dtype == pl.String else _distinct(column)).drop_nulls()


def _distinct(column: pl.Series) -> pl.Series:
    if not isinstance(column.dtype, pl.Categorical):
        return column.unique().cast(pl.String)
    occurs = np.zeros(len(categories := column.dtype.categories.to_series()), dtype=bool)
    for chunk in column.to_physical().drop_nulls().get_chunks():
        occurs[chunk.to_numpy()] = True
    return categories.filter(occurs).alias(column.name)


def trimmed(text: pl.Series) -> pl.Series:
    text = text.str.strip_chars(INVISIBLE)
    if text.str.contains(r"^['=]|\r").any():
        # Exports guard text against spreadsheets as '=A1 or ="007".
        text = text.str.replace(r"^'([=+@-])", "${1}").str.replace(r'^="([^"]*)"$', "${1}")
        text = text.str.replace_all("\r\n", "\n", literal=True)
    return where(text, text != "")


def where(values: pl.Series, keep: pl.Series) -> pl.Series:
    return values if keep.all() else pl.select(pl.when(keep).then(values)).to_series().alias(values.name)


def blank(column: pl.Series) -> pl.Series:
    return each(column, pl.Series.is_null).fill_null(True) if is_raw(column) else column.is_null()


def label(value: str | float | bool) -> str:
    """A JSON value as the text that a table holds for it.

    >>> [label(value) for value in (7, 7.0, " 7", 2.5, True)]
    ['7', '7', '7', '2.5', 'true']
    """
    if isinstance(value, str):
        return value.strip()
    return str(value).lower().removesuffix(".0")


def unguarded(name: str) -> str:
    """A column's name without the apostrophes that keep a spreadsheet from running it.

    >>> unguarded("'+/-"), unguarded("in;'-out"), unguarded("'t Hoekje")
    ('+/-', 'in;-out', "'t Hoekje")
    """
    return re.sub(r"""(^|[;\t]"? *)'(?= *[=+@-])""", r"\1", name) if "'" in name else name


def folded(name: str) -> str:
    """A column's name without what differs from one export to the next.

    >>> folded(" On  Hand") == folded("on_hand")
    True
    """
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", unguarded(name)).casefold())


def matching(name: str, known: Iterable[str]) -> str | None:
    """The known name that is this one, or is the only one like it."""
    alike = [one for one in known if folded(one) == folded(name)]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def named(name: str, known: Sequence[str], field: str) -> str:
    if (found := matching(name, known)) is None:
        raise Invalid("unknown_column", f"There is no column {name!r}. {suggestion(name, known)}", field=field)
    return found


def refuse_cells(
    column: pl.Series, bad: pl.Series, fault: str, remedy: str, rows: pl.Series | None = None, header_row: int = 0
) -> None:
    """For a file, `rows` has the number that each had below its `header_row`."""
    if len(places := bad.arg_true()):
        errors = [
            Pointer(
                row=place + 1 if rows is None else rows[place],
                column=column.name,
                detail=f"{str(column[place]).removesuffix(EXACT)[:80]!r} {fault}",
            )
            for place in places.head(MOST_POINTERS)
        ]
        if header_row:
            errors = [error | {"sheet_row": error["row"] + header_row} for error in errors]
        first = f"Row {errors[0]['row'] + header_row} of column {column.name!r}: {errors[0]['detail']}"
        more = f", and so for {len(places) - 1} more" if len(places) > 1 else ""
        raise Invalid("invalid_cell", f"{first}{more}. {remedy}", errors=errors)


def unreadable(detail: str, row: int | None = None) -> Invalid:
    return Invalid("unreadable_file", detail, errors=[] if row is None else [Pointer(row=row, detail=detail)])
