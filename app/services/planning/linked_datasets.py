"""Reads the datasets that a request names beside its stock list: suppliers, and open and customer orders."""

from collections.abc import Iterator
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, ValidationError

from app.errors import Invalid, Notice, Pointer, counted, listing, suggestion
from app.services.context import Context
from app.services.decisions.list_columns import LINKED
from app.services.decisions.stored_lists import cells_by_name, stored_table
from app.services.planning.request import DatedQuantity, ReplenishmentRequest, Supplier
from app.services.serving.series_state import SeriesState
from app.tables.cells import MOST_POINTERS, label, matching, named

M = TypeVar("M", bound=BaseModel)
Labels = tuple[str, ...]

SUPPLIER_TERMS = [name for name in Supplier.model_fields if name != "costs"]


def mapped_columns(request: ReplenishmentRequest, field: str) -> dict[str, str]:
    """From entries of `columns` such as "open_orders.date"."""
    prefix = f"{field}."
    return {name.removeprefix(prefix): column for name, column in request.columns.items() if name.startswith(prefix)}


def refuse_idle_columns(request: ReplenishmentRequest) -> None:
    for field in LINKED:
        if mapped_columns(request, field) and not isinstance(getattr(request, field), str):
            detail = f"`columns` maps some of `{field}`, which names no dataset. Give one, or leave them out."
            raise Invalid("invalid_request", detail, field="columns")


def suppliers(context: Context, request: ReplenishmentRequest, warnings: list[Notice]) -> dict[str, Supplier] | None:
    if not isinstance(request.suppliers, str):
        return request.suppliers and {label(name): supplier for name, supplier in request.suppliers.items()}
    table = stored_table(context, request.suppliers, "suppliers")
    sources = _sources(table, request, "suppliers", ["supplier"], SUPPLIER_TERMS)
    if unused := [column for column in table.columns if column not in sources.values()]:
        detail = (
            f"Column {listing(unused, 10)} of the suppliers had no part in this. If one holds a term, map "
            'it, as in "columns": {"suppliers.min_value": "Minimum"}.'
        )
        warnings.append(Notice(code="columns_unused", detail=detail))
    found: dict[str, Supplier] = {}
    not_set = {"pack_size", "max_volume", "max_weight", *request.zero_as_empty}
    for row, cells in enumerate(cells_by_name(table, sources, not_set)):
        name = label(cells.pop("supplier") if cells["supplier"] is not None else "")
        supplier = _validated(Supplier, cells, row, sources, "suppliers")
        if not name or found.setdefault(name, supplier) != supplier:
            fault = f"Supplier {name!r} has other terms on an earlier row. Keep one." if name else "Give a name."
            raise _at(row, sources["supplier"], fault, "suppliers")
    return found


def dated_quantities(
    context: Context, request: ReplenishmentRequest, field: str, state: SeriesState, warnings: list[Notice]
) -> dict[Labels, list[DatedQuantity]]:
    """By the labels of each item's key."""
    table = stored_table(context, getattr(request, field), field)
    keys = state.key_columns
    sources = _sources(table, request, field, [*keys, "date", "quantity"], [])
    by_item: dict[Labels, list[DatedQuantity]] = {}
    known, strangers = set(state.key_labels), []
    for row, cells in enumerate(cells_by_name(table, sources, set())):
        labels = tuple(["" if cells[key] is None else label(cells[key]) for key in keys])
        own = {"date": cells["date"], "quantity": cells["quantity"]}
        by_item.setdefault(labels, []).append(_validated(DatedQuantity, own, row, sources, field))
        if labels not in known:
            strangers.append((row + 1, labels))
    if strangers:
        detail = (
            f"In `{field}`, {counted(len(strangers), 'row')} name an item that has no history, such as "
            f"{' / '.join(strangers[0][1])!r}. Check that the codes are written as in the sales."
        )
        rows = [row for row, _ in strangers[:MOST_POINTERS]]
        warnings.append(Notice(code="orders_of_unknown_items", detail=detail, row_count=len(strangers), rows=rows))
    return by_item


def _sources(
    table: pl.DataFrame, request: ReplenishmentRequest, field: str, needed: list[str], optional: list[str]
) -> dict[str, str]:
    """A key may also go by the name that it has in the stock list."""
    mapped, names = mapped_columns(request, field), [*needed, *optional]
    for name in mapped:
        if name not in names:
            detail = f"A row of `{field}` has no {name!r}. {suggestion(name, names)}"
            raise Invalid("unknown_column", detail, field=f"columns.{field}.{name}")
    sources = {name: named(column, table.columns, f"columns.{field}.{name}") for name, column in mapped.items()}
    free = [column for column in table.columns if column not in sources.values()]

    def candidates(name: str) -> Iterator[str | None]:
        yield sources.get(name)
        yield matching(name, free)
        yield matching(request.columns.get(name, name), free) if name in needed else None

    found = {name: next(filter(None, candidates(name)), None) for name in names}
    for name in needed:
        if found[name] is None:
            detail = (
                f"Dataset {getattr(request, field)!r} has no column {name!r}. "
                f'Map it, as in "columns": {{"{field}.{name}": "{table.columns[0]}"}}.'
            )
            raise Invalid("unknown_column", detail, field=field)
    return {name: column for name, column in found.items() if column}


def _validated(kind: type[M], cells: dict[str, Any], row: int, sources: dict[str, str], field: str) -> M:
    try:
        return kind.model_validate({name: value for name, value in cells.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        column = sources.get(str(first["loc"][0])) if first["loc"] else None
        fault = "Fill it in" if first["type"] == "missing" else first["msg"].removeprefix("Value error, ")
        raise _at(row, column, f"{fault}.", field) from None


def _at(row: int, column: str | None, fault: str, field: str) -> Invalid:
    pointer = Pointer(field=field, row=row + 1, detail=fault)
    if column:
        pointer["column"] = column
    place = f", column {column!r}" if column else ""
    return Invalid("invalid_cell", f"Row {row + 1} of `{field}`{place}: {fault}", errors=[pointer])
