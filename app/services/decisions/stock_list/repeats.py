"""What a reply says when an item comes more than once: which rows were combined, and which were answered apart."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from app.errors import Notice, listing
from app.services.decisions.stock_list.positions import Position
from app.services.lists.columns import Columns
from app.services.lists.stored import StoredList
from app.services.serving.items import Item
from app.services.serving.replies import Reply
from app.tables.cells import label

MOST_KEYS = 10
SUMMED = (
    "quantity",
    "expected_profit",
    "value",
    "excess",
    "shortfall",
    "held_quantity",
    "held_value",
    "mean_demand",
    "expiring",
    "expiring_value",
)
LOCATION_NAMES = re.compile(
    r"(?i)(?<![a-z])(store(?!d)|shop|location|warehouse|whse?|site|branch|plant|depot|dépôt|outlet|filiale|standort"
    r"|werk|lager(?!platz|fach|best|wert)|magasin|entrep[oô]t|almac[eé]n|tienda|bodega|magazzino|magazijn|magazyn)"
)
UNIT_NAMES = re.compile(r"(?i)(?<![a-z])uom$|^(unit|unit.of.measure|(mengen)?einheit|unit[eéà]|unidad)$")


def answers_by_row(answers: list[Any], positions: list[Position], stored: StoredList) -> list[Any]:
    """From an answer for each position, one for each row."""
    by_row = {}
    for answer, position in zip(answers, positions, strict=True):
        first = position.rows[0]
        by_row[first] = answer
        if position.repeat is not None:
            detail = (
                f"This item is on {stored.rows_in_words(position.repeat.rows)}, which differ in "
                f"{listing(position.repeat.differing)}. They are answered apart, so do not add up their orders."
            )
            answer["warnings"].append(Notice(code="repeated_item", detail=detail))
        if position.parts:
            answer["warnings"] += [_stock_summed(position, stored)] * position.is_summed
            detail = f"This row is counted with row {stored.sheet_row(first)}, whose answer is for the whole position."
            if "quantity" in answer:
                detail += " So nothing more is ordered here."
            notice = Notice(code="counted_on_other_row", detail=detail)
            further = _with_nothing_to_add(answer)
            for row, cells in zip(position.rows[1:], position.parts[1:], strict=True):
                by_row[row] = further | {"id": cells.get("id"), "warnings": [notice]}
                if answer.get("held") and cells.get("supplier"):
                    by_row[row]["supplier"] = label(cells["supplier"])
    return [by_row[row] for row in range(len(by_row))]


def is_counted_elsewhere(answer: Mapping[str, Any]) -> bool:
    return any(notice["code"] == "counted_on_other_row" for notice in answer["warnings"])


def of_list(positions: list[Position], columns: Columns) -> Iterator[Notice]:
    """The warnings on a stock list as a whole."""
    stored = columns.stored
    if combined := [position for position in positions if position.parts and position.is_summed]:
        yield from _of_combined(combined, stored)
    if repeats := {position.repeat.rows[0]: position.repeat for position in positions if position.repeat}:
        names = dict.fromkeys(columns.sources[name] for repeat in repeats.values() for name in repeat.differing)
        detail = (
            f"Items on rows that differ in {listing(names)}: {len(repeats):,}, the first on "
            f"{stored.rows_in_words(repeats[min(repeats)].rows)}. Such rows are answered apart, each with only its own "
            "stock. If they are bins or lots, give them the same values, so that the item is bought once."
        )
        yield Notice(code="repeats_answered_apart", detail=detail)


def warn_of_repeated_keys(reply: Reply[Any], items: Sequence[Item]) -> None:
    """For the `items` of a request. Programs repeat a key to compare scenarios, so each keeps its own answer."""
    if len(items) < 2 or items[0].key is None:
        return
    names = list(items[0].key)
    counts = Counter(tuple([label((item.key or {})[name]) for name in names]) for item in items)
    repeated = [" / ".join(key) for key, count in counts.items() if count > 1]
    if repeated and "quantity" in reply["items"][0]:
        detail = (
            f"Keys that are sent more than once: {listing(repeated, MOST_KEYS)}. Each is answered apart, with only its "
            "own stock, so do not add up their orders. If they are bins or lots, send the item once with their sum."
        )
        reply["warnings"].append(Notice(code="repeats_answered_apart", detail=detail))


def without_orders(answer: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in answer.items() if name not in ("advice", "approved_orders")}


def _with_nothing_to_add(answer: dict[str, Any]) -> dict[str, Any]:
    """The position's levels and probabilities, with 0 for the figures that get summed over a list."""
    further = without_orders(answer) | {name: 0 for name in SUMMED if answer.get(name) is not None}
    if expected := answer.get("expected"):
        cost = None if expected["cost"] is None else 0.0
        further["expected"] = (
            expected
            | {"cost": cost, "shortage": 0.0, "leftover": 0.0}
            | ({"waste": 0.0} if "waste" in expected else {})
        )
    return further


def _stock_summed(position: Position, stored: StoredList) -> Notice:
    detail = f"This is the answer for {stored.rows_in_words(position.rows)}, which are one position."
    if isinstance(on_hand := position.cells.get("on_hand"), float):
        detail += f" Together they have {on_hand:.10g} on hand."
    for name, total in position.cells.items():
        if total and name.startswith("on_order") and len({part[name] for part in position.parts}) == 1:
            detail += f" Each has the same `{name}`, and all count. If that is the item's total, keep it on one row."
    return Notice(code="stock_summed", detail=detail)


def _of_combined(combined: list[Position], stored: StoredList) -> Iterator[Notice]:
    varying = dict.fromkeys(column for position in combined for column in position.varying)
    detail = (
        f"Items on several rows: {len(combined):,}, the first on {stored.rows_in_words(combined[0].rows)}. The "
        "stock of each is summed, and its order is on its first row."
    )
    if varying:
        detail += f" Besides stock, the rows differ in {listing(varying)}."
    if copied := next((position for position in combined if _are_copies(position)), None):
        detail += f" If {stored.rows_in_words(copied.rows)} are copies, as they seem, keep only one."
    yield Notice(code="rows_combined", detail=detail)

    if locations := [column for column in varying if LOCATION_NAMES.search(column)]:
        detail = (
            f"Stock was summed over column {listing(locations)}, which looks like a location, as if it could serve "
            "demand anywhere. To order for each location, train with it as a key or a feature. For just one, keep only "
            "its rows in the history and the list."
        )
        yield Notice(code="locations_combined", detail=detail)
    if units := [column for column in varying if UNIT_NAMES.search(column)]:
        detail = f"Stock was summed over rows that differ in {listing(units)}. Convert it to the unit of the history."
        yield Notice(code="units_combined", detail=detail)


def _are_copies(position: Position) -> bool:
    return not position.varying and all(part == position.parts[0] for part in position.parts)


def of_equal_features(positions: list[Position], features: list[str], stored: StoredList) -> Iterator[Notice]:
    """For a table model's list that has stock and no `id`."""
    by_features: dict[tuple[Any, ...], list[int]] = {}
    for position in positions:
        by_features.setdefault(tuple([position.cells[name] for name in features]), []).extend(position.rows)
    if rows := next((rows for rows in by_features.values() if len(rows) > 1), None):
        detail = (
            f"Rows with the same features, such as {stored.rows_in_words(rows)}, are answered as different items. If "
            'they are bins or lots of one, map the column that names it, as in `"columns": {"id": "Item"}`.'
        )
        yield Notice(code="repeats_answered_apart", detail=detail)
