"""Odoo's reordering rules. One fires strictly below its minimum, and knows no minimum order quantity."""

import hashlib
from collections.abc import Iterator

from app.services.erp.options import LAST_ODOO_WITH_MULTIPLES, Export
from app.services.erp.reorder_rules import ImportRow, ReorderRule


def rows(rules: list[ReorderRule], export: Export) -> Iterator[ImportRow]:
    has_multiples = export.odoo_version <= LAST_ODOO_WITH_MULTIPLES and any(rule.pack_size for rule in rules)
    for rule in rules:
        row: ImportRow = {"id": _external_id(rule), "product_id": rule.item}
        if rule.location is not None:
            row["location_id"] = rule.location
        row["product_min_qty"] = rule.levels.reorder_point + rule.unit
        row["product_max_qty"] = _maximum(rule)
        row["trigger"] = "auto"
        if has_multiples:
            row["qty_multiple"] = rule.pack_size or rule.unit
        yield row


def _external_id(rule: ReorderRule) -> str:
    """The same for an item and location every time, so that a second import updates the rule."""
    return "fractile_" + hashlib.sha256(repr((rule.item, rule.location)).encode()).hexdigest()[:20]


def _maximum(rule: ReorderRule) -> float:
    """Far enough above the reorder point for every order to reach the minimum order quantity."""
    if not rule.levels.maximum:
        return 0
    return max(rule.levels.maximum, rule.levels.reorder_point + (rule.min_order or 0))
