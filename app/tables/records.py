"""JSON and Parquet, which give their own types to some cells."""

import io
import re
from typing import Any

import polars as pl
from pydantic_core import from_json

from app.tables import asides, header
from app.tables.cells import EXACT, folded, label, unreadable
from app.tables.json_shape import count_values
from app.tables.json_wrapping import without_comments
from app.tables.options import ReadingContext
from app.tables.types import DTYPES

VALUE_WEIGHT = 10
"""A value of JSON takes so many times the memory that a cell of a CSV file does."""
OTHER_TYPES = (pl.Boolean, pl.Date, pl.Datetime, pl.String, pl.Categorical, pl.Enum, pl.Null, pl.Time)
DAYS = (-719_162, 2_932_896)
"""From the year 1 to 9999, which is as far as a date can be written."""


def json(text: bytes, context: ReadingContext) -> pl.DataFrame:
    text = without_comments(text, context)
    context.limits.check("cells", VALUE_WEIGHT * count_values(text, context.limits))
    rows = _rows(text, context)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict) or any(isinstance(value, dict | list) for value in row.values()):
            raise unreadable(
                f'Row {number} is not a flat object. Send rows like `[{{"store": 7, "units": 12}}]`.', number
            )
    keys = list(dict.fromkeys(key for row in rows for key in row))
    context.limits.check_table(len(rows), len(keys))
    # Rows from two sources may spell one key in two ways. Keys that meet in a row are different columns.
    spellings: dict[str, list[str]] = {}
    for key in keys:
        alike = spellings.get(folded(key), [])
        apart = alike and any(key in row and not row.keys().isdisjoint(alike) for row in rows)
        spellings.setdefault(f"\0{key}" if apart else folded(key), []).append(key)
    names = _names([first for first, *_ in spellings.values()], context)
    columns = []
    for name, (first, *others) in zip(names, spellings.values(), strict=True):
        values = [row.get(first) for row in rows]
        for other in others:
            values = [row.get(other, value) for row, value in zip(rows, values, strict=True)]
        columns.append(_column(name, values))
    return pl.DataFrame(columns)


def _names(written: list[str], context: ReadingContext) -> list[str]:
    return header.checked(header.without_repeats([header.clean(name) for name in written], context))


def _rows(text: bytes, context: ReadingContext) -> list[Any]:
    """From an array, a row per line, or the one array in an object, which is how ERP systems' APIs answer."""
    context.read_as["format"] = "json"
    try:
        whole = from_json(text)
    except ValueError as error:
        lines, context.read_as["format"] = text.splitlines(), "jsonl"
        if len(lines) < 2 or not re.fullmatch(rb"\s*\{.*\}\s*", next((line for line in lines if line.strip()), b"")):
            remedy = _remedy("Send an array of rows, or a row per line.", context)
            raise unreadable(f"The JSON is not valid ({error}). {remedy}") from None
        return [_line(line, number, context) for number, line in enumerate(lines, 1) if line.strip()]
    if isinstance(whole, list):
        return whole
    arrays = [key for key, value in whole.items() if isinstance(value, list)]
    if len(arrays) == 1 and all(isinstance(row, dict) for row in whole[arrays[0]][:1]):
        if len(whole) > 1:
            context.warn(
                "rows_unwrapped", f"The rows were taken from {arrays[0]!r}, and what is beside it was left out."
            )
        return list(whole[arrays[0]])
    return [whole]


def _line(line: bytes, number: int, context: ReadingContext) -> Any:
    try:
        return from_json(line)
    except ValueError as error:
        remedy = _remedy("Correct it.", context)
        raise unreadable(f"The JSON is not valid in line {number} ({error}). {remedy}", number) from None


def _remedy(usual: str, context: ReadingContext) -> str:
    """In the wrong code page, half of a Japanese or Chinese letter can be a backslash."""
    encoding = context.read_as["encoding"]
    if context.asked.encoding or encoding.startswith("utf"):
        return usual
    return f"{usual} The file is not UTF-8, and was read as {encoding}. If that is wrong, give `encoding`."


def _column(name: str, values: list[Any]) -> pl.Series:
    kinds = {type(value) for value in values} - {type(None)}
    if kinds == {float} or (kinds == {int, float} and all(abs(v) < 1e300 for v in values if type(v) is int)):
        return pl.Series(name, [None if v is None else float(v) for v in values], dtype=pl.Float64).fill_nan(None)
    marked = (None if v is None else label(v) + EXACT * (type(v) is float and v % 1 > 0) for v in values)
    return pl.Series(name, list(marked), dtype=pl.String)


def parquet(content: bytes, context: ReadingContext) -> pl.DataFrame:
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        context.limits.check_table(scan.select(pl.len()).collect().item(), len(schema := scan.collect_schema()))
        for name, dtype in schema.items():
            if not (dtype.is_numeric() or isinstance(dtype, OTHER_TYPES)):
                raise unreadable(f"Column {name!r} is of type {dtype}. Keep to numbers, text, booleans and dates.")
        names = _names(schema.names(), context)
        columns = [column.alias(name) for column, name in zip(scan.collect(), names, strict=True)]
        zoned = [column for column in columns if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone]
        offsets = ((one.dt.base_utc_offset() + one.dt.dst_offset()).dt.total_seconds() for one in zoned)
        table = pl.DataFrame([*map(_plain, columns), *map(asides.of_offsets, offsets)])
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError):
        raise unreadable("The Parquet file is damaged or cut short. Send it again.") from None
    context.read_as["format"] = "parquet"
    return table


def _plain(column: pl.Series) -> pl.Series:
    """A Parquet column as one of the few types that datasets have."""
    dtype = column.dtype
    if dtype.is_integer() or (isinstance(dtype, pl.Decimal) and not dtype.scale):
        whole = column.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == column.null_count() else column.cast(pl.String)
    if dtype.is_numeric():
        # By way of text, a 32-bit 0.1 becomes 0.1 and not 0.10000000149.
        return (column if dtype == pl.Float64 else column.cast(pl.String).cast(pl.Float64)).fill_nan(None)
    if dtype in (pl.Date, pl.Datetime):
        if not column.cast(pl.Date).to_physical().is_between(*DAYS).all():
            raise unreadable(f"Column {column.name!r} has a date outside the years 1 to 9999. Correct it.")
        return column if dtype == pl.Date else column.dt.replace_time_zone(None).cast(DTYPES["datetime"])
    return column if dtype == pl.Boolean else column.cast(pl.String)
