"""The options that turn a system's export into a row for each sale."""

from collections import defaultdict

import numpy as np
import polars as pl

from app.errors import Invalid, listing
from app.tables import cells
from app.tables.cells import EXACT, named
from app.tables.layout import Sheet
from app.tables.options import ReadingContext
from app.tables.types import as_text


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
            raise Invalid("invalid_request", f"Give `keep` as a column, '=' and a value, not {rule!r}.", field="keep")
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


def negated(table: pl.DataFrame, context: ReadingContext) -> pl.DataFrame:
    for name in {named(name, table.columns, "negate") for name in context.listed("negate")}:
        if not table[name].dtype.is_numeric():
            raise Invalid("wrong_column_type", f"Column {name!r} does not hold numbers. Name another.", field="negate")
        table = table.with_columns((0 - table[name]).alias(name))
    return table
