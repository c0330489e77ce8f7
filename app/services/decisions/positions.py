"""Which rows of a stock list are one inventory position, as an item's bins and lots are."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import polars as pl
from pydantic import Field, TypeAdapter, ValidationError

from app.engine.options import LARGEST, Amount
from app.tables.cells import label

Cells = dict[str, Any]
"""A row's values, by the names that an item has for them."""

PLACE_NAMES = re.compile(
    r"(?i)(?<![a-z])(bin|lot|batch|shelf|rack|pall?et|serial|location|warehouse|charge|lager|emplacement|ubicaci)"
)
"""Columns that tell where a part of the stock is, even when they are echoed as the `id`."""
ON_HAND: TypeAdapter[float] = TypeAdapter(Annotated[float, Field(ge=-LARGEST, le=LARGEST)])
ON_ORDER: TypeAdapter[float] = TypeAdapter(Amount)


@dataclass(frozen=True)
class Roles:
    """What each name and column means to a decision."""

    identity: list[str]
    """Rows of one item agree in these: the keys of a series model, or the features of a table model."""
    needs_id: bool
    """Whether they must share an `id` too, since different products can have the same features."""
    stock: list[str]
    parameters: list[str]
    defaults: dict[str, Any]
    """The request's own value of a parameter."""
    goal_kinds: dict[str, str]
    """For each parameter that is part of a goal, which goal."""
    unused: list[str]
    """Columns, by their names in the table."""


class Repeat(NamedTuple):
    """An item that has several positions."""

    rows: list[int]
    differing: list[str]
    """The names that keep its rows apart."""


class Position(NamedTuple):
    rows: list[int]
    """Counted from 0. The first one gets the order."""
    cells: Cells
    """With the stock of all the rows."""
    parts: tuple[Cells, ...] = ()
    """The cells of each row, if there are several."""
    varying: tuple[str, ...] = ()
    """The unused columns in which the rows differ."""
    repeat: Repeat | None = None


class UnreadableStock(Exception):
    def __init__(self, row: int, name: str, detail: str) -> None:
        super().__init__(detail)
        self.row = row
        self.name = name
        self.detail = detail


def row_by_row(rows: list[Cells]) -> list[Position]:
    return [Position([row], cells) for row, cells in enumerate(rows)]


def find_positions(rows: list[Cells], table: pl.DataFrame, roles: Roles) -> list[Position]:
    """In the order of their first rows."""
    by_item: dict[object, list[int]] = {}
    for row, cells in enumerate(rows):
        by_item.setdefault(_item(cells, roles) if _is_named(cells, roles) else row, []).append(row)
    if len(by_item) == len(rows):
        return row_by_row(rows)

    unused = {column: table[column].to_physical().to_list() for column in roles.unused}
    positions = []
    for item_rows in by_item.values():
        if len(item_rows) == 1:
            positions.append(Position(item_rows, rows[item_rows[0]]))
        else:
            positions.extend(_of_item(item_rows, rows, unused, roles))
    return sorted(positions, key=lambda position: position.rows[0])


def _is_named(cells: Cells, roles: Roles) -> bool:
    return not roles.needs_id or cells.get("id") is not None


def _item(cells: Cells, roles: Roles) -> tuple[Any, ...]:
    names = [*roles.identity, "id"] if roles.needs_id else roles.identity
    return tuple([None if cells[name] is None else label(cells[name]) for name in names])


def _of_item(item_rows: list[int], rows: list[Cells], unused: dict[str, list[Any]], roles: Roles) -> Iterator[Position]:
    """Rows with the same parameters are one position.

    A record number beside a bin does not part them, but an `id` with nothing else to tell them apart names a scenario.
    """
    parts = [rows[row] for row in item_rows]
    varying = _varying(item_rows, unused)
    names = _differing(parts, roles.parameters)
    are_places = bool(varying or _differing(parts, roles.stock))
    fallbacks = _fallbacks(parts, names, roles) if are_places else {name: roles.defaults.get(name) for name in names}
    if not varying and "id" in parts[0]:
        names.append("id")
    settings: list[Cells] = [
        {name: fallbacks.get(name) if part[name] is None else part[name] for name in names} for part in parts
    ]

    differing = _differing(settings, names)
    if not differing:
        yield _combined(item_rows, rows, varying, roles, None)
        return
    by_setting: dict[tuple[str, ...], list[int]] = {}
    for row, setting in zip(item_rows, settings, strict=True):
        by_setting.setdefault(tuple(label(setting[name]) for name in differing), []).append(row)
    repeat = Repeat(item_rows, differing)
    for own_rows in by_setting.values():
        yield _combined(own_rows, rows, _varying(own_rows, unused), roles, repeat)


def _varying(rows: list[int], unused: dict[str, list[Any]]) -> tuple[str, ...]:
    first = rows[0]
    return tuple(column for column, values in unused.items() if any(values[row] != values[first] for row in rows))


def _differing(parts: list[Cells], names: list[str]) -> list[str]:
    first = parts[0]
    return [name for name in names if any(part[name] != first[name] for part in parts)]


def _fallbacks(parts: list[Cells], names: list[str], roles: Roles) -> Cells:
    """What an empty cell stands for: the value on the item's first row, or else the request's, or else any row's."""
    kinds = {kind for name, kind in roles.goal_kinds.items() if any(part[name] is not None for part in parts)}
    # A row that aims at a fill rate does not take another's service level as well.
    names = [name for name in names if len(kinds) < 2 or name not in roles.goal_kinds]
    sources = [parts[0], roles.defaults, *parts]
    return {name: _first_filled(sources, name) for name in names}


def _first_filled(parts: list[Cells], name: str) -> Any:
    return next((part[name] for part in parts if part.get(name) is not None), None)


def _combined(
    own_rows: list[int], rows: list[Cells], varying: tuple[str, ...], roles: Roles, repeat: Repeat | None
) -> Position:
    if len(own_rows) == 1:
        return Position(own_rows, rows[own_rows[0]], repeat=repeat)
    parts = [rows[row] for row in own_rows]
    cells = dict(parts[0])
    for name in roles.parameters:
        if cells[name] is None:
            cells[name] = _first_filled(parts, name)
    for name in roles.stock:
        amounts = [_amount(rows[row][name], row, name) for row in own_rows if rows[row][name] is not None]
        cells[name] = math.fsum(amounts) if amounts else None
    return Position(own_rows, cells, tuple(parts), varying, repeat)


def _amount(cell: Any, row: int, name: str) -> float:
    """A bin can be overdrawn, which the item's other bins make up for."""
    try:
        return (ON_HAND if name == "on_hand" else ON_ORDER).validate_python(cell)
    except ValidationError as error:
        raise UnreadableStock(row, name, f"{error.errors()[0]['msg']}.") from None
