"""Lead times by supplier, learned from a dataset of past purchase orders."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import polars as pl

from app.engine.arrays import Floats
from app.engine.inventory.learned_lead_times import MOST_DAYS, PATIENCE_DAYS, OrderLines, estimate
from app.errors import Invalid, Notice, counted, listing
from app.services.lists.columns import Columns, Meaning
from app.services.lists.faults import of_rows, refuse_if_most
from app.services.lists.stored import StoredList
from app.services.planning.linked_columns import SUPPLIER
from app.tables import vocabulary
from app.tables.cells import MOST_POINTERS, blank
from app.tables.codes import Codes, spelling

MEANINGS = {
    "supplier": SUPPLIER,
    "ordered": Meaning("the day of the order", (*vocabulary.ORDER_DATE, "ordered")),
    "received": Meaning("the day of the receipt", (*vocabulary.RECEIPT_DATE, "receiptdate", "received")),
}
CONTENTS = {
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


def learn_lead_times(columns: Columns, today: date, suppliers: Iterable[str] = ()) -> LearnedLeadTimes:
    """What was known on `today`: later orders are ignored, and an order that arrived later is still open.

    A supplier that the receipts write differently goes by its name among `suppliers`.
    """
    _refuse_unclear(columns)
    stored, sources = columns.stored, columns.sources
    rows, warnings = _readable(columns, suppliers)
    rows, left_out = _usable(_known_on(today, rows), columns)
    warnings += left_out
    if rows["received"].null_count() == len(rows):
        causes = "".join(f" {warning['detail']}" for warning in warnings)
        detail = (
            f"No usable row of the receipts was both ordered and received by {today}, so there is no lead time to "
            f"learn from.{causes} Add orders that had arrived by then, or give `lead_time_days`."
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
        warnings.append(_left_out("receipts_cancelled", rows["row"].filter(estimates.cancelled), cause, remedy, stored))

    known = {label: number for number, label in enumerate(labels) if number in estimates.by_supplier}
    return LearnedLeadTimes(
        by_supplier={label: estimates.by_supplier[number] for label, number in known.items()},
        pooled=estimates.pooled,
        orders={label: estimates.orders[number] for label, number in known.items()},
        warnings=[*warnings, *columns.notices()],
    )


def _refuse_unclear(columns: Columns) -> None:
    columns.require(*MEANINGS)
    if len(set(columns.sources.values())) < len(MEANINGS):
        raise _invalid(
            "invalid_request", f"A column of the receipts is used twice. Map each of {listing(MEANINGS)} to its own."
        )
    for name, source in columns.sources.items():
        if blank(columns.stored.table[source]).all():
            raise _invalid("no_receipts", f"Column {source!r} of the receipts is empty. Fill it with {CONTENTS[name]}.")


def _readable(columns: Columns, suppliers: Iterable[str]) -> tuple[pl.DataFrame, list[Notice]]:
    stored, sources = columns.stored, columns.sources
    written, known = stored.text(sources["supplier"]), Codes((name,) for name in suppliers)
    first_spellings: dict[str, str] = {}
    names = {
        name: (known.only((name,)) or [first_spellings.setdefault(spelling(name), name)])[0]
        for name in written.drop_nulls().unique(maintain_order=True)
    }
    rows = pl.DataFrame({"supplier": written.replace(names)}).with_row_index("row")
    mistakes = stored.uneven_rows(written.to_list().__getitem__)
    for name in ("ordered", "received"):
        days, is_unreadable = stored.days(sources[name])
        rows = rows.with_columns(days.alias(name))
        cause = "which is not a date. Write it as in 2026-12-07, and leave an open order's receipt empty."
        mistakes |= {row: stored.bad_cell(row, written[row], sources[name], cause) for row in is_unreadable.arg_true()}
    faults = [mistakes[row] for row in sorted(mistakes)]
    refuse_if_most(faults, len(stored))
    return rows.remove(pl.col("row").is_in(list(mistakes))), list(of_rows("rows_left_out", faults, "It was left out."))


def _known_on(today: date, rows: pl.DataFrame) -> pl.DataFrame:
    ordered, received = pl.col("ordered"), pl.col("received")
    return (
        rows.filter(ordered.is_null() | (ordered <= today))
        .with_columns(received=pl.when(received <= today).then(received))
        .with_columns(age=(pl.lit(today) - ordered).dt.total_days(), days=(received - ordered).dt.total_days())
    )


def _usable(rows: pl.DataFrame, columns: Columns) -> tuple[pl.DataFrame, list[Notice]]:
    supplier, ordered, received = (repr(columns.sources[name]) for name in MEANINGS)
    is_incomplete = pl.col("supplier").is_null() | pl.col("ordered").is_null()
    check = f"Check the dates in {ordered} and {received}."
    warnings = []
    for code, is_faulty, cause, remedy in (
        ("receipts_incomplete", is_incomplete, f"an empty {supplier} or {ordered}", "Fill in those cells."),
        ("received_before_ordered", pl.col("days") < 0, "a receipt before its order", check),
        ("receipts_too_late", pl.col("days") > MOST_DAYS, f"a lead time of over {MOST_DAYS:,} days", check),
    ):
        if len(numbers := rows.filter(is_faulty)["row"]):
            warnings.append(_left_out(code, numbers, cause, remedy, columns.stored))
            rows = rows.remove(is_faulty)
    return rows, warnings


def _left_out(code: str, rows: pl.Series, cause: str, remedy: str, stored: StoredList) -> Notice:
    detail = (
        f"Lead times leave out {counted(len(rows), 'row')} of the receipts with {cause}: "
        f"{stored.rows_in_words(rows.to_list())}. {remedy}"
    )
    return Notice(code=code, detail=detail, row_count=len(rows), rows=(rows.head(MOST_POINTERS) + 1).to_list())


def _invalid(code: str, detail: str) -> Invalid:
    return Invalid(code, detail, field="receipts")
