"""A stock list's cells as a request would have them among its `items`."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl
from pydantic import ValidationError

from app.services.decisions.schemas import DecisionRequest
from app.services.decisions.stock_list import columns as list_columns
from app.services.decisions.stock_list.columns import LISTS, ItemFields
from app.services.decisions.stock_list.positions import Cells, Position
from app.services.decisions.stock_list.warnings import if_zero_is_not_set
from app.services.decisions.terms import GOALS
from app.services.lists import currencies
from app.services.lists.columns import Columns
from app.services.lists.faults import Fault, cause_of
from app.services.serving.items import Item
from app.tables.cells import label
from app.tables.types import as_text

OF_THE_STOCK = ("reserved", "available", "location", "blocked", "expires", "status", "discontinued", "active")
"""`usable_stock` reads these."""
DATES = ("_date", "_from", "_to", "starts", "ends")


def cells_by_row(columns: Columns, fields: ItemFields, request: DecisionRequest) -> list[Cells]:
    """With the types that JSON would give them."""
    stored, sources = columns.stored, columns.sources
    not_set = {*request.zero_as_empty, *(["pack_size"] if "pack_size" in fields.terms else [])}

    def read(name: str, column: str) -> list[Any]:
        values = stored.table[column]
        if name in (*(fields.keys or ()), *fields.attributes, *fields.like, *fields.source, "supplier") or (
            name == "id" and values.dtype == pl.Int64
        ):
            return stored.codes(column).to_list()
        if name in fields.features:
            return (as_text(values) if values.dtype.is_temporal() else values).to_list()
        if name in ("id", "description"):
            return stored.text(column).to_list()
        return stored.date_values(column) if name.endswith(DATES) else stored.values(column)

    is_plain = {
        name: name in (*fields.identity, *fields.attributes) or name not in (*OF_THE_STOCK, "currency")
        for name in sources
    }
    by_name = {name: read(name, column) for name, column in sources.items() if is_plain[name]}
    if "supplier" in by_name:
        # Odoo's JSON has false for a field that is not set.
        by_name["supplier"] = [None if cell is False or cell == "false" else cell for cell in by_name["supplier"]]
    for name in not_set & by_name.keys():
        by_name[name] = [None if cell == 0 else cell for cell in by_name[name]]
    if fields.holds_lines and "currency" not in by_name and columns.mapped.get("currency", True):
        prices = [column for name, column in sources.items() if name.endswith("unit_cost")]
        if (found := currencies.of_rows(stored, sources.get("currency"), prices)) is not None:
            by_name["currency"] = found.to_list()
    if not by_name:
        return [{} for _ in range(len(stored))]
    return [dict(zip(by_name, cells, strict=False)) for cells in zip(*by_name.values(), strict=True)]


@dataclass(frozen=True)
class ItemReader:
    columns: Columns
    fields: ItemFields
    request: DecisionRequest
    rows: list[Cells]

    def read(self, position: Position) -> tuple[Item | None, Fault | None]:
        """With a fault, the item lacks the terms that are at fault, or is None."""
        parts = self._parts(position.cells)
        try:
            return self.fields.kind.model_validate(parts), self._of_split_orders(position)
        except ValidationError as invalid:
            errors = invalid.errors()
        at_fault = {error["loc"][0] if error["loc"] else "key" for error in errors}
        rest = {name: part for name, part in parts.items() if name not in at_fault}
        fault = self._of_error(position, errors[0])
        try:
            return None if "key" in at_fault else self.fields.kind.model_validate(rest), fault
        except ValidationError:
            return None, fault

    def source_of(self, cells: Cells) -> dict[str, Any]:
        return {key: cells[name] for name, key in self._source_columns if cells[name] is not None}

    @cached_property
    def _source_columns(self) -> list[tuple[str, str]]:
        return [(name, key) for name, key in self.fields.source.items() if name in self.rows[0]]

    def name_of(self, position: Position) -> str:
        names = ["id"] if self.fields.keys is None else self.fields.keys
        return " / ".join(label(cell) for name in names if (cell := position.cells.get(name)) is not None)

    def fault(self, position: Position, path: list[str], code: str, detail: str) -> Fault:
        """It points at the column behind the field at `path`, and at the first of the rows that fills it."""
        sources, stored = self.columns.sources, self.columns.stored
        column = next((sources[step] for step in reversed(path) if step in sources), None)
        filled = [row for row in position.rows if column and stored.table[row, column] is not None]
        return stored.fault(code, (filled or position.rows)[:1], self.name_of(position), detail, column)

    @cached_property
    def _terms(self) -> list[str]:
        """Those that the list can give, other than by numbered columns."""
        return [term for term in self.fields.terms if term in self.rows[0] and term not in LISTS]

    @cached_property
    def _lists(self) -> list[str]:
        return [term for term in LISTS & set(self.fields.terms) if any(name.startswith(term) for name in self.rows[0])]

    @cached_property
    def _record_columns(self) -> list[re.Match[str]]:
        return list(filter(None, map(list_columns.RECORD_COLUMN.fullmatch, self.columns.sources)))

    def _parts(self, cells: Cells) -> dict[str, Any]:
        fields = self.fields
        filled = {name: value for name, value in cells.items() if value is not None}
        item = {term: filled[term] for term in self._terms if term in filled}
        # To a table model an empty feature is a missing value. A series model takes the dataset's own in its place.
        features = cells if fields.keys is None else filled
        item["features"] = {name: features[name] for name in fields.features if name in features}
        if fields.keys is not None:
            item["key"] = {key: cells[key] for key in fields.keys}
        if self._has_lives:
            item |= self._life(cells, filled)
        if source := self.source_of(cells):
            item["source"] = source
        for term in self._lists:
            if values := _list(term, filled):
                item[term] = values
        if self._record_columns:
            item |= list_columns.records(filled, self._record_columns)
        item |= {name: filled[name] for name in ("price_breaks", "offers", "batches") if name in filled}
        own_costs = {name: filled[name] for name in fields.costs if name in filled}
        if own_costs and not any(goal in item for goal in GOALS):
            shared = getattr(self.request, "costs", None)
            shared_costs = {} if shared is None else shared.model_dump(exclude_unset=True)
            item["costs"] = {name: value for name, value in shared_costs.items() if name in fields.costs} | own_costs
        return item

    @cached_property
    def _has_lives(self) -> bool:
        return not self.rows[0].keys().isdisjoint([*self.fields.attributes, *self.fields.like])

    def _life(self, cells: Cells, filled: Cells) -> dict[str, Any]:
        """A part of the key that `like` leaves out is the item's own, such as its store."""
        fields = self.fields
        life: dict[str, Any] = {"attributes": {name: filled[name] for name in fields.attributes if name in filled}}
        if other := {key: filled[name] for name, key in fields.like.items() if name in filled}:
            key = {key: cells[key] for key in fields.keys or ()} | other
            life["like"] = {"key": key, "factor": filled.get("like_factor", 1)}
        return life

    def _of_error(self, position: Position, error: Any) -> Fault:
        path, cell = list(map(str, error["loc"])), error["input"]
        names = [name for name in self.columns.sources if path and (name in path or name.startswith(path[0]))]
        for row in position.rows:
            if name := next((name for name in names if self.rows[row].get(name, ...) in (cell,)), None):
                cause = cause_of(error) + (f" {if_zero_is_not_set(name)}" if cell == 0 else "")
                return self.columns.stored.bad_cell(row, self.name_of(position), self.columns.sources[name], cause)
        detail = f"{'.'.join(path)}: {error['msg'].removeprefix('Value error, ')}.".removeprefix(": ")
        return self.fault(position, path, "invalid_cell", detail)

    def _of_split_orders(self, position: Position) -> Fault | None:
        if not self._record_columns:
            return None
        rows = list_columns.rows_with_orders((position.repeat or position).rows, self.rows, self._record_columns)
        cause = (
            "Each has orders, and the stock may be on all of them. Give the item one row, and name a dataset with a "
            'row for each order, as in `"open_orders": "purchase-lines"`.'
        )
        name = self.name_of(position)
        return self.columns.stored.fault("orders_on_several_rows", rows, name, cause) if len(rows) > 1 else None


def _list(term: str, filled: dict[str, Any]) -> list[Any]:
    """The values of a term's numbered columns. In `on_order` the number is the period, so one left empty is 0."""
    matches = (re.fullmatch(rf"{term}(?:_(\d+))?", name) for name in filled if name.startswith(term))
    by_number = {int(match[1] or 1): filled[match[0]] for match in matches if match}
    numbers = range(1, max(by_number, default=0) + 1)
    return [by_number.get(number, 0) for number in numbers if term == "on_order" or number in by_number]
