"""The open orders or the customer orders of each item, from a dataset with a row for each order line."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from app.errors import Notice, listing
from app.services.context import Context
from app.services.lists.columns import PLAIN, Columns
from app.services.lists.faults import Fault, of_rows, refuse_if_most
from app.services.planning import order_lines
from app.services.planning.linked_columns import linked_columns
from app.services.planning.order_lines import OrderLines
from app.services.planning.request import DatedQuantity, ReplenishmentRequest
from app.services.serving.series_state import SeriesState
from app.tables.codes import Code, Codes, in_words

FEWEST_STRANGERS = 5
"""A book with so many codes, and none that is known, numbers its items in another way."""


@dataclass(frozen=True)
class OrderBook:
    orders: dict[Code, list[DatedQuantity]]
    faults: dict[Code, Fault]
    warnings: list[Notice]


def order_book(
    context: Context, request: ReplenishmentRequest, field: str, state: SeriesState, items: Iterable[Code], today: date
) -> OrderBook:
    """By the codes of the history, and of the request's `items` that it lacks."""
    columns = _columns(context, request, field, state.key_columns)
    stored, book = columns.stored, OrderBook(defaultdict(list), {}, [])
    if not len(stored):
        return book
    parts = [stored.text(columns.sources[key]).fill_null("").to_list() for key in state.key_columns]
    written: list[Code] = list(zip(*parts, strict=True)) if parts else [()] * len(stored)
    lines = OrderLines(columns, list(map(in_words, written)), today)
    open_lines = list(lines.open())

    items = set(items)
    known = [state.codes, Codes(code for code in items if code not in state.codes)]
    strangers, unnamed = [], []
    for row, day, quantity in open_lines:
        code, fault = written[row], lines.faults.get(row)
        found = (
            [code] if code in items or code in state.codes else [one for codes in known for one in codes.matching(code)]
        )
        if len(found) == 1:
            book.orders[found[0]].append(DatedQuantity(date=day or today, quantity=quantity))
        else:
            found = found or [one for codes in known for one in codes.resembling(code)]
            fault = _of_stranger(columns, row, code, found, state.key_columns)
            strangers += [fault] * (not found and all(code))
            if not all(code):
                lines.faults[row] = fault
        if fault is not None:
            book.faults.update({one: fault for one in found if one not in book.faults})
            unnamed += [fault] * (items.isdisjoint(found) and row in lines.faults)

    refuse_if_most([fault for _, fault in sorted(lines.faults.items()) if fault.is_mistake], len(stored))
    if (
        len(set(written)) >= FEWEST_STRANGERS
        and strangers
        and not any(codes.matching(one) for codes in known for one in set(written))
    ):
        raise strangers[0].refusal(f"No row has a known code. Map the column that has, or leave `{field}` out.")
    book.warnings.extend(columns.notices())
    book.warnings.extend(of_rows("orders_of_unknown_items", strangers, "It counts for no item."))
    book.warnings.extend(of_rows("rows_left_out", unnamed, "It counts for none of these items."))
    return book


def _columns(context: Context, request: ReplenishmentRequest, field: str, keys: list[str]) -> Columns:
    usual = order_lines.OF_CUSTOMERS if field == "customer_orders" else order_lines.MEANINGS
    meanings = dict.fromkeys(keys, PLAIN) | {name: meaning for name, meaning in usual.items() if name not in keys}
    columns = linked_columns(context, request, field, meanings, keys)
    if columns.stored.table.width:
        columns.require(*keys, "date", "outstanding" if "outstanding" in columns.sources else "quantity")
    return columns


def _of_stranger(columns: Columns, row: int, code: Code, alike: list[Code], keys: list[str]) -> Fault:
    if not all(code):
        column = columns.sources[keys[code.index("")]]
        return columns.stored.bad_cell(
            row, in_words(code), column, "so the order is for no item. Fill it in.", "no_code"
        )
    if alike:
        cause = f"No item has this code, and the order may be for {listing(map(in_words, alike), 5)}. Write it alike."
        return columns.stored.fault("ambiguous_code", [row], in_words(code), cause).as_doubt()
    cause = "Neither the sales nor the items have this code. Check that it is written as they write it."
    return columns.stored.fault("unknown_item", [row], in_words(code), cause).as_doubt()
