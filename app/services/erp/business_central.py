"""Business Central's planning parameters. Its "Maximum Qty." policy fires at or below the reorder point."""

from collections.abc import Iterator

from app.services.erp.options import Export
from app.services.erp.reorder_rules import ImportRow, ReorderRule


def rows(rules: list[ReorderRule], export: Export) -> Iterator[ImportRow]:
    """A safety stock above the reorder point would take the point's place, and no rule has one."""
    for rule in rules:
        yield {
            "Item No.": rule.item,
            "Location Code": rule.location,
            "Reordering Policy": "Maximum Qty.",
            "Reorder Point": max(rule.levels.reorder_point, 0),
            "Maximum Inventory": rule.levels.maximum,
            "Safety Stock Quantity": rule.levels.safety_stock,
            "Minimum Order Quantity": rule.min_order or 0,
            "Order Multiple": rule.pack_size or 0,
        }
