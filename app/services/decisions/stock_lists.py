"""The items of a decision, from the rows of a stored dataset such as a stock list."""

import math
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import polars as pl
from pydantic import ValidationError

from app.errors import Invalid, Notice, Pointer, listing, suggestion
from app.services.context import Context
from app.services.decisions import list_columns, list_warnings, repeats
from app.services.decisions.positions import PLACE_NAMES, Position, Roles, UnreadableStock, find_positions, row_by_row
from app.services.decisions.schemas import DecisionRequest
from app.services.decisions.stored_lists import cells_by_name, stored_table
from app.services.decisions.terms import GOALS
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply
from app.tables.cells import matching, named

NOT_FROM_A_CELL = {"features", "key", "future", "costs", "price_range", "prices", "plans", *list_columns.RECORDS}
LISTS = {"on_order", "quantities"}
"""Their columns are numbered, as in on_order_1 and on_order_2. One without a number is the first."""
NEWSVENDOR_COSTS = ("underage", "overage")
CARRYING_COSTS = ("shortage", "holding")
MARGIN_COSTS = ("price", "unit_cost", "salvage", "goodwill")
STOCK = re.compile(r"on_hand|on_order(_\d+)?")
ANOTHER_GOAL = object()
"""What an empty goal stands for, where the request has a goal of another kind."""


@dataclass(frozen=True)
class StockList:
    request: DecisionRequest
    """With an item for each position."""
    positions: list[Position]
    table: pl.DataFrame
    sources: dict[str, str]
    """The column behind each name."""
    warnings: list[Notice]

    @contextmanager
    def errors_by_row(self) -> Iterator[None]:
        """Makes a refusal of an item point at its row and column."""
        try:
            yield
        except Invalid as problem:
            path = problem.errors[0].get("field", "") if problem.errors else ""
            found = re.match(r"items\.(\d+)\.?(.*)", path)
            if found is None:
                raise
            rows = self.positions[int(found[1])].rows
            raise _at(rows, found[2].split("."), problem.code, problem.detail, self.table, self.sources) from None

    def by_row(self, reply: Reply[Any], request: Any) -> tuple[Reply[Any], Any]:
        """From a reply and a request with an item for each position, those with that item for each row."""
        reply["items"] = repeats.answers_by_row(reply["items"], self.positions)
        reply["warnings"] += self.warnings
        if len(self.positions) == len(self.table):
            return reply, request
        pairs = zip(request.items, self.positions, strict=True)
        by_row = {row: item for item, position in pairs for row in position.rows}
        return reply, request.model_copy(update={"items": [by_row[row] for row in range(len(by_row))]})


@dataclass(frozen=True)
class ListedItems:
    """The same for a request that lists its items itself."""

    request: DecisionRequest
    warnings: list[Notice] = field(default_factory=list)

    def errors_by_row(self) -> AbstractContextManager[None]:
        return nullcontext()

    def by_row(self, reply: Reply[Any], request: Any) -> tuple[Reply[Any], Any]:
        repeats.warn_of_repeated_keys(reply, getattr(self.request, "items", None) or [])
        return reply, request


@dataclass(frozen=True)
class ItemFields:
    """The names under which a row can give the parts of an item."""

    keys: list[str] | None
    features: list[str]
    terms: list[str]
    costs: tuple[str, ...]


