"""Odoo's reordering rules. One fires strictly below its minimum, and knows no minimum order quantity."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from app.errors import Invalid
from app.services.erp.import_job import ImportJob, ImportRow
from app.services.erp.options import LAST_ODOO_WITH_MULTIPLES
from app.services.erp.reorder_rules import ReorderRule
from app.tables.writing import is_guarded

ROUNDS_DOWN = 18
"""The one version that rounds an order down to its multiple."""
FINEST_MEASURE = 0.01
DISPLAY_NAME = re.compile(r"\[(.+?)\] ")
VARIANT_NAME = re.compile(r"[^\[].* \(.+\)")
PACK_UNIT = "Pack of {size}"
BY_ID = "Export the products with their ID and Display Name, and name that dataset in `products`."


@dataclass(frozen=True)
class ExistingRule:
    id: str
    trigger: str | None = None
    multiple: float | None = None
    pack_unit: str | None = None
    is_archived: bool = False


def rows(rules: list[ReorderRule], job: ImportJob) -> Iterator[ImportRow]:
    export = job.export
    product_column, products = _products(rules, job)
    location_column = "location_id/.id" if export.odoo_ids else "location_id"
    job.refuse_formulas((rule.location for rule in rules), "Rename the location.")
    existing = _existing(rules, job)
    rules = [replace(rule, pack_size=rule.pack_size or old.multiple) for rule, old in zip(rules, existing, strict=True)]
    has_multiples = export.odoo_version <= LAST_ODOO_WITH_MULTIPLES and any(rule.pack_size for rule in rules)
    pack_units = _pack_units(rules, existing, job)

    for rule, old, product, pack_unit in zip(rules, existing, products, pack_units, strict=True):
        row: ImportRow = {"id": old.id, product_column: product}
        if rule.location is not None:
            row[location_column] = rule.location
        row["product_min_qty"] = max(rule.reorder_point + rule.unit, 0)
        row["product_max_qty"] = rule.maximum_for_min_order
        if rule.maximum and rule.pack_size and export.odoo_version == ROUNDS_DOWN:
            row["product_max_qty"] += max(rule.pack_size - (rule.unit or FINEST_MEASURE), 0)
        row["trigger"] = old.trigger or "auto"
        if has_multiples:
            row["qty_multiple"] = rule.pack_size or rule.unit
        if any(pack_units):
            row["replenishment_uom_id"] = pack_unit
        yield row


def code_of(name: str) -> str:
    """
    >>> code_of("[A1] Desk (oak)"), code_of("Flour")
    ('A1', 'Flour')
    """
    found = DISPLAY_NAME.match(name)
    return found[1] if found else name


def _products(rules: list[ReorderRule], job: ImportJob) -> tuple[str, list[str | None]]:
    """The column that names products, and its values. A code survives a renaming, and an id survives anything."""
    if job.export.odoo_ids:
        keys = [key for rule in rules for key in (rule.item, rule.location or "0")]
        job.refuse([key for key in keys if not key.isdecimal()], "These keys are no ids", "Leave out `odoo_ids`.")
        return "product_id/.id", [rule.item for rule in rules]
    if (products := job.system_export("products")) is None:
        variants = [rule.item for rule in rules if VARIANT_NAME.fullmatch(rule.item)]
        job.refuse(variants, "These seem to be variants without a code, which Odoo cannot find by name", BY_ID)
        names = [rule.item if is_guarded(code_of(rule.item)) else code_of(rule.item) for rule in rules]
        job.refuse_formulas(names, BY_ID)
        return "product_id", [*names]

    id_column = products.needed(".id", "ID", "External ID")
    name_column = products.needed("Display Name", "Internal Reference", "default_code")
    ids: dict[str, list[str | None]] = {}
    for row in products.rows():
        ids.setdefault(code_of(row[name_column] or ""), []).append(row[id_column])
    found = [ids.get(code_of(rule.item), []) for rule in rules]
    unclear = [rule.item for rule, own in zip(rules, found, strict=True) if len(set(own)) != 1]
    job.refuse(
        unclear, "`products` has no row, or several, for", "Export all product variants, and give each its own code."
    )
    values = [own[0] if own else None for own in found]
    return "product_id/.id" if all((value or "0").isdecimal() for value in values) else "product_id/id", values


def _existing(rules: list[ReorderRule], job: ImportJob) -> list[ExistingRule]:
    """For each rule, the one that it updates, or a new one. Odoo allows one for a product and a location."""
    by_product: dict[str, dict[str | None, ExistingRule]] = {}
    if (export := job.system_export("existing")) is not None:
        by_ids = job.export.odoo_ids
        id_column = export.needed("External ID", "id")
        product = export.needed(*(("product_id/.id", "Product/ID") if by_ids else ("Product", "product_id")))
        location = export.needed(*(("location_id/.id", "Location/ID") if by_ids else ("Location", "location_id")))
        trigger, active = export.column("Trigger"), export.column("Active")
        multiple = export.column("qty_multiple", "Multiple Quantity")
        pack_unit = export.column("replenishment_uom_id", "Multiple")
        for row in export.rows():
            if (row[id_column] or "0").isdecimal():
                detail = f"Column {id_column!r} of `existing` must hold each rule's External ID. Export that field."
                raise Invalid("invalid_cell", detail, field="existing")
            by_product.setdefault(code_of(row[product] or ""), {})[row[location]] = ExistingRule(
                id=row[id_column] or "",
                trigger="manual" if (row.get(trigger or "") or "").lower().startswith("manu") else None,
                multiple=_multiple(row.get(multiple or "")),
                pack_unit=row.get(pack_unit or ""),
                is_archived=active is not None and (row[active] or "false").lower() in ("false", "0"),
            )

    job.refuse_unmatched(by_product, (code_of(rule.item) for rule in rules))
    found = []
    for rule in rules:
        own = by_product.get(code_of(rule.item), {})
        if rule.location is None and len(own) > 1:
            detail = f"{rule.item!r} has rules in several locations. Say which to update with `location`."
            raise Invalid("keys_unclear", detail, field="location")
        old = next(iter(own.values()), None) if rule.location is None else own.get(rule.location)
        found.append(old or ExistingRule(_external_id(rule, job)))
    idle = [rule.item for rule, old in zip(rules, found, strict=True) if old.is_archived or old.trigger]
    job.note("rule_stays_idle", idle, "These rules stay archived or manual, so Odoo will not order by them")
    return found


def _multiple(cell: str | None) -> float | None:
    """Odoo's default of 1 is no pack."""
    return float(cell) if cell and re.fullmatch(r"\d+(\.\d+)?", cell) and float(cell) not in (0, 1) else None


