"""Which rows of a stock list are one inventory position, as an item's bins and lots are."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from app.services.lists.faults import Fault
from app.tables.cells import label
from app.tables.codes import spelling

Cells = dict[str, Any]
"""A row's values, by the names that an item has for them."""


@dataclass(frozen=True)
class Roles:
    """What each name and column means to a decision."""

    stock: list[str]
    parameters: list[str]
    idle: list[str]
    """Rows may differ in these and still be one position."""
    defaults: dict[str, Any]
    """The request's own value of a parameter."""
    goal_kinds: dict[str, str]
    """For each parameter that is part of a goal, which goal."""
    unused: list[str]
    """The columns that may tell an item's rows apart, by their names in the table."""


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
    is_summed: bool = True
    """Otherwise its rows repeat one stock, as those of price tiers do."""
    fault: Fault | None = None


def row_by_row(rows: list[Cells]) -> list[Position]:
    return [Position([row], cells) for row, cells in enumerate(rows)]


def find_positions(rows: list[Cells], items: Sequence[Hashable], table: pl.DataFrame, roles: Roles) -> list[Position]:
    """In the order of their first rows. `items` tells which each row is of, and has None for a row that names none."""
    by_item: dict[Hashable, list[int]] = {}
    for row, item in enumerate(items):
        by_item.setdefault(row if item is None else item, []).append(row)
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
    unequal = [name for name in names if any(part[name] != first[name] for part in parts)]
    return [name for name in unequal if name != "supplier" or len({_spelled(part[name]) for part in parts}) > 1]


def _spelled(cell: Any) -> str:
    return spelling(label(cell))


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
    for name in (*roles.parameters, *roles.idle):
        if cells[name] is None and name != "id":
            cells[name] = _first_filled(parts, name)
    for name in roles.stock:
        cells[name] = _total(name, [part[name] for part in parts if part[name] is not None])
    return Position(own_rows, cells, tuple(parts), varying, repeat)


def _total(name: str, cells: list[Any]) -> Any:
    """A bin can be overdrawn, which the item's other bins make up for. Any other bad cell stays, to be refused."""
    for cell in cells:
        if isinstance(cell, str) or math.isnan(cell) or (cell < 0 and name != "on_hand"):
            return cell
    return math.fsum(cells) if cells else None
