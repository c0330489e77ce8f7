"""Lead times by supplier, learned from a dataset of past purchase orders."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from app.engine.arrays import Floats
from app.engine.inventory.learned_lead_times import MOST_DAYS, PATIENCE_DAYS, OrderLines, estimate
from app.errors import Invalid, Notice, counted, listing, suggestion
from app.tables import dates
from app.tables.cells import MOST_POINTERS, blank, each, matching, trimmed
from app.tables.types import as_text

FIELD = "receipts"
MEANINGS = {
    "supplier": "the supplier of each order",
    "ordered": "the date of each order",
    "received": "the date on which each order arrived",
}


@dataclass(frozen=True)
class LearnedLeadTimes:
    """Each distribution holds the probability of 0, 1, 2… days, and ends on a day that has some."""

    by_supplier: dict[str, Floats]
    pooled: Floats
    """For a supplier with no orders, and for an item with no supplier."""
    orders: dict[str, int]
    """The orders behind each distribution, open ones included. A supplier's lines of one day are one order."""
    warnings: list[Notice]


def learn_lead_times(table: pl.DataFrame, today: date, columns: Mapping[str, str] = {}) -> LearnedLeadTimes:
    """What was known on `today`: later orders are ignored, and an order that arrived later is still open."""
    if table.is_empty():
        raise _invalid("no_receipts", "The dataset of receipts has no rows. Upload past purchase orders to it.")
    sources = _sources(table, columns)
    rows = _known_on(today, table, sources)
    rows, warnings = _usable(rows, sources)
    if rows["received"].null_count() == len(rows):
        left_out = "".join(f" {warning['detail']}" for warning in warnings)
        detail = (
            f"No usable row of the receipts was both ordered and received by {today}, so there is no lead time to "
            f"learn from.{left_out} Add orders that had arrived by then, or give lead_time_days."
        )
        raise _invalid("no_receipts", detail)

    labels = rows["supplier"].unique().sort()
    lines = OrderLines(
        supplier=rows["supplier"].cast(pl.Enum(labels)).to_physical().cast(pl.Int64).to_numpy(),
        age=rows["age"].to_numpy(),
        days=rows["days"].fill_null(rows["age"]).to_numpy(),
        is_open=rows["received"].is_null().to_numpy(),
    )
    estimates = estimate(lines)
    if estimates.cancelled.any():
        cause = f"an order that seems cancelled: open for over {PATIENCE_DAYS} days, and far longer than usual"
        remedy = f"If it did arrive, give the date in column {sources['received']!r}."
        warnings.append(_left_out("receipts_cancelled", rows["row"].filter(estimates.cancelled), cause, remedy))

    known = {label: number for number, label in enumerate(labels) if number in estimates.by_supplier}
    return LearnedLeadTimes(
        by_supplier={label: estimates.by_supplier[number] for label, number in known.items()},
        pooled=estimates.pooled,
        orders={label: estimates.orders[number] for label, number in known.items()},
        warnings=warnings,
    )


def _sources(table: pl.DataFrame, columns: Mapping[str, str]) -> dict[str, str]:
    """The column behind each name."""
    for name in columns:
        if name not in MEANINGS:
            raise _invalid("unknown_column", f"Receipts have no {name!r}. {suggestion(name, list(MEANINGS))}")
    sources: dict[str, str] = {}
    for name, meaning in MEANINGS.items():
        wanted = columns.get(name, name)
        source = matching(wanted, table.columns)
        if source is None:
            detail = (
                f"The receipts have no column {wanted!r}, for {meaning}. "
                f"Rename a column, or map {name!r} to it. {suggestion(wanted, table.columns)}"
            )
            raise _invalid("unknown_column", detail)
        if source in sources.values():
            detail = f"Column {source!r} of the receipts is used twice. Map each of {listing(MEANINGS)} to its own."
            raise _invalid("invalid_request", detail)
        if blank(table[source]).all():
            raise _invalid("no_receipts", f"Column {source!r} of the receipts is empty. Fill it with {meaning}.")
        sources[name] = source
    return sources


def _known_on(today: date, table: pl.DataFrame, sources: dict[str, str]) -> pl.DataFrame:
    ordered, received = pl.col("ordered"), pl.col("received")
    rows = pl.DataFrame(
        {
            "supplier": trimmed(as_text(table[sources["supplier"]])),
            "ordered": _dates(table[sources["ordered"]]),
            "received": _dates(table[sources["received"]]),
        }
    )
    return (
        rows.with_row_index("row", offset=1)
        .filter(ordered.is_null() | (ordered <= today))
        .with_columns(received=pl.when(received <= today).then(received))
        .with_columns(age=(pl.lit(today) - ordered).dt.total_days(), days=(received - ordered).dt.total_days())
    )


def _dates(column: pl.Series) -> pl.Series:
    """A time counts as the day that its own clock shows."""
    if isinstance(column.dtype, pl.Date | pl.Datetime):
        return column.dt.date()
    text = as_text(column)
    days = each(text, _parsed)
    unreadable = (days.is_null() & ~blank(text)).arg_true()
    if len(unreadable):
        first = unreadable[0]
        detail = (
            f"Column {column.name!r} of the receipts has no date in {counted(len(unreadable), 'row')}: row {first + 1} "
            f"holds {text[first][:80]!r}. Write dates as in 2026-12-07, and leave an open order's receipt empty."
        )
        raise _invalid("invalid_cell", detail)
    return days


def _parsed(text: pl.Series) -> pl.Series:
    return dates.parse(text, None, expected=True).dt.date()


def _usable(rows: pl.DataFrame, sources: dict[str, str]) -> tuple[pl.DataFrame, list[Notice]]:
    supplier, ordered, received = (repr(sources[name]) for name in MEANINGS)
    is_incomplete = pl.col("supplier").is_null() | pl.col("ordered").is_null()
    check = f"Check the dates in {ordered} and {received}."
    warnings = []
    for code, is_faulty, cause, remedy in (
        ("receipts_incomplete", is_incomplete, f"an empty {supplier} or {ordered}", "Fill in those cells."),
        ("received_before_ordered", pl.col("days") < 0, "a receipt before its order", check),
        ("receipts_too_late", pl.col("days") > MOST_DAYS, f"a lead time of over {MOST_DAYS:,} days", check),
    ):
        if len(numbers := rows.filter(is_faulty)["row"]):
            warnings.append(_left_out(code, numbers, cause, remedy))
            rows = rows.remove(is_faulty)
    return rows, warnings


def _left_out(code: str, rows: pl.Series, cause: str, remedy: str) -> Notice:
    detail = f"Lead times leave out {counted(len(rows), 'row')} of the receipts with {cause}. {remedy}"
    return Notice(code=code, detail=detail, row_count=len(rows), rows=rows.head(MOST_POINTERS).to_list())


def _invalid(code: str, detail: str) -> Invalid:
    return Invalid(code, detail, field=FIELD)
