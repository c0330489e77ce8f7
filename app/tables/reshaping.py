"""The options that turn a system's export into a row for each sale."""

from collections import defaultdict

import numpy as np
import polars as pl

from app.errors import Invalid, listing
from app.tables import cells, dates, header
from app.tables.cells import EXACT, named, refuse_cells
from app.tables.layout import Sheet
from app.tables.options import ReadingContext
from app.tables.spellings import is_placeholder, looks_typed
from app.tables.totals import TOTAL
from app.tables.types import as_text

NUMBERED = r"(?i)^(?:d_|d|p|w|wk|week|period|day|month)? ?0*([0-9]{1,9})$"


def filled_down(sheet: Sheet, context: ReadingContext) -> Sheet:
    """A row continues an order only if it lacks all these cells. So one that a new order leaves empty stays so."""
    names = [named(name, sheet.table.columns, "fill_down") for name in context.listed("fill_down")]
    if not names:
        return sheet
    continues = np.all([cells.blank(sheet.table[name]).to_numpy() for name in names], axis=0)
    source = np.maximum.accumulate(np.where(continues, 0, np.arange(len(continues))))
    return Sheet(sheet.table.with_columns(sheet.table[name].gather(source) for name in set(names)), sheet.rows)


def kept(sheet: Sheet, context: ReadingContext) -> Sheet:
    """Values of one column are alternatives, and all columns must match."""
    wanted = defaultdict(list)
    for rule in context.listed("keep"):
        name, equals, value = rule.partition("=")
        if not equals:
            raise Invalid("invalid_request", f"Give `keep` as column=value, not {rule!r}.", field="keep")
        wanted[named(name, sheet.table.columns, "keep")].append(value.strip().lower())
    before = len(sheet.table)
    for name, values in wanted.items():
        column = sheet.table[name]
        text = cells.each(
            column if cells.is_raw(column) else as_text(column), lambda text: text.str.strip_suffix(EXACT)
        )
        sheet = sheet.without(~text.fill_null("").str.to_lowercase().is_in(values))
        if sheet.table.is_empty():
            found = listing(text.drop_nulls().unique(maintain_order=True), 10)
            detail = f"`keep` leaves no rows. Column {name!r} has {found}."
            # A day's ledger may have no sales, and that must not stop a nightly job.
            if context.listed("keep") != context.settled.get("keep"):
                raise Invalid("empty_file", detail, field="keep")
            context.warn("rows_skipped", detail)
            return sheet
    if left_out := before - len(sheet.table):
        context.warn("rows_skipped", f"{left_out} rows were left out by `keep`.")
    return sheet


def lengthened(sheet: Sheet, context: ReadingContext) -> Sheet:
    """From a column for each period to a row for each. An empty cell gives no row."""
    period = context.asked.period_column or context.settled.get("period_column", "period")
    value = context.asked.value_column or context.settled.get("value_column", "quantity")
    context.read_as.update({"layout": "wide", "period_column": period, "value_column": value})
    header.checked([period, value])
    names = pl.Series(period, sheet.table.columns)
    periods = _periods(names)
    totals = names.filter(names.str.contains(TOTAL)).to_list()
    wide = names.filter(periods.is_not_null()).to_list()
    keys = sheet.table.drop(*wide, *totals)
    if totals:
        context.warn("columns_skipped", f"Column {listing(totals)} was left out as a total.")
    if {period, value} & set(keys.columns):
        detail = f"The names {period!r} and {value!r} must be new. Give `period_column` or `value_column`."
        raise Invalid("name_taken", detail, field="value_column")
    context.limits.check_table(len(sheet.table) * len(wide), keys.width + 2)

    columns = [sheet.table[name] for name in wide]
    raw = [cells.each(c if cells.is_raw(c) else as_text(c) + EXACT * c.dtype.is_float(), lambda t: t) for c in columns]
    values = pl.concat([column.alias(value) for column in raw]).cast(pl.Categorical(pl.Categories.random()))
    missing, height = context.listed("missing"), len(sheet.table)
    bad = cells.each(values, lambda text: ~(looks_typed(text) | is_placeholder(text) | text.is_in(missing)))
    if bad.any():
        place = bad.arg_true()[0] // height
        remedy = "Correct it, or give missing= for a word that means no value."
        refuse_cells(columns[place], bad.slice(place * height, height), "is not a number", remedy, sheet.rows)
    cell = np.arange(len(values)).reshape(len(wide), height).T.ravel()
    cell = cell[values.is_not_null().to_numpy()[cell]]
    if empty := len(values) - len(cell):
        context.warn("cells_skipped", f"{empty} empty cells gave no row. A series model takes that for no sales.")
    times = periods.drop_nulls().cast(pl.Categorical(pl.Categories.random())).gather(cell // height)
    table = pl.DataFrame([*(column.gather(cell % height) for column in keys), times, values.gather(cell)])
    return Sheet(table, sheet.rows.gather(cell % height))


def _periods(names: pl.Series) -> pl.Series:
    """The text of the period that each name stands for, or null."""
    is_date = pl.select(
        pl.any_horizontal(dates.parse(names, order, expected=True).is_not_null() for order in ("dmy", "mdy"))
    ).to_series()
    periods = cells.where(names, is_date) if is_date.any() else names.str.extract(NUMBERED)
    if not periods.count():
        detail = f"With layout=wide, columns must be named by dates or period numbers, not {listing(names, 5)}."
        raise Invalid("no_periods", f"{detail} Correct the header, or give `header_row`.", field="layout")
    first, last = periods.is_not_null().arg_true()[[0, -1]]
    among = names.slice(first, last - first).filter(periods.slice(first, last - first).is_null())
    if odd := among.filter(~among.str.contains(TOTAL)).to_list():
        raise Invalid("no_periods", f"Column {odd[0]!r} stands among the periods, and is none. Correct or remove it.")
    return periods


def negated(table: pl.DataFrame, context: ReadingContext) -> pl.DataFrame:
    for name in {named(name, table.columns, "negate") for name in context.listed("negate")}:
        if not table[name].dtype.is_numeric():
            raise Invalid("wrong_column_type", f"Column {name!r} does not hold numbers. Name another.", field="negate")
        table = table.with_columns((0 - table[name]).alias(name))
    return table
