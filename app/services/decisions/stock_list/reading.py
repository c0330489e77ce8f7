"""The items of a decision, from the rows of a stored dataset such as a stock list."""

import math
import re
from collections.abc import Hashable, Sequence
from datetime import date
from typing import Literal

from app.errors import Invalid, Notice
from app.services.context import Context
from app.services.decisions.schemas import DecisionRequest
from app.services.decisions.stock_list import repeats, warnings
from app.services.decisions.stock_list.bought_once import BoughtOnce
from app.services.decisions.stock_list.columns import ItemFields, columns_of, is_replenishment
from app.services.decisions.stock_list.holding import Line, ListedItems, StockList
from app.services.decisions.stock_list.items import OF_THE_STOCK, ItemReader, cells_by_row
from app.services.decisions.stock_list.naming import NO_HISTORY, Naming
from app.services.decisions.stock_list.positions import Cells, Position, Roles, find_positions, row_by_row
from app.services.decisions.stock_list.usable_stock import UsableStock
from app.services.decisions.terms import GOALS
from app.services.lists.columns import Columns
from app.services.lists.faults import Fault, are_most, refuse_if_most
from app.services.lists.stored import StoredList
from app.services.serving.protocols import ServedModel
from app.tables import vocabulary
from app.tables.cells import label

Purpose = Literal["answers", "purchases", "rules"]
"""What is made of the answers. Rules, as in an import file or a backtest, do not depend on today's stock."""

STOCK = re.compile(r"on_hand|reserved|on_order(_\d+)?")
STOCK_MISSING = "stock_missing"
ANOTHER_GOAL = object()
"""What an empty goal stands for, where the request has a goal of another kind."""


def read(
    context: Context, served: ServedModel, request: DecisionRequest, purpose: Purpose = "answers"
) -> StockList | ListedItems:
    if request.dataset is None:
        count = len(getattr(request, "items", None) or ()) or served.item_count
        return ListedItems(request, [[] for _ in range(count)])
    stored = StoredList.load(context, request.dataset, "dataset")
    if not len(stored):
        raise Invalid("too_few_rows", f"Dataset {stored.name!r} has no rows. Upload it again.", field="dataset")
    fields = ItemFields.of(served, request)
    columns = columns_of(stored, fields, request)
    rows = cells_by_row(columns, fields, request)
    reader = ItemReader(columns, fields, request, rows)
    notices = list(columns.notices(served.unused_columns))
    if "on_hand" not in fields.terms:
        return StockList(request, reader, _lines(row_by_row(rows), reader, {}), notices)

    faults: dict[int, Fault] = {}
    if fields.keys is None:
        positions = _of_a_table_model(reader, notices)
    else:
        naming = Naming.of(served.multi_period("dataset").state, rows)
        positions = _of_a_series_model(reader, naming, purpose, faults, notices)
    lines = _lines(positions, reader, faults)
    if fields.holds_lines and getattr(request, "on_hand", None) is None:
        _hold_without_stock(lines, reader, purpose, notices)
    return StockList(request, reader, lines, notices)


def _of_a_table_model(reader: ItemReader, notices: list[Notice]) -> list[Position]:
    """Different products can have the same features, so rows of one item must share an `id` too."""
    features = [name for name in reader.fields.features if name in reader.columns.sources]
    items: Sequence[Hashable] = [
        None if cells.get("id") is None else tuple([label(cells[name]) for name in (*features, "id")])
        for cells in reader.rows
    ]
    roles = _roles(reader, features)
    positions = find_positions(reader.rows, items, reader.columns.stored.table, roles)
    notices += repeats.of_list(positions, reader.columns)
    if roles.stock and "id" not in reader.columns.sources:
        notices += repeats.of_equal_features(positions, features, reader.columns.stored)
    notices += warnings.of_zeros(positions, reader.columns, reader.request)
    return positions


def _of_a_series_model(
    reader: ItemReader, naming: Naming, purpose: Purpose, faults: dict[int, Fault], notices: list[Notice]
) -> list[Position]:
    """It adds to the `faults` by row."""
    columns, rows, request, state = reader.columns, reader.rows, reader.request, naming.state
    stock = UsableStock(columns, naming, rows, getattr(request, "today", None) or state.first_day or date.min)
    if reader.fields.holds_lines:
        faults |= stock.apply() | naming.faults(columns, rows)
    roles = _roles(reader, state.key_columns)
    positions = find_positions(rows, naming.codes, columns.stored.table, roles)
    if reader.fields.holds_lines and (len(positions) < len(rows) or any(position.repeat for position in positions)):
        allows_scenarios = purpose == "rules" or (purpose == "answers" and not getattr(request, "supplier", None))
        positions = BoughtOnce(columns, naming, roles, rows, allows_scenarios).positions(positions)
    clock = state.model.clock
    if is_replenishment(request) and "expires" in columns.sources and clock.dated and clock.frequency != "hour":
        positions = [_with_batches(position, stock) for position in positions]

    notices += repeats.of_list(positions, columns)
    notices += warnings.of_zeros(positions, columns, request)
    notices += warnings.of_columns_in_days(columns.sources, state.model.clock.frequency)
    notices += warnings.of_missing_series(set(naming.codes), state)
    notices += stock.notices() if getattr(request, "customer_orders", None) else ()
    return positions


