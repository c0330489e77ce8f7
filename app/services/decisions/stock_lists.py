"""The items of a decision, from the rows of a stored dataset such as a stock list."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, get_args

import polars as pl
from pydantic import ValidationError

from app.errors import Invalid, NotFound, Notice, Pointer, listing, suggestion
from app.services.context import Context
from app.services.decisions.schemas import DecisionRequest
from app.services.decisions.terms import GOALS
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel
from app.storage import datasets
from app.tables.cells import matching, named
from app.tables.types import as_text

NOT_FROM_A_CELL = {"features", "key", "future", "costs", "price_range", "prices", "plans"}
LISTS = {"on_order", "quantities"}
"""Their columns are numbered, as in on_order_1 and on_order_2. One without a number is the first."""
COSTS = [("underage", "overage"), ("shortage", "holding"), ("price", "unit_cost", "salvage", "goodwill")]


@dataclass(frozen=True)
class StockList:
    request: DecisionRequest
    """With an item for each row."""
    sources: dict[str, str]
    """The column behind each name."""
    warnings: list[Notice]

    @contextmanager
    def errors_by_row(self) -> Iterator[None]:
        """Makes a refusal of an item point at its row and column."""
        try:
            yield
        except Invalid as problem:
            found = re.match(r"items\.(\d+)\.?(.*)", problem.errors[0].get("field", "")) if problem.errors else None
            if found is None:
                raise
            raise _at(int(found[1]), found[2].split("."), problem.code, problem.detail, self.sources) from None


def read(context: Context, served: ServedModel, request: DecisionRequest) -> StockList:
    assert request.dataset is not None
    keys = served.key_columns
    with context.database.read() as connection:
        try:
            dataset = datasets.get(connection, request.dataset)
        except NotFound as absent:
            raise Invalid(absent.code, absent.detail, field="dataset") from None
        context.settings.check("items", dataset["rows"], "dataset")
        context.settings.check("figures", dataset["rows"] * len(dataset["columns"]), "dataset")
        table = datasets.rows(connection, dataset)
    kind: type[Item] = get_args(get_args(type(request).model_fields["items"].annotation)[0])[0]
    features, terms = list(served.encoder.places), [one for one in kind.model_fields if one not in NOT_FROM_A_CELL]
    endings = {
        int(found[0]) for one in (*table.columns, *request.columns) if (found := re.search(r"[1-9]\d{0,2}$", one))
    }
    numbered = [f"{term}_{number}" for term in terms if term in LISTS for number in sorted(endings)]
    costs = _cost_names(request, kind, features)
    sources = _sources([*(keys or []), *features, *terms, *numbered, *costs], table, request)
    if absent_keys := [key for key in keys or [] if key not in sources]:
        detail = f"Dataset {request.dataset!r} has no column {listing(absent_keys)}, which names an item."
        raise Invalid(
            "unknown_column", f'{detail} Map it, as in "columns": {{"{absent_keys[0]}": "Item"}}.', field="columns"
        )

    if twice := [term for term in LISTS if {term, f"{term}_1"} <= sources.keys()]:
        detail = f"Columns {sources[twice[0]]!r} and {sources[f'{twice[0]}_1']!r} both give {twice[0]}_1. Rename one."
        raise Invalid("invalid_request", detail, field="dataset")

    shared = getattr(request, "costs", None)
    items = []
    for number, row in enumerate(_plain(table, sources)):
        item: dict[str, Any] = {term: row[term] for term in terms if row.get(term) is not None and term not in LISTS}
        item["features"] = {one: row[one] for one in features if one in row and (keys is None or row[one] is not None)}
        if keys is not None:
            item["key"] = {key: row[key] for key in keys}
        for term in LISTS & set(terms):
            if given := {n: row[one] for n, one in _numbered(term, sources) if row[one] is not None}:
                item[term] = [given.get(n, 0) for n in range(1, max(given) + 1) if term == "on_order" or n in given]
        if own := {cost: row[cost] for cost in costs if row.get(cost) is not None}:
            base = {} if shared is None else shared.model_dump(exclude_unset=True)
            if any(item.get(goal) is not None for goal in GOALS):
                own = base = {}
            if merged := {cost: value for cost, value in base.items() if cost in costs} | own:
                item["costs"] = merged
        try:
            items.append(kind.model_validate(item))
        except ValidationError as error:
            first = error.errors()[0]
            detail = f"{first['msg'].removeprefix('Value error, ')}."
            raise _at(number, list(map(str, first["loc"])), "invalid_cell", detail, sources) from None
    unused = [one for one in table.columns if one not in sources.values() and one not in served.unused_columns]
    detail = f"Column {listing(unused)} had no part in this. If one holds a term such as on_hand, name it in `columns`."
    warnings = [Notice(code="columns_unused", detail=detail)] if unused else []
    return StockList(request.model_copy(update={"items": items}), sources, warnings)


def _cost_names(request: DecisionRequest, kind: type[Item], features: list[str]) -> tuple[str, ...]:
    """A stock list often has a price. That makes costs only where the request has no goal of another kind."""
    if "costs" not in kind.model_fields:
        return ()
    if "lead_time" in kind.model_fields:
        return COSTS[1]
    shared = getattr(request, "costs", None)
    if shared is not None:
        return COSTS[0] if "underage" in shared.model_fields_set else COSTS[2]
    has_goal = any(getattr(request, goal, None) is not None for goal in GOALS)
    return COSTS[0] if has_goal else (*COSTS[0], *COSTS[2])


def _sources(names: list[str], table: pl.DataFrame, request: DecisionRequest) -> dict[str, str]:
    for name in request.columns:
        if name not in names:
            detail = f"An item of this decision has no {name!r}. {suggestion(name, names)}"
            raise Invalid("unknown_column", detail, field=f"columns.{name}")
    given = {name: named(column, table.columns, f"columns.{name}") for name, column in request.columns.items()}
    found = {name: matching(name, table.columns) for name in names}
    if "quantities" in names:
        found["quantities"] = found["quantities"] or matching("quantity", table.columns)
    return {name: column for name, column in found.items() if column} | given


def _plain(table: pl.DataFrame, sources: dict[str, str]) -> list[dict[str, Any]]:
    """The rows as a request would have them."""
    columns = [table[column].alias(name) for name, column in sources.items()]
    written = [as_text(c) if c.dtype.is_temporal() or (c.name == "id" and c.dtype != pl.Int64) else c for c in columns]
    return pl.DataFrame(written).to_dicts() if written else [{}] * len(table)


def _numbered(term: str, sources: dict[str, str]) -> list[tuple[int, str]]:
    found = (re.fullmatch(rf"{term}(?:_(\d+))?", name) for name in sources)
    return [(int(one[1] or 1), one[0]) for one in found if one]


def _at(index: int, path: list[str], code: str, detail: str, sources: dict[str, str]) -> Invalid:
    pointer = Pointer(row=index + 1, detail=detail)
    if column := next((sources[step] for step in reversed(path) if step in sources), None):
        pointer["column"] = column
    where = f" of column {column!r}" if column else f", {'.'.join(path)}" if any(path) else ""
    return Invalid(code, f"Row {index + 1}{where}: {detail}", errors=[pointer])
