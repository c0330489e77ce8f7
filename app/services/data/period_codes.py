"""Weeks and months as ERP systems number them, such as 202601, 2026/48, or a week beside a year, as dates.

A week is that of ISO 8601. Where a company's calendar disagrees about a week 53, that period is left unknown.
"""

import re
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np
import polars as pl

from app.engine.arrays import Floats, Ints
from app.engine.series.clock import MONDAY, Weekday
from app.errors import Invalid, listing
from app.services.models.specification import Series
from app.tables import dates
from app.tables.cells import refuse_cells

YEAR_NAMES = re.compile(r"(?i)year|jahr|jaar|ann[eéo]|exercice|ejercicio|a[nñ]o\b|\b(rok|år|vuosi|yr|fy)\b|год|年")
YEARS = (1950, 2099)
LAST_NUMBERS = {"week": 53, "month": 12}
MOSTLY = 0.9


@dataclass(frozen=True)
class Times:
    values: pl.Series
    """Dates, times or period numbers."""
    unknown: Floats = field(default_factory=lambda: np.empty(0))
    """A day in each week that the calendars disagree about."""
    year: str | None = None
    """The column that gave the years, if it is not the time's own."""


def times_of(table: pl.DataFrame, time: str, series: Series, *, dated: bool | None) -> Times:
    """`dated` is what a trained model has settled. Numbers that are no codes stay period numbers."""
    written = table[time]
    if written.dtype.is_temporal() or (dated is False and written.dtype.is_numeric()):
        return Times(written)
    distinct = written.unique()
    if written.dtype.is_integer() and (days := _compact_dates(distinct)).null_count() == 0:
        return Times(written.replace_strict(distinct, days))
    if series.frequency in LAST_NUMBERS:
        if (year_column := series.year or _year_column(table, written, series)) is not None:
            return replace(_as_dates(table[year_column], written, written, series), year=year_column)
        year, number = dates.period_codes(distinct)
        if year.count() >= MOSTLY * len(distinct):
            year, number = (written.replace_strict(distinct, one) for one in (year, number))
            return _as_dates(year, number, written, series)
    if written.dtype == pl.String:
        detail = (
            f"`time` needs dates like 2025-03-31, period numbers, or with a `frequency` of week or month codes like "
            f"2025-14. Column {time!r} has {listing(distinct.sort().head(3))}. Name another, or correct its cells."
        )
        raise Invalid("wrong_column_type", detail, field="time")
    refuse_cells(written, written % 1 != 0, "is not a whole period number", "Correct it, or use dates.")
    return Times(written)


def _compact_dates(numbers: pl.Series) -> pl.Series:
    text = numbers.cast(pl.String)
    return text.str.extract(f"^({dates.LIKELY_YEAR}[0-9]{{4}})$").str.to_date("%Y%m%d", strict=False)


def _year_column(table: pl.DataFrame, number: pl.Series, series: Series) -> str | None:
    """The column of years that these week or month numbers belong to, by its name or by the shape of the rows."""
    if not number.dtype.is_integer() or number.is_between(0, 53).mean() < MOSTLY:  # type: ignore[operator]
        return None
    candidates = [
        column
        for column in table.drop(number.name, *series.keys, *series.attributes, strict=False)
        if column.dtype.is_integer() and not column.null_count() and column.is_between(*YEARS).all()
    ]
    found = [column for column in candidates if _is_year_of(column, number, table.select(series.keys))]
    if any(not column.equals(found[0]) for column in found[1:]):
        detail = (
            f"{number.name!r} could belong to the years in {listing(one.name for one in found)}. Say which with "
            "`year` in `series`."
        )
        raise Invalid("ambiguous_year", detail, field="series.year")
    return found[0].name if found else None


def _is_year_of(year: pl.Series, number: pl.Series, keys: pl.DataFrame) -> bool:
    """By its name, or as each year runs on into the next. A model year is none, as it stays the same for an item."""
    is_named = YEAR_NAMES.search(year.name.replace("_", " ")) is not None
    numbers = pl.DataFrame({"year": year, "number": number}).group_by("year")
    _, first, last = numbers.agg(first=pl.col("number").min(), last=pl.col("number").max()).sort("year")
    if len(first) == 1:
        return is_named
    if keys.width and keys.with_columns(year).n_unique() == keys.n_unique():
        return False
    year_end = 12 if (last <= 13).all() else 52
    return is_named or ((last.head(-1) >= year_end).all() and (first.tail(-1) <= 1).all())


def _as_dates(year: pl.Series, number: pl.Series, written: pl.Series, series: Series) -> Times:
    frequency = series.frequency
    if number.dtype == pl.String:
        number = number.str.extract(r"^\D*([0-9]{1,3})$").cast(pl.Int64)
    _refuse_other_frequency(year, number, written.name, frequency)
    is_valid = year.is_between(*YEARS) & number.is_between(int(frequency == "month"), LAST_NUMBERS[frequency])
    refuse_cells(written, ~is_valid.fill_null(False), f"is no {frequency} of a year", "Correct it.")
    years, numbers = year.to_numpy().astype(np.int64), number.to_numpy().astype(np.int64)
    if frequency == "month":
        return Times(pl.Series(written.name, (12 * (years - 1970) + numbers - 1).astype("M8[M]").astype("M8[D]")))

    # A week that starts on Saturday or Sunday has the number of the Monday after.
    shift = (get_args(Weekday).index(series.week_start or "monday") + 3) % 7 - 3
    every_year = np.arange(years.min(), years.max() + 1)
    week_53 = _first_monday(every_year) + 52 * 7
    disagree = (week_53 < _first_monday(every_year + 1)) != np.isin(every_year, years[numbers == 53])
    days = _first_monday(every_year)[years - every_year[0]] + 7 * (numbers - 1) + shift
    return Times(pl.Series(written.name, days.astype("M8[D]")), week_53[disagree] + float(shift))


def _first_monday(years: Ints) -> Ints:
    """That of week 1, which holds 4 January."""
    fourth = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64) + 3
    return np.asarray(fourth - (fourth - MONDAY) % 7)


def _refuse_other_frequency(year: pl.Series, number: pl.Series, name: str, frequency: str) -> None:
    highest = number.drop_nulls().unique().sort().tail(2).to_list() or [0]
    if frequency == "month" and highest[0] > 12:
        detail = f'{name!r} counts up to {highest[-1]} in a year, so it holds weeks. Train with `"frequency": "week"`.'
    elif frequency == "month" and highest == [12, 13]:
        detail = f"{name!r} has 13 periods in a year. Number them 1, 2, 3 and so on across the years, in one column."
    elif frequency == "week" and highest[-1] <= 13 and year.n_unique() > 1:
        detail = (
            f'{name!r} counts only to {highest[-1]} in a year, so it holds months. Train with `"frequency": "month"`.'
        )
    else:
        return
    raise Invalid("wrong_frequency", detail, field="series.frequency")
