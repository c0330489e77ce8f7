"""What typing loses of a file, in columns that are stored beside the table's own and are never shown.

An upload does not know what its columns are for. A number may turn out to be a code, whose zeros count, or a price,
whose currency does. A time may be wanted in another zone, and a row may have to be found in its file again.
"""

import polars as pl

from app.tables import cells, dates
from app.tables.cells import EXACT, where
from app.tables.types import as_text

MARK = "\n"
"""Starts the name of an aside. A header's line breaks become spaces, so no other column has one."""
ROW = f"{MARK}row"
"""Each row's number below the header, where the file had rows that were left out."""
UNEVEN = f"{MARK}uneven"
"""Whether a row had more or fewer cells than the header, so that they may stand in the wrong columns."""
MOST_ROWS = 300_000
"""A longer table is a history and no list. It keeps only what tells its items and its days."""


def is_aside(name: str) -> bool:
    return name.startswith(MARK)


def without(table: pl.DataFrame) -> pl.DataFrame:
    return table.drop(name for name in table.columns if is_aside(name))


def of_rows(rows: pl.Series, uneven: list[int]) -> list[pl.Series]:
    has_gaps = 0 < len(rows) <= MOST_ROWS and rows[-1] != len(rows)
    return [rows.cast(pl.UInt32).alias(ROW)] * has_gaps + ([rows.is_in(uneven).alias(UNEVEN)] if uneven else [])


def of_column(raw: pl.Series, typed: pl.Series) -> list[pl.Series]:
    """Nothing where the typed values tell all that the text did."""
    if typed.dtype.is_temporal() and dates.has_zone(cells.values(pl.concat([raw.head(1000), raw.tail(1000)]))):
        return [of_offsets(cells.each(raw, dates.offsets))]
    names_months = typed.dtype.is_temporal() and len(raw) <= MOST_ROWS and (typed.dt.day() == 1).any()
    if not (typed.dtype.is_numeric() or (names_months and cells.values(raw).str.contains(dates.MONTH_ONLY).any())):
        return []
    if len(raw) > MOST_ROWS and not (typed.dtype.is_float() and merges_spellings(raw, typed)):
        return []
    text = cells.each(raw, lambda text: text.str.strip_suffix(EXACT))
    is_plain = text.str.strip_suffix(".0").eq_missing(as_text(typed)).all()
    return [] if is_plain else [text.alias(_text_of(raw.name))]


def merges_spellings(raw: pl.Series, typed: pl.Series) -> bool:
    """Whether cells such as 90.75 and 90.750 have become one number."""
    return typed.drop_nulls().n_unique() < cells.values(raw).n_unique()


def of_offsets(seconds: pl.Series) -> pl.Series:
    """By how much each time of the column of that name is ahead of UTC."""
    return seconds.cast(pl.Int32).alias(_zone_of(seconds.name))


def written(table: pl.DataFrame, name: str) -> pl.Series | None:
    """The text of a column of numbers or months, unless that was plain. It is null for a file in which it was."""
    return table[_text_of(name)].alias(name) if _text_of(name) in table.schema else None


def as_codes(table: pl.DataFrame, name: str) -> pl.Series:
    """A column of fractions as it was written. Rows whose text was not kept follow the others, where those agree."""
    column, text = table[name], written(table, name)
    if text is None or not column.dtype.is_float():
        return column
    spellings = pl.DataFrame({"number": column, "text": text}).drop_nulls().unique()
    only = spellings.filter(pl.col("number").is_unique())
    inferred = column.replace_strict(only["number"], only["text"], default=as_text(column), return_dtype=pl.String)
    return where(text.fill_null(inferred), column.is_not_null())


def count_without_offset(table: pl.DataFrame, name: str) -> int:
    return table[name].count() - (table[_zone_of(name)].count() if _zone_of(name) in table.schema else 0)


def in_zone(table: pl.DataFrame, name: str, zone: str) -> pl.Series:
    """What the zone's clocks showed at each time. One that came with no offset stays as it is."""
    if _zone_of(name) not in table.schema:
        return table[name]
    times = table[name].cast(pl.Datetime("us"))
    in_utc = times - (table[_zone_of(name)].cast(pl.Int64) * 1_000_000).cast(pl.Duration("us"))
    local = in_utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return local.fill_null(times).alias(name)


def _text_of(name: str) -> str:
    return f"{MARK}text of {name}"


def _zone_of(name: str) -> str:
    return f"{MARK}zone of {name}"
