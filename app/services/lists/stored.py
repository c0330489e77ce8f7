"""A stored dataset as a list, whose cells are read one by one: a bad one does not spoil its column."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self, get_args

import polars as pl
import sqlalchemy as sa

from app.errors import Invalid, NotFound, Pointer
from app.limits import Limits
from app.services.context import Context
from app.services.lists.faults import Fault
from app.storage import datasets
from app.tables import asides, dates, numbers, vocabulary
from app.tables.cells import trimmed, where
from app.tables.options import Decimal, ReadAs, sheet_row
from app.tables.spellings import PAIRED_BOOLEANS, SURE_BOOLEANS, Spelling, is_placeholder
from app.tables.types import as_text

TITLES = {"dataset": "stock list", "open_orders": "open orders", "customer_orders": "customer orders"}
TITLES["series.adjustments"] = "adjustments"
MOST_ROWS = 5
FIRST_REAL_YEAR = 1971
"""Systems write an earlier date, such as 1900-01-01, for none."""
SHEET_ERROR = r"^#[A-Z/0]+[!?]$"
"""Such as #REF!. A lookup's #N/A only says that there is no value."""
YES = {"1", "-1", "x", "j", "si", "sì", "sim", *(yes for yes, _ in (*SURE_BOOLEANS, *PAIRED_BOOLEANS))}
NO = {"0", "não", *(no for _, no in (*SURE_BOOLEANS, *PAIRED_BOOLEANS))}


