"""The types that a column can have, and how text is recognised as one."""

from collections.abc import Callable
from typing import Literal

import polars as pl
from typing_extensions import TypedDict

from app.errors import Invalid, Pointer

ColumnType = Literal["boolean", "integer", "number", "date", "datetime", "text"]

DTYPES: dict[ColumnType, pl.DataType] = {
    "boolean": pl.Boolean(),
    "integer": pl.Int64(),
    "number": pl.Float64(),
    "date": pl.Date(),
    "datetime": pl.Datetime("us"),
    "text": pl.String(),
}

# A leading zero or a bare exponent marks a code such as 00123 or 1E5, which must stay text.
INTEGER = r"^[+-]?(0|[1-9]\d{0,14})$"
NUMBER = r"^[+-]?(((0|[1-9]\d{0,14})?\.\d+|(0|[1-9]\d{0,14})\.?)([eE][+-]\d+)?|\d\.\d+[eE]\d+)$"
DATE = r"^\d{4}-\d\d-\d\d$"
DATETIME = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$"
PROBE_ROWS = 200


class ColumnSummary(TypedDict):
    name: str
    type: ColumnType
    missing: int


def type_of(column: pl.Series) -> ColumnType:
    return next(name for name, dtype in DTYPES.items() if column.dtype == dtype)


def summarise(table: pl.DataFrame) -> list[ColumnSummary]:
    return [ColumnSummary(name=c.name, type=type_of(c), missing=c.null_count()) for c in table.iter_columns()]


def as_text(column: pl.Series) -> pl.Series:
    """The values as labels. A whole number has no decimal point, so 7, 7.0 and "7" are one label."""
    if column.dtype == pl.Datetime:
        return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.6f").str.strip_suffix(".000000")
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def parse(text: pl.Series, wanted: ColumnType) -> pl.Series:
    """Text as the wanted type, with null for each cell that is not of it."""
    return _PARSERS[wanted](text.str.strip_chars())


def recognise(text: pl.Series) -> pl.Series:
    """Text as the first type that fits every cell of it."""
    probe = text.drop_nulls().head(PROBE_ROWS)
    for candidate in DTYPES:
        if len(probe) and not parse(probe, candidate).null_count():
            typed = parse(text, candidate)
            if typed.null_count() == text.null_count():
                return typed
    return text


def convert(column: pl.Series, wanted: ColumnType, remedy: str) -> pl.Series:
    """The column as the wanted type, or a refusal that names the cells in the way."""
    if column.dtype == DTYPES[wanted]:
        return column
    text = as_text(column)
    typed = parse(text, wanted)
    refuse_cells(text, typed.is_null() & text.is_not_null(), f"is not of type {wanted}", remedy)
    return typed


def refuse_cells(column: pl.Series, bad: pl.Series, fault: str, remedy: str) -> None:
    rows = bad.arg_true()
    if len(rows):
        errors = [
            Pointer(row=row + 1, column=column.name, detail=f"{str(column[row])[:80]!r} {fault}")
            for row in rows.head(20)
        ]
        first = f"Row {errors[0]['row']} of column {column.name!r}: {errors[0]['detail']}"
        more = f", and so for {len(rows) - 1} more" if len(rows) > 1 else ""
        raise Invalid("invalid_cell", f"{first}{more}. {remedy}", errors=errors)


def _matching(text: pl.Series, pattern: str) -> pl.Series:
    return text.set(~text.str.contains(pattern).fill_null(True), None)


def _datetimes(text: pl.Series) -> pl.Series:
    # The clock time stays as written and the zone is dropped: demand follows the local hour.
    text = _matching(text, DATETIME).str.replace(" ", "T")
    text = text.str.replace(r"(T[\d:.]+)(Z|[+-][\d:]+)$", "${1}")
    text = text.str.replace(r"^(.{10})$", "${1}T00:00").str.replace(r"^(.{16})$", "${1}:00")
    return text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False)


_PARSERS: dict[ColumnType, Callable[[pl.Series], pl.Series]] = {
    "boolean": lambda text: _matching(text, "^(?i)(true|false)$").str.to_lowercase() == "true",
    "integer": lambda text: _matching(text, INTEGER).cast(pl.Int64, strict=False),
    "number": lambda text: _matching(text, NUMBER).cast(pl.Float64, strict=False),
    "date": lambda text: _matching(text, DATE).str.to_date("%Y-%m-%d", strict=False),
    "datetime": _datetimes,
    "text": lambda text: text,
}
