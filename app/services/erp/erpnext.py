"""ERPNext's reorder levels. One fires at or below its level, and orders a lot."""

import math
from collections.abc import Iterator

from app.services.erp.options import Export
from app.services.erp.reorder_rules import ImportRow, ReorderRule


def rows(rules: list[ReorderRule], export: Export) -> Iterator[ImportRow]:
    """An item's further warehouses follow its first with a blank ID."""
    by_item: dict[str, list[ReorderRule]] = {}
    for rule in rules:
        by_item.setdefault(rule.item, []).append(rule)
    for item, item_rules in by_item.items():
        safety_stock = sum(rule.levels.safety_stock for rule in item_rules)
        for number, rule in enumerate(item_rules):
            yield {
                "ID": item if number == 0 else None,
                "safety_stock": safety_stock if number == 0 else None,
                "reorder_levels.warehouse": rule.location,
                "reorder_levels.warehouse_reorder_level": max(rule.levels.reorder_point, 0),
                "reorder_levels.warehouse_reorder_qty": _lot(rule),
                "reorder_levels.material_request_type": "Purchase",
            }


def _lot(rule: ReorderRule) -> float:
    """ERPNext refuses a level with no lot, and never fires where both are zero."""
    levels = rule.levels
    if not levels.maximum:
        return 0
    lot = max(levels.maximum - levels.reorder_point, rule.min_order or 0) or levels.maximum / 100
    if not rule.pack_size:
        return lot
    packs = math.ceil(lot / rule.pack_size - 1e-9)
    return round(packs * rule.pack_size, 9)
