"""Replenishment as the import files of ERP systems, each with its own meaning of minimum and maximum."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from app.engine.options import Options
from app.errors import Invalid, listing, suggestion
from app.services.decisions import terms
from app.services.decisions.replenishments import Replenishment, ReplenishmentItem, ReplenishmentRequest
from app.services.decisions.schemas import Reply
from app.tables.cells import label
from app.tables.writing import as_csv

System = Literal["odoo", "erpnext", "business_central"]
Row = dict[str, Any]

PLACE = re.compile(r"(?i)store|shop|location|warehouse|site|branch|plant|depot|outlet")
LAST_ODOO_WITH_MULTIPLES = 18


class Export(Options):
    format: Literal["json", "csv"] | System | None = Field(None, description="A flat table, or an ERP's import file.")
    item_key: str | None = Field(None, description="For an import file: the key that is the item's code.")
    location_key: str | None = Field(None, description="The key that is its location, if its name does not tell.")
    location: str | None = Field(None, description="Or one location for all items.")
    review: Literal["continuous", "periodic"] = Field(
        "continuous", description="`periodic` if the system checks stock only once in each review period."
    )
    odoo_version: int = Field(LAST_ODOO_WITH_MULTIPLES, ge=1, le=99, description="From 19, rules have no multiple.")


@dataclass(frozen=True)
class Rule:
    """Order up to `maximum` when the stock on hand and on order is at or below `point`."""

    item: str
    location: str | None
    point: float
    maximum: float
    safety_stock: float
    min_order: float | None
    pack_size: float | None
    unit: float
    """The least that stock changes by: 1, or 0 for goods that are measured."""


def import_file(export: Export, reply: Reply[Replenishment], request: ReplenishmentRequest) -> bytes:
    rules = list(_rules(export, reply, request))
    if len({(rule.item, rule.location) for rule in rules}) < len(rules):
        detail = "An item and location would get two rules. Send each once, or choose `item_key` and `location_key`."
        raise Invalid("rules_repeat", detail, field="item_key")
    if export.format == "odoo":
        return as_csv(_odoo(rules, export))
    return as_csv(_erpnext(rules) if export.format == "erpnext" else map(_business_central, rules))


def _rules(export: Export, reply: Reply[Replenishment], request: ReplenishmentRequest) -> Iterator[Rule]:
    answers = reply["items"]
    item_key, location_key = _keys(export, list(answers[0].get("key", {})))
    items = request.items or [ReplenishmentItem()] * len(answers)
    unit = float(all(one[name] % 1 == 0 for one in answers for name in ("order_up_to", "reorder_point")))
    lots = (terms.chosen(name, request, items, None) for name in ("min_order", "pack_size"))
    for one, min_order, pack_size in zip(answers, *lots, strict=True):
        maximum = max(one["order_up_to"], 0)
        # At the maximum there is nothing to order, so the point is always below it.
        point = min(one["reorder_point"] if export.review == "continuous" else maximum, maximum - unit)
        safety = min(max(one["safety_stock"], 0), max(point, 0))
        yield Rule(
            item=reply["model"] if item_key is None else label(one["key"][item_key]),
            location=export.location if location_key is None else label(one["key"][location_key]),
            point=point,
            maximum=maximum,
            safety_stock=round(safety) if unit else safety,
            min_order=min_order,
            pack_size=pack_size,
            unit=unit,
        )


def _keys(export: Export, keys: list[str]) -> tuple[str | None, str | None]:
    for field, name in (("item_key", export.item_key), ("location_key", export.location_key)):
        if name is not None and name not in keys:
            raise Invalid("unknown_column", f"The model has no key {name!r}. {suggestion(name, keys)}", field=field)
    others = [key for key in keys if key != export.item_key]
    places = others if export.item_key else [key for key in others if PLACE.search(key) and len(keys) > 1]
    location_key = export.location_key or (places[0] if len(places) == 1 else None)
    items = [export.item_key] if export.item_key else [key for key in keys if key != location_key]
    if len(items) > 1:
        detail = f"Say which of the keys {listing(keys)} is the item and which the location: item_key and location_key."
        raise Invalid("keys_unclear", detail, field="item_key")
    return next(iter(items), None), None if export.location else location_key


def _odoo(rules: list[Rule], export: Export) -> Iterator[Row]:
    """It fires strictly below the minimum, and knows no least order. The same `id` makes a second import update."""
    has_packs = export.odoo_version <= LAST_ODOO_WITH_MULTIPLES and any(rule.pack_size for rule in rules)
    for rule in rules:
        yield {
            "id": "fractile_" + hashlib.sha256(repr((rule.item, rule.location)).encode()).hexdigest()[:20],
            "product_id": rule.item,
            **({} if rule.location is None else {"location_id": rule.location}),
            "product_min_qty": rule.point + rule.unit,
            "product_max_qty": rule.maximum and max(rule.maximum, rule.point + (rule.min_order or 0)),
            "trigger": "auto",
            **({"qty_multiple": rule.pack_size or rule.unit} if has_packs else {}),
        }


def _erpnext(rules: list[Rule]) -> Iterator[Row]:
    """It fires at or below the level, and orders a lot. An item's further warehouses follow it with a blank ID."""
    by_item: dict[str, list[Rule]] = {}
    for rule in rules:
        by_item.setdefault(rule.item, []).append(rule)
    for item, own in by_item.items():
        for place, rule in enumerate(own):
            # It refuses a level with no lot, and never fires where both are zero.
            lot = max(rule.maximum - rule.point, rule.min_order or 0) or rule.maximum / 100
            lot = round(math.ceil(lot / rule.pack_size - 1e-9) * rule.pack_size, 9) if rule.pack_size else lot
            yield {
                "ID": None if place else item,
                "safety_stock": None if place else sum(one.safety_stock for one in own),
                "reorder_levels.warehouse": rule.location,
                "reorder_levels.warehouse_reorder_level": max(rule.point, 0),
                "reorder_levels.warehouse_reorder_qty": lot if rule.maximum else 0,
                "reorder_levels.material_request_type": "Purchase",
            }


def _business_central(rule: Rule) -> Row:
    """It fires at or below the point. A safety stock above that would take the point's place."""
    return {
        "Item No.": rule.item,
        "Location Code": rule.location,
        "Reordering Policy": "Maximum Qty.",
        "Reorder Point": max(rule.point, 0),
        "Maximum Inventory": rule.maximum,
        "Safety Stock Quantity": rule.safety_stock,
        "Minimum Order Quantity": rule.min_order or 0,
        "Order Multiple": rule.pack_size or 0,
    }
