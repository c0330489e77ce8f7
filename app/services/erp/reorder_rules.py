"""A replenishment as a min-max rule for each item and location, before any system's own meaning of the two."""

import re
from dataclasses import dataclass
from typing import Any

from app.engine.decisions.min_max import ReorderLevels, reorder_levels
from app.errors import Invalid, listing, suggestion
from app.services.decisions import terms
from app.services.decisions.schemas import Reply
from app.services.erp.options import Export
from app.services.replenishing.reply import Replenishment
from app.services.replenishing.request import ReplenishmentItem, ReplenishmentRequest
from app.tables.cells import label

LOCATION_NAMES = re.compile(r"(?i)store|shop|location|warehouse|site|branch|plant|depot|outlet")

ImportRow = dict[str, Any]


@dataclass(frozen=True)
class ReorderRule:
    item: str
    location: str | None
    levels: ReorderLevels
    min_order: float | None
    pack_size: float | None
    unit: float
    """The least that stock changes by: 1, or 0 for goods that are measured."""


def reorder_rules(export: Export, reply: Reply[Replenishment], request: ReplenishmentRequest) -> list[ReorderRule]:
    """A rule does not depend on stock, so the answers for one series that differ only in that give one rule."""
    answers = reply["items"]
    item_key, location_key = _item_and_location(export, list(answers[0].get("key", {})))
    items = request.items or [ReplenishmentItem()] * len(answers)
    min_orders = terms.per_item("min_order", request, items, None)
    pack_sizes = terms.per_item("pack_size", request, items, None)

    rules: dict[tuple[str, str | None], ReorderRule] = {}
    first_rows: dict[tuple[str, str | None], int] = {}
    for row, (answer, min_order, pack_size) in enumerate(zip(answers, min_orders, pack_sizes, strict=True)):
        item = reply["model"] if item_key is None else label(answer["key"][item_key])
        location = export.location if location_key is None else label(answer["key"][location_key])
        unit = 1.0 if answer["whole_units"] else 0.0
        levels = reorder_levels(
            answer["reorder_point"],
            answer["order_up_to"],
            answer["safety_stock"],
            unit=unit,
            continuous_review=export.review == "continuous" or answer["lot_sized"],
        )
        rule = ReorderRule(item, location, levels, min_order, pack_size, unit)
        first_row = first_rows.setdefault((item, location), row)
        if first_row == row:
            rules[item, location] = rule
        elif _series(answers[first_row]) != _series(answer):
            raise _two_rules(rule, first_row, row, "They are different series: choose `item_key` and `location_key`.")
        elif rules[item, location] != rule:
            raise _two_rules(rule, first_row, row, "Give them the same parameters, or keep only one.")
    return list(rules.values())


def _series(answer: Replenishment) -> dict[str, str]:
    return {name: label(value) for name, value in answer.get("key", {}).items()}


def _two_rules(rule: ReorderRule, first_row: int, row: int, remedy: str) -> Invalid:
    place = "" if rule.location is None else f" at {rule.location!r}"
    detail = f"Item {rule.item!r}{place} would get two rules, from rows {first_row + 1} and {row + 1}. {remedy}"
    return Invalid("rules_repeat", detail, field="item_key")


def _item_and_location(export: Export, keys: list[str]) -> tuple[str | None, str | None]:
    """Which of the model's keys is the item's code, and which its location."""
    for field, name in (("item_key", export.item_key), ("location_key", export.location_key)):
        if name is not None and name not in keys:
            raise Invalid("unknown_column", f"The model has no key {name!r}. {suggestion(name, keys)}", field=field)
    locations = [key for key in keys if key != export.item_key]
    if not export.item_key:
        locations = [key for key in locations if LOCATION_NAMES.search(key) and len(keys) > 1]
    location_key = export.location_key or (locations[0] if len(locations) == 1 else None)
    item_keys = [export.item_key] if export.item_key else [key for key in keys if key != location_key]
    if len(item_keys) > 1:
        detail = f"Say which of the keys {listing(keys)} is the item and which the location: item_key and location_key."
        raise Invalid("keys_unclear", detail, field="item_key")
    item_key = item_keys[0] if item_keys else None
    return item_key, None if export.location else location_key
