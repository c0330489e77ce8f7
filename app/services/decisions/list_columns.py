"""How a stock list's columns give a replenishment's terms, where one column is not simply one term."""

import re
from collections.abc import Iterable
from typing import Any

from app.services.decisions.schemas import DecisionRequest

LINKED = ("suppliers", "open_orders", "customer_orders", "receipts")
"""The fields of a request that may name a dataset of their own."""
IN_PLACE_OF = {"lead_time_days": "lead_time", "review_days": "review_period", "open_orders": "on_order"}
RECORDS = {
    "open_orders": ("date", "quantity"),
    "customer_orders": ("date", "quantity"),
    "adjustments": ("from", "to", "factor"),
    "price_breaks": ("quantity", "unit_cost"),
}
"""Their columns are named as in price_breaks_2_quantity. Without a number, it is the first."""
RECORD_COLUMN = re.compile(rf"({'|'.join(RECORDS)})(?:_(\d+))?_([a-z_]+)")


def is_replenishment(request: DecisionRequest) -> bool:
    return "lead_time" in type(request).model_fields


def record_names(columns: Iterable[str]) -> list[str]:
    """With each number that any column has."""
    numbers = sorted({int(number) for column in columns for number in re.findall(r"(?<!\d)[1-9]\d?(?=\D)", column)})
    infixes = ["", *(f"_{number}" for number in numbers)]
    return [f"{term}{infix}_{field}" for term, fields in RECORDS.items() for infix in infixes for field in fields]


def records(cells: dict[str, Any], names: list[re.Match[str]]) -> dict[str, list[dict[str, Any]]]:
    """From a row's filled cells. A record whose quantity is 0 is an empty slot.

    >>> cells = {"open_orders_date": "2026-12-12", "open_orders_quantity": 24, "open_orders_2_quantity": 0}
    >>> records(cells, [RECORD_COLUMN.fullmatch(name) for name in cells])
    {'open_orders': [{'date': '2026-12-12', 'quantity': 24}]}
    """
    found: dict[str, dict[str | None, dict[str, Any]]] = {}
    for name in names:
        if name[0] in cells:
            term, number, field = name.groups()
            found.setdefault(term, {}).setdefault(number, {})[field] = cells[name[0]]
    filled = {
        term: [one for one in own.values() if one.get("quantity") != 0 or one.get("unit_cost")]
        for term, own in found.items()
    }
    return {term: own for term, own in filled.items() if own}


def rows_with_orders(rows: list[int], cells: list[dict[str, Any]], names: list[re.Match[str]]) -> list[int]:
    """Those of one item's rows that hold an open order or a customer order."""
    quantities = [name[0] for name in names if name[1].endswith("_orders") and name[3] == "quantity"]
    return [row for row in rows if any(cells[row][name] for name in quantities)]


def is_of_linked_dataset(name: str) -> bool:
    """Of an entry of `columns`."""
    return name.partition(".")[0] in LINKED and "." in name


def without_bystanders(found: dict[str, str], given: dict[str, str], request: DecisionRequest) -> dict[str, str]:
    """Of the columns that were `found` by their names alone, those that the request can use.

    An export has many columns. One that would only get the request refused is left unused, unless it is `given`.
    """

    def has(name: str) -> bool:
        return name in found or name in given or getattr(request, name, None) is not None

    taken = {given[name] for name in IN_PLACE_OF if name in given}
    found = {name: column for name, column in found.items() if column not in taken}
    idle = set()
    if has("lead_time") or has("review_period"):
        idle |= {"lead_time_days", "review_days"}
    if not (has("holding_rate") or has("costs") or has("holding") or has("suppliers")):
        idle.add("order_cost")
    if not has("suppliers"):
        idle |= {"volume", "weight"}
    has_breaks = any(name.startswith("price_breaks") for name in found | given) or has("price_breaks")
    if not (has("order_cost") or has("suppliers") or has_breaks):
        idle.add("holding_rate")
    if has("open_orders"):
        idle |= {name for name in found if name.startswith("on_order")}
    return {name: column for name, column in found.items() if name not in idle}
