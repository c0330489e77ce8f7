"""ERPNext's reorder levels. One fires at or below its level, and orders its lot, or up to the level if that is more.

An import replaces all of an item's levels, so the file must repeat those that are to stay.
"""

import math
from collections.abc import Iterator

from app.services.erp.import_job import ImportJob, ImportRow
from app.services.erp.reorder_rules import ReorderRule
from app.tables.codes import Codes

WAREHOUSE, LEVEL, LOT, KIND, GROUP = (
    f"reorder_levels.{name}"
    for name in (
        "warehouse",
        "warehouse_reorder_level",
        "warehouse_reorder_qty",
        "material_request_type",
        "warehouse_group",
    )
)
LABELS = {
    WAREHOUSE: ("Request for",),
    LEVEL: ("Re-order Level",),
    LOT: ("Re-order Qty",),
    KIND: ("Material Request Type",),
    GROUP: ("Check in", "Check Availability in Warehouse"),
}
"""What an export calls each field."""


def rows(rules: list[ReorderRule], job: ImportJob) -> Iterator[ImportRow]:
    """An item's further warehouses follow its first with a blank ID."""
    job.refuse(
        [rule.item for rule in rules if not rule.location], "ERPNext needs a warehouse for", "Give a `location`."
    )
    job.refuse_formulas((name for rule in rules for name in (rule.item, rule.location)), "Rename them in ERPNext.")
    by_item: dict[str, list[ReorderRule]] = {}
    for rule in rules:
        by_item.setdefault(rule.item, []).append(rule)
    existing = _existing(job, Codes((item,) for item in by_item))
    job.refuse_unmatched(existing, by_item)
    unknown = [item for item in by_item if item not in existing]
    job.note("replaces_rules", unknown, "As `existing` does not have them, the import deletes all other levels of")
    in_packs = [rule.item for rule in rules if (rule.pack_size or 0) > rule.unit]
    job.note("packs_not_kept", in_packs, "When stock is far below the level, ERPNext will not order whole packs of")

    for item, item_rules in by_item.items():
        levels = existing.get(item, [])
        for rule in item_rules:
            own = sorted(
                (level for level in levels if level[WAREHOUSE] == rule.location),
                key=lambda one: one[KIND] != "Purchase",
            )
            if not own:
                own = [{WAREHOUSE: rule.location, LEVEL: None, LOT: None, KIND: "Purchase"}]
                levels += own
            own[0] |= {LEVEL: _level(rule, job), LOT: _lot(rule)}
        safety_stock = sum(rule.safety_stock for rule in item_rules)
        for number, level in enumerate(levels):
            yield {"ID": None if number else item, "safety_stock": None if number else safety_stock, **level}


def _level(rule: ReorderRule, job: ImportJob) -> float:
    """An order may bring the position only up to the level. Until the next review, that must be enough by itself."""
    return max(rule.reorder_point + rule.unit * (job.export.review == "periodic"), 0)


def _lot(rule: ReorderRule) -> float:
    """ERPNext refuses a level with no lot, and never fires where both are zero."""
    if not rule.maximum:
        return 0
    lot = max(rule.maximum - rule.reorder_point, rule.min_order or 0) or rule.maximum / 100
    if not rule.pack_size:
        return lot
    packs = math.ceil(lot / rule.pack_size - 1e-9)
    return round(packs * rule.pack_size, 9)


def _existing(job: ImportJob, items: Codes) -> dict[str, list[ImportRow]]:
    """Each item's levels, from an export of Item with its child table. It goes by its code among the `items`."""
    if (export := job.system_export("existing")) is None:
        return {}
    item_column = export.needed("ID", "name", "Item Code")
    columns = {field: export.needed(field, *labels) for field, labels in LABELS.items() if field != GROUP}
    if group := export.column(GROUP, *LABELS[GROUP]):
        columns[GROUP] = group
    by_item: dict[str, list[ImportRow]] = {}
    item = ""
    for row in export.rows():
        if code := row[item_column]:
            # A dataset that was stored with Data Export's quotes still has them.
            code = code.strip('"')
            (item,) = items.only((code,)) or (code,)
        levels = by_item.setdefault(item, [])
        if row[columns[WAREHOUSE]]:
            levels.append({field: row[column] for field, column in columns.items()})
    return by_item