def read(context: Context, served: ServedModel, request: DecisionRequest) -> StockList | ListedItems:
    if request.dataset is None:
        return ListedItems(request)
    table = stored_table(context, request.dataset, "dataset")
    item_type = _item_type(request)
    fields = ItemFields(
        keys=served.key_columns,
        features=list(served.encoder.places),
        terms=[name for name in item_type.model_fields if name not in NOT_FROM_A_CELL],
        costs=_cost_names(request, item_type),
    )
    names = _all_names(fields, table, request)
    sources = _sources(names, table, request)
    _refuse_unclear(sources, fields, request)

    rows = cells_by_name(table, sources, _zero_as_empty(names, request))
    roles = _roles(fields, table, sources, request)
    takes_stock = "on_hand" in fields.terms
    try:
        positions = find_positions(rows, table, roles) if takes_stock else row_by_row(rows)
    except UnreadableStock as cell:
        raise _at([cell.row], [cell.name], "invalid_cell", cell.detail, table, sources) from None

    items = []
    record_columns = list(filter(None, map(list_columns.RECORD_COLUMN.fullmatch, sources)))
    used = replace(fields, terms=[term for term in fields.terms if any(name.startswith(term) for name in sources)])
    for position in positions:
        own_rows = position.repeat.rows if position.repeat else position.rows
        if len(own_rows) > 1 and len(with_orders := list_columns.rows_with_orders(own_rows, rows, record_columns)) > 1:
            detail = (
                f"This item also has orders on row {with_orders[0] + 1}, and its stock may be on both. Give it one "
                'row, and name a dataset with a row for each order, as in "open_orders": "purchase-lines".'
            )
            raise _at(with_orders[1:], [], "orders_on_several_rows", detail, table, sources)
        try:
            items.append(item_type.model_validate(_item(position.cells, used, record_columns, request)))
        except ValidationError as error:
            first = error.errors()[0]
            detail = f"{first['msg'].removeprefix('Value error, ')}."
            path = list(map(str, first["loc"]))
            if first["input"] == 0 and path[-1] in sources:
                detail += f" {list_warnings.if_zero_is_not_set(path[-1])}"
            raise _at(position.rows, path, "invalid_cell", detail, table, sources) from None

    warnings = list(list_warnings.of_unused_columns(table, sources, served))
    if takes_stock:
        warnings += repeats.of_list(positions, roles, sources)
        warnings += list_warnings.of_zeros(positions, sources, request)
    if takes_stock and fields.keys is not None:
        state = served.multi_period("dataset").state
        warnings += list_warnings.of_columns_in_days(sources, state.model.clock.frequency)
        warnings += list_warnings.of_missing_series(items, state)
    return StockList(request.model_copy(update={"items": items}), positions, table, sources, warnings)


def _item_type(request: DecisionRequest) -> type[Item]:
    """Every request declares `items: list[SomeItem] | None`."""
    list_type, _ = get_args(type(request).model_fields["items"].annotation)
    item_type: type[Item] = get_args(list_type)[0]
    return item_type


def _all_names(fields: ItemFields, table: pl.DataFrame, request: DecisionRequest) -> list[str]:
    """A list gets a numbered name for each number that any column ends in."""
    endings = (re.search(r"[1-9]\d{0,2}$", name) for name in (*table.columns, *request.columns))
    numbers = sorted({int(ending[0]) for ending in endings if ending})
    numbered = [f"{term}_{number}" for term in fields.terms if term in LISTS for number in numbers]
    if list_columns.is_replenishment(request):
        numbered += list_columns.record_names([*table.columns, *request.columns])
    return [*(fields.keys or []), *fields.features, *fields.terms, *numbered, *fields.costs]


def _refuse_unclear(sources: dict[str, str], fields: ItemFields, request: DecisionRequest) -> None:
    if absent := [key for key in fields.keys or [] if key not in sources]:
        detail = (
            f"Dataset {request.dataset!r} has no column {listing(absent)}, which names an item. "
            f'Map it, as in "columns": {{"{absent[0]}": "Item"}}.'
        )
        raise Invalid("unknown_column", detail, field="columns")
    for term in LISTS:
        first = f"{term}_1"
        if term in sources and first in sources:
            detail = f"Columns {sources[term]!r} and {sources[first]!r} both give {first}. Rename one."
            raise Invalid("invalid_request", detail, field="dataset")


def _roles(fields: ItemFields, table: pl.DataFrame, sources: dict[str, str], request: DecisionRequest) -> Roles:
    features = [name for name in fields.features if name in sources]
    identity = features if fields.keys is None else fields.keys
    stock = [name for name in sources if STOCK.fullmatch(name) and name not in (*identity, *features)]
    idle = {"id"}
    # Lots often differ in what they cost, which matters only to a budget, a margin or a price.
    if "unit_cost" not in (*fields.costs, *features) and getattr(request, "budget", math.nan) is None:
        idle.add("unit_cost")
    parameters = [name for name in sources if name not in (*identity, *stock, *idle)]

    defaults = {name: getattr(request, name, None) for name in parameters if name in fields.terms}
    goal_kinds = {name: name for name in GOALS} | dict.fromkeys(fields.costs, "costs")
    if any(getattr(request, goal, None) is not None for goal in GOALS):
        shared_costs = getattr(request, "costs", None)
        for name in goal_kinds:
            given = getattr(shared_costs if name in fields.costs else request, name, None)
            defaults[name] = ANOTHER_GOAL if given is None else given

    used = {column for name, column in sources.items() if name != "id" or not PLACE_NAMES.search(column)}
    return Roles(
        identity=identity,
        needs_id=fields.keys is None,
        stock=stock,
        parameters=parameters,
        defaults=defaults,
        goal_kinds={name: kind for name, kind in goal_kinds.items() if name in parameters},
        unused=[column for column in table.columns if column not in used],
    )