def _with_batches(position: Position, stock: UsableStock) -> Position:
    """The rows of each of an item's tiers or offers repeat its stock, or else leave it empty."""
    by_terms: dict[object, list[int]] = {}
    for row in position.rows:
        terms = () if position.is_summed else [stock.rows[row].get(name) for name in ("supplier", "min_order")]
        by_terms.setdefault(tuple(terms), []).append(row)
    first, *others = [batches for rows in by_terms.values() if (batches := stock.batches(rows))] or [[]]
    if any(other != first for other in others):
        cause = (
            "Its suppliers or price tiers have stock with different dates, which may be there once or twice. Give all "
            "its batches on the rows of one supplier."
        )
        fault = stock.columns.stored.fault("stock_repeated", position.rows, stock.naming.name(position.rows[0]), cause)
        position = position._replace(fault=position.fault or fault.as_doubt())
    return position._replace(cells=position.cells | {"batches": first or None})


def _lines(positions: list[Position], reader: ItemReader, faults: dict[int, Fault]) -> list[Line]:
    """Of a line's faults, the buyer is told the first."""
    lines = []
    for position in positions:
        item, fault = reader.read(position)
        found = [faults[row] for row in position.rows if row in faults] if faults else []
        found += filter(None, (fault, position.fault))
        lines.append(Line(position, item, sorted(found, key=lambda one: one.code != NO_HISTORY) if found else found))
    return lines


def _hold_without_stock(lines: list[Line], reader: ItemReader, purpose: Purpose, notices: list[Notice]) -> None:
    """No stock is assumed for an item of which none is given, and that must not become a purchase."""
    columns, stored = reader.columns, reader.columns.stored
    remedy = 'If nothing is on hand, give `"on_hand": 0` for all items.'
    if (column := columns.sources.get("on_hand")) is None:
        if not is_replenishment(reader.request) or purpose == "rules":
            return
        cause = (
            f'The stock list has no column of stock on hand. Map it, as in `"columns": {{"on_hand": "Qty"}}`. {remedy}'
        )
        if purpose == "purchases" or "on_hand" in columns.lookalikes().values() or _has_suppliers(reader):
            for line in lines:
                line.faults.append(Fault(STOCK_MISSING, cause, {"field": "dataset"}, is_mistake=False))
        elif stored.table.width > len(reader.fields.keys or ()):
            notices.append(Notice(code=STOCK_MISSING, detail=f"These orders are for empty shelves. {cause}"))
        return

    gaps = [
        (line, row) for line in lines if not line.faults and (row := _row_without_stock(line, reader.rows)) is not None
    ]
    cause = f"so the stock is not known. Fill it in. {remedy}"
    faults = [stored.bad_cell(row, reader.name_of(line.position), column, cause, STOCK_MISSING) for line, row in gaps]
    if purpose == "rules" and are_most(len(gaps), len(lines)):
        return
    refuse_if_most(faults, len(lines))
    for (line, _), fault in zip(gaps, faults, strict=True):
        line.faults.append(fault.as_doubt())


def _row_without_stock(line: Line, rows: list[Cells]) -> int | None:
    position = line.position
    if not (position.parts and position.is_summed):
        return position.rows[0] if position.cells["on_hand"] is None else None
    return next((row for row in position.rows if rows[row]["on_hand"] is None), None)


def _has_suppliers(reader: ItemReader) -> bool:
    return "supplier" in reader.columns.sources or getattr(reader.request, "supplier", None) is not None


def _roles(reader: ItemReader, identity: list[str]) -> Roles:
    fields, request, names = reader.fields, reader.request, list(reader.rows[0])
    stock = [name for name in names if STOCK.fullmatch(name) and name not in fields.identity]
    idle = {"id", "description", "priority", *fields.attributes} - set(fields.identity)
    # Lots often differ in what they cost. Outside a replenishment, that matters to a budget, a margin or a price.
    is_cost_used = "unit_cost" in (*fields.costs, *fields.features) or getattr(request, "budget", math.nan) is not None
    if is_replenishment(request) or not is_cost_used:
        idle.add("unit_cost")
    parameters = [name for name in names if name not in (*identity, *stock, *idle)]

    defaults = {name: getattr(request, name, None) for name in parameters if name in fields.terms}
    goal_kinds = {name: name for name in GOALS} | dict.fromkeys(fields.costs, "costs")
    if any(getattr(request, goal, None) is not None for goal in GOALS):
        shared_costs = getattr(request, "costs", None)
        for name in goal_kinds:
            given = getattr(shared_costs if name in fields.costs else request, name, None)
            defaults[name] = ANOTHER_GOAL if given is None else given
    return Roles(
        stock=stock,
        parameters=parameters,
        idle=[name for name in names if name in idle],
        defaults=defaults,
        goal_kinds={name: kind for name, kind in goal_kinds.items() if name in parameters},
        unused=_marks_of_bins(reader.columns, names),
    )


def _marks_of_bins(columns: Columns, names: list[str]) -> list[str]:
    """The unused columns, those of a lot's state, and an `id` that is named like a place."""
    marks = [column for name in OF_THE_STOCK if name not in names for column in columns.all_of(name)]
    marks += [column for column in columns.all_of("id") if vocabulary.PLACE.search(column)]
    return [column for column in columns.stored.table.columns if column in (*columns.unused, *marks)]
