"""Pushes a decision as reordering rules, with the levels of Fractile's import file for Odoo."""

import csv
import io
import json
from dataclasses import dataclass
from math import ceil
from typing import Any

from app.errors import counted
from app.odoo.company import Company, Key
from app.odoo.existing_rules import MODEL, ExistingRule, rule_name
from app.odoo.fractile_api import Fractile
from app.odoo.items import Item
from app.odoo.odoo_api import VERSION, Odoo
from app.odoo.options import Options
from app.odoo.report import Warnings, amount, progress, say, table

EXPORT = f"format=odoo&odoo_version={VERSION}&item_key=product&location_key=warehouse"
NOTES_ON_PACKS = ("units_must_exist", "packs_not_kept")
"""These concern the file only: the connector gives each rule its vendor's unit by id."""
RULES_AT_ONCE = 100


@dataclass(frozen=True)
class Change:
    item: Item
    existing: ExistingRule | None
    minimum: float
    maximum: float

    @property
    def multiple(self) -> int | None:
        return None if self.item.pack == self.item.product.unit else self.item.pack.id

    @property
    def is_needed(self) -> bool:
        rule = self.existing
        return not rule or (rule.minimum, rule.maximum, rule.multiple) != (self.minimum, self.maximum, self.multiple)

    def values(self) -> dict[str, Any]:
        values = {
            "name": rule_name(self.minimum, self.maximum),
            "product_min_qty": self.minimum,
            "product_max_qty": self.maximum,
            "replenishment_uom_id": self.multiple or False,
        }
        if self.existing is None or self.existing.is_placeholder:
            values["trigger"] = "auto"
        return values


def push_rules(
    odoo: Odoo,
    fractile: Fractile,
    company: Company,
    items: list[Item],
    request: dict[str, Any],
    options: Options,
    warnings: Warnings,
) -> None:
    levels = _levels(fractile, options.model, request, items[0].product.unit.precision, warnings)
    changes = []
    for item in items:
        location = company.warehouses[item.key.warehouse].stock_location
        existing = next((rule for rule in item.rules if rule.location == location), None)
        if item.key not in levels:
            warnings.add("no_rule", "Fractile gives it no rule, so any that it has stays as it is.", item.name)
        elif obstacle := _obstacle(item, existing, overwrite=options.overwrite_rules):
            warnings.add("rule_kept", obstacle, item.name)
        elif (change := Change(item, existing, *levels[item.key])).is_needed:
            changes.append(change)
    if not changes:
        say("\nNo rule to change.")
        return
    _show(changes)
    if options.write:
        _write(odoo, company, changes)
        say(f"\nWrote {counted(len(changes), 'reordering rule')}.")
    else:
        say(f"\nNothing was written to Odoo. Add --write to set {counted(len(changes), 'reordering rule')}.")


def _levels(
    fractile: Fractile, model: str, request: dict[str, Any], precision: float, warnings: Warnings
) -> dict[Key, list[float]]:
    """Each item's minimum and maximum, rounded up to what Odoo stores so that a second run finds them equal."""
    # Odoo takes customer orders off the stock itself, so levels that held them too would buy them twice.
    request = request | {"items": [terms | {"customer_orders": []} for terms in request["items"]]}
    response = fractile.post(f"/v1/models/{model}/replenishment?{EXPORT}", request)
    for code, detail in json.loads(response.headers.get("X-Notes", "{}")).items():
        if code not in NOTES_ON_PACKS:
            warnings.add(code, detail.replace("format=purchase_lines", "--push orders"))
    file = response.content.decode("utf-8-sig")
    return {
        Key(int(row["product_id"]), int(row["location_id"])): [
            round(ceil(float(row[column]) / precision - 1e-6) * precision, 6)
            for column in ("product_min_qty", "product_max_qty")
        ]
        for row in csv.DictReader(io.StringIO(file))
    }


def _obstacle(item: Item, existing: ExistingRule | None, *, overwrite: bool) -> str | None:
    if existing is None:
        if any(rule.active and not rule.is_placeholder for rule in item.rules):
            return "It has a rule on another location, and a second could buy the same goods."
        return None
    if not existing.active:
        return "Its rule is archived. Restore or delete that to get a new one."
    if existing.is_ours or existing.is_placeholder or overwrite:
        return None
    return "A person set its rule. Add --overwrite-rules to replace the levels."


def _write(odoo: Odoo, company: Company, changes: list[Change]) -> None:
    for done in range(0, len(changes), RULES_AT_ONCE):
        new = []
        for change in changes[done : done + RULES_AT_ONCE]:
            if change.existing:
                odoo.call(MODEL, "write", ids=[change.existing.id], vals=change.values())
            else:
                location = company.warehouses[change.item.key.warehouse].stock_location
                new.append(change.values() | {"product_id": change.item.key.product, "location_id": location})
        if new:
            # Odoo would refuse a repeat. After a failure, the next run finds out which rules exist.
            odoo.call_once(MODEL, "create", vals_list=new)
        progress(f"  Rules written: {min(done + RULES_AT_ONCE, len(changes)):,} of {len(changes):,}")


def _show(changes: list[Change]) -> None:
    rows = [["Item", "Minimum", "Maximum", "Unit", "Multiple", "Before"]]
    for change in changes:
        item, rule = change.item, change.existing
        before = f"{amount(rule.minimum)} to {amount(rule.maximum)}" if rule else "no rule"
        multiple = item.pack.name if change.multiple else ""
        rows.append(
            [item.name, amount(change.minimum), amount(change.maximum), item.product.unit.name, multiple, before]
        )
    say()
    table(rows)