def _item(
    row: dict[str, Any], fields: ItemFields, record_columns: list[re.Match[str]], request: DecisionRequest
) -> dict[str, Any]:
    """A row as a request would have it among its `items`."""
    filled = {name: value for name, value in row.items() if value is not None}
    item = {term: filled[term] for term in fields.terms if term in filled and term not in LISTS}
    # To a table model an empty feature is a missing value. A series model takes the dataset's own in its place.
    features = row if fields.keys is None else filled
    item["features"] = {name: features[name] for name in fields.features if name in features}
    if fields.keys is not None:
        item["key"] = {key: row[key] for key in fields.keys}
    for term in LISTS.intersection(fields.terms):
        if values := _list(term, filled):
            item[term] = values
    if record_columns:
        item |= list_columns.records(filled, record_columns)
    own_costs = {name: filled[name] for name in fields.costs if name in filled}
    if own_costs and not any(goal in item for goal in GOALS):
        shared = getattr(request, "costs", None)
        shared_costs = {} if shared is None else shared.model_dump(exclude_unset=True)
        item["costs"] = {name: value for name, value in shared_costs.items() if name in fields.costs} | own_costs
    return item


def _list(term: str, filled: dict[str, Any]) -> list[Any]:
    """The values of a term's numbered columns. In `on_order` the number is the period, so one left empty is 0."""
    matches = (re.fullmatch(rf"{term}(?:_(\d+))?", name) for name in filled if name.startswith(term))
    by_number = {int(match[1] or 1): filled[match[0]] for match in matches if match}
    numbers = range(1, max(by_number, default=0) + 1)
    return [by_number.get(number, 0) for number in numbers if term == "on_order" or number in by_number]


def _cost_names(request: DecisionRequest, item_type: type[Item]) -> tuple[str, ...]:
    """A stock list often has a price. That makes costs only where the request has no goal of another kind."""
    if "costs" not in item_type.model_fields:
        return ()
    if "lead_time" in item_type.model_fields:
        return CARRYING_COSTS
    shared = getattr(request, "costs", None)
    if shared is not None:
        return NEWSVENDOR_COSTS if shared.underage is not None else MARGIN_COSTS
    has_goal = any(getattr(request, goal, None) is not None for goal in GOALS)
    return NEWSVENDOR_COSTS if has_goal else (*NEWSVENDOR_COSTS, *MARGIN_COSTS)


def _sources(names: list[str], table: pl.DataFrame, request: DecisionRequest) -> dict[str, str]:
    is_replenishment = list_columns.is_replenishment(request)
    mapped = {
        name: column
        for name, column in request.columns.items()
        if name in names or not (is_replenishment and list_columns.is_of_linked_dataset(name))
    }
    for name in mapped:
        if name not in names:
            detail = f"An item of this decision has no {name!r}. {suggestion(name, names)}"
            raise Invalid("unknown_column", detail, field=f"columns.{name}")
    given = {name: named(column, table.columns, f"columns.{name}") for name, column in mapped.items()}
    found = {name: matching(name, table.columns) for name in names}
    if "quantities" in names:
        found["quantities"] = found["quantities"] or matching("quantity", table.columns)
    by_name = {name: column for name, column in found.items() if column}
    if is_replenishment:
        by_name = list_columns.without_bystanders(by_name, given, request)
    return by_name | given


def _zero_as_empty(names: list[str], request: DecisionRequest) -> set[str]:
    for name in request.zero_as_empty:
        if name not in names:
            detail = f"An item of this decision has no {name!r}. {suggestion(name, names)}"
            raise Invalid("unknown_column", detail, field="zero_as_empty")
    has_packs = "pack_size" in type(request).model_fields
    return {*request.zero_as_empty, *(["pack_size"] if has_packs else [])}


def _at(
    rows: list[int], path: list[str], code: str, detail: str, table: pl.DataFrame, sources: dict[str, str]
) -> Invalid:
    """A refusal that points at the column behind the field at `path`, and at the first of the rows that fills it."""
    pointer = Pointer(row=rows[0] + 1, detail=detail)
    place = ""
    if column := next((sources[step] for step in reversed(path) if step in sources), None):
        pointer["row"] = next((row for row in rows if table[row, column] is not None), rows[0]) + 1
        pointer["column"] = column
        place = f" of column {column!r}"
    elif any(path):
        place = f", {'.'.join(path)}"
    return Invalid(code, f"Row {pointer['row']}{place}: {detail}", errors=[pointer])
