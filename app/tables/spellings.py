"""The ways in which a column of text can be read, and which of them fit it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, cast, get_args

import polars as pl

from app.tables import dates, numbers
from app.tables.cells import where
from app.tables.options import DateOrder, Decimal
from app.tables.types import ColumnType

ValueKind = Literal["boolean", "number", "time"]

KINDS: dict[ColumnType, ValueKind] = {
    "boolean": "boolean",
    "integer": "number",
    "number": "number",
    "date": "time",
    "datetime": "time",
}
SURE_BOOLEANS = [("true", "false"), ("wahr", "falsch"), ("vrai", "faux"), ("verdadero", "falso"), ("vero", "falso")]
PAIRED_BOOLEANS = [("yes", "no"), ("y", "n"), ("t", "f"), ("ja", "nein"), ("ja", "nee"), ("oui", "non"), ("sí", "no")]
"""A column of only NO or F may hold countries or sizes, so these count only where both words occur."""
PLACEHOLDERS = ["-", "–", "—", "n/a", "#n/a", "n.a.", "null", "none", "nan", "#div/0!", "#value!", "#ref!", "\\n", "na"]
PLACEHOLDERS += ["0000-00-00", "0001-01-01"]


@dataclass(frozen=True)
class Spelling:
    kind: ValueKind
    convention: str | None = None
    """The decimal mark or the order of dates."""
    expected: bool = False
    """Whether the column is known to be of this kind."""

    def parse(self, text: pl.Series) -> pl.Series:
        if self.kind == "number":
            return numbers.parse(text, cast(Decimal, self.convention))
        if self.kind == "time":
            return dates.parse(text, cast(DateOrder | None, self.convention), expected=self.expected)
        pairs = [*SURE_BOOLEANS, *PAIRED_BOOLEANS, *([("1", "0"), ("1.0", "0.0")] if self.expected else [])]
        lower = text.str.to_lowercase()
        return where(lower.is_in([true for true, _ in pairs]), lower.is_in([word for pair in pairs for word in pair]))


def spellings(kind: ValueKind, text: pl.Series, *, expected: bool) -> Iterator[Spelling]:
    """Those that could give different results on this text."""
    if kind == "number":
        yield Spelling(kind, ".")
        if text.str.contains(",", literal=True).any() or _may_group_by_points(text):
            yield Spelling(kind, ",")
    elif kind == "time":
        if text.str.contains(r"^(?:\p{L}+\.?,? )?[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.]").any():
            yield from (Spelling(kind, order, expected) for order in get_args(DateOrder))
        else:
            yield Spelling(kind, None, expected)
    elif expected or _are_booleans(text):
        yield Spelling(kind, None, expected)


def is_placeholder(text: pl.Series) -> pl.Series:
    return text.str.to_lowercase().is_in(PLACEHOLDERS)


def looks_typed(text: pl.Series) -> pl.Series:
    """Whether each cell could be a number or a date."""
    ways = (Spelling("number", "."), Spelling("number", ","), Spelling("time", "dmy"), Spelling("time", "mdy"))
    return pl.select(pl.any_horizontal(way.parse(text).is_not_null() for way in ways)).to_series()


def _may_group_by_points(text: pl.Series) -> bool:
    """Not if any cell's point is plainly a decimal one, which saves reading most files a second way."""
    if text.head(1000).str.contains(r"^-?0\.|\.(?:[0-9]{1,2}|[0-9]{4,})$").any():
        return False
    return text.str.contains(r"\.[0-9]{3}").any()


def _are_booleans(text: pl.Series) -> bool:
    if text.head(1000).n_unique() > 12:
        return False
    words = set(text.unique().str.to_lowercase()) - set(PLACEHOLDERS)
    return any(words <= set(pair) for pair in SURE_BOOLEANS) or any(words == set(pair) for pair in PAIRED_BOOLEANS)