@dataclass(frozen=True)
class StoredList:
    """Rows are counted from 0. Among amounts and flags, an empty cell is null and an unreadable one is NaN."""

    field: str
    """Where the request names it."""
    name: str
    with_asides: pl.DataFrame
    read_as: ReadAs

    @classmethod
    def load(cls, context: Context, name: str, field: str) -> Self:
        with context.database.read() as connection:
            return cls.read(connection, context.settings, name, field)

    @classmethod
    def read(cls, connection: sa.Connection, limits: Limits, name: str, field: str) -> Self:
        try:
            dataset = datasets.get(connection, name)
        except NotFound as absent:
            raise Invalid(absent.code, absent.detail, field=field) from None
        if field == "dataset":
            limits.check("items", dataset["rows"], field)
        limits.check("figures", dataset["rows"] * len(dataset["columns"]), field)
        return cls.of(connection, dataset, field)

    @classmethod
    def of(cls, connection: sa.Connection, dataset: datasets.Dataset, field: str) -> Self:
        return cls(field, dataset["name"], datasets.rows_with_asides(connection, dataset), dataset["read_as"])

    def __len__(self) -> int:
        return len(self.with_asides)

    @cached_property
    def table(self) -> pl.DataFrame:
        return asides.without(self.with_asides)

    @property
    def title(self) -> str:
        return f"the {TITLES.get(self.field, self.field)}"

    def text(self, column: str) -> pl.Series:
        """As it was written."""
        if column not in self._texts:
            typed, written = trimmed(as_text(self.table[column])), asides.written(self.with_asides, column)
            self._texts[column] = typed if written is None else written.fill_null(typed)
        return self._texts[column]

    @cached_property
    def _texts(self) -> dict[str, pl.Series]:
        return {}

    def codes(self, column: str) -> pl.Series:
        """Numbers stay numbers where they were written plainly."""
        is_plain = not self.table[column].dtype.is_temporal() and asides.written(self.with_asides, column) is None
        return self.table[column] if is_plain else self.text(column)

    def amounts(self, column: str) -> pl.Series:
        if self.table[column].dtype.is_numeric():
            amounts = self.table[column].cast(pl.Float64)
            is_unreadable = self.text(column).str.contains(SHEET_ERROR) if amounts.null_count() else amounts.is_nan()
        else:
            text = self.text(column).str.normalize("NFKC").str.replace(r"^(-?)0+([0-9])", "${1}${2}")
            has_points = self.read_as.get("delimiter") != ";" and not text.str.contains(",").any()
            ways = [Spelling("number", mark) for mark in get_args(Decimal)]
            amounts = _parsed(text, ways, self.read_as.get("decimal", "." if has_points else None))
            is_unreadable = amounts.is_null() & _is_filled(text)
        return amounts.clone().scatter(is_unreadable.arg_true(), math.nan)

    def days(self, column: str) -> tuple[pl.Series, pl.Series]:
        """Each cell's day, and whether it is unreadable. A time counts as the day that its own clock shows."""
        times, is_unreadable = self.table[column], pl.zeros(len(self), pl.Boolean, eager=True)
        if not times.dtype.is_temporal():
            text = trimmed(as_text(times)).str.normalize("NFKC")
            ways = [Spelling("time", order, expected=True) for order in ("dmy", "mdy")]
            has_points = text.str.contains(r"^[0-9]+\.").any()
            times = _parsed(text, ways, self.read_as.get("date_order", "dmy" if has_points else None))
            is_unreadable = times.is_null() & _is_filled(text) & text.str.contains("[^0 .:/-]")
        return where(times.dt.date(), (times.dt.year() >= FIRST_REAL_YEAR).fill_null(True)), is_unreadable

    def last_days(self, column: str) -> tuple[pl.Series, pl.Series]:
        """The same, where a cell that names only a month means its end."""
        days, is_unreadable = self.days(column)
        is_month = self.text(column).str.contains(dates.MONTH_ONLY).fill_null(False)
        return days.dt.month_end().zip_with(is_month, days), is_unreadable

    def flags(self, column: str, today: date) -> pl.Series:
        """1 for yes and 0 for no or nothing. A date says yes from that day on, and so does the column's own name."""
        if not self.table[column].dtype.is_numeric() and (found := self.days(column))[0].count():
            return (found[0] <= today).fill_null(False).cast(pl.Float64).scatter(found[1].arg_true(), math.nan)
        text = trimmed(as_text(self.table[column])).str.to_lowercase()
        words = text.filter(_is_filled(text)).unique()
        flags = {word: math.nan for word in words if word not in NO}
        flags |= {word: 1.0 for word in words if word in YES or vocabulary.core(word) == vocabulary.core(column)}
        return pl.Series(column, [flags.get(word, 0.0) for word in text], dtype=pl.Float64)

    def holds_flags(self, column: str, fewest_ones: int = 1) -> bool:
        """Whether a column such as "received" says yes and no, and not how much. Of 0 and 1, it needs so many ones."""
        amounts = self.amounts(column).drop_nulls()
        if 2 * amounts.is_nan().sum() > len(amounts):
            return True
        are_ones = amounts.drop_nans().is_in([0.0, 1.0]).all() and (amounts == 1).sum() >= fewest_ones
        return are_ones and not vocabulary.names_a_quantity(column)

    def currencies(self, column: str) -> pl.Series:
        """The sign or code that stands beside each amount."""
        return self.text(column).str.extract(f"({numbers.CURRENCY})")

    def values(self, column: str) -> list[Any]:
        """As JSON would give a term: numbers where they can be read, and else the text, for a check to refuse."""
        values = self.table[column]
        if values.dtype.is_temporal() or values.dtype == pl.Boolean:
            return (values if values.dtype == pl.Boolean else as_text(values)).to_list()
        amounts = self.amounts(column)
        if values.dtype.is_numeric() and not amounts.is_nan().any():
            return values.to_list()
        text = self.text(column)
        is_word = amounts.is_nan() & text.str.contains(r"[^0-9.,]")
        return [word if is_own else amount for amount, word, is_own in zip(amounts, text, is_word, strict=True)]

    def date_values(self, column: str) -> list[Any]:
        """The same for dates."""
        days, is_unreadable = self.days(column)
        return as_text(days).fill_null(where(self.text(column), is_unreadable)).to_list()

    def sheet_row(self, row: int) -> int:
        numbers = self.with_asides.get_column(asides.ROW, default=None)
        return sheet_row((None if numbers is None else numbers[row]) or row + 1, self.read_as)

    def rows_in_words(self, rows: Sequence[int]) -> str:
        """As in "rows 2, 5 and 9"."""
        numbers = [str(self.sheet_row(row)) for row in rows[:MOST_ROWS]]
        last = f"{len(rows) - MOST_ROWS:,} more" if len(rows) > MOST_ROWS else numbers.pop()
        return f"rows {', '.join(numbers)} and {last}" if numbers else f"row {last}"

    def fault(self, code: str, rows: Sequence[int], subject: str, cause: str, column: str | None = None) -> Fault:
        """`subject` is the item or the supplier that the rows are of, and `cause` is a sentence with its remedy."""
        place = f"{self.rows_in_words(rows).capitalize()} of {self.title}" + (f", for {subject!r}" if subject else "")
        pointer = Pointer(field=self.field, row=rows[0] + 1, sheet_row=self.sheet_row(rows[0]), detail=cause)
        return Fault(code, f"{place}: {cause}", pointer | {"column": column} if column else pointer)

    def uneven_rows(self, subject_of: Callable[[int], str]) -> dict[int, Fault]:
        cause = "It has more or fewer cells than the header, so they may be in the wrong columns. Correct it."
        rows = self.with_asides.get_column(asides.UNEVEN, default=pl.Series(dtype=pl.Boolean)).arg_true()
        return {row: self.fault("invalid_cell", [row], subject_of(row), cause) for row in rows}

    def bad_cell(self, row: int, subject: str, column: str, cause: str, code: str = "invalid_cell") -> Fault:
        """`cause` goes on from what the cell holds, as in "which is not a number. Correct it."."""
        cell = self.text(column)[row]
        holds = "is empty" if cell is None else f"has {cell[:80]!r}"
        return self.fault(code, [row], subject, f"Column {column!r} {holds}, {cause}", column)


def _is_filled(text: pl.Series) -> pl.Series:
    return (~is_placeholder(text) | text.str.to_uppercase().str.contains(SHEET_ERROR)).fill_null(False)


def _parsed(text: pl.Series, ways: list[Spelling], convention: str | None) -> pl.Series:
    """By the spelling that reads the most. Where that and the file leave it open, only what both read alike."""
    one, other = results = [way.parse(text) for way in ways]
    if one.count() != other.count():
        return max(results, key=pl.Series.count)
    settled = [result for way, result in zip(ways, results, strict=True) if way.convention == convention]
    return settled[0] if settled else where(one, one.eq_missing(other))