def _pack_units(rules: list[ReorderRule], existing: list[ExistingRule], job: ImportJob) -> list[str | None]:
    """From version 19, a rule's multiple is a unit of measure. The usual name suits only goods that are counted."""
    if job.export.odoo_version <= LAST_ODOO_WITH_MULTIPLES:
        return [None] * len(rules)
    given, units, named, lost = job.export.pack_unit, [], [], []
    for rule, old in zip(rules, existing, strict=True):
        unit = old.pack_unit
        if rule.pack_size and rule.pack_size != rule.unit:
            if template := PACK_UNIT * bool(rule.unit) if given is None else given:
                unit = template.replace("{size}", f"{rule.pack_size:.10g}")
                named.append(unit)
            elif unit is None:
                lost.append(rule.item)
        units.append(unit)
    job.note("units_must_exist", list(dict.fromkeys(named)), "Odoo must have these units, or else give `pack_unit`")
    job.note("packs_not_kept", lost, "With no `pack_unit`, Odoo will not order whole packs of")
    return units


def _external_id(rule: ReorderRule, job: ImportJob) -> str:
    """The same for an item and location every time, so that a second import updates the rule."""
    item = code_of(rule.item) if job.export.rule_ids == "code" else rule.item
    return "fractile_" + hashlib.sha256(repr((item, rule.location)).encode()).hexdigest()[:20]
