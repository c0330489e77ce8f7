"""Pushes a decision as reordering rules, with the levels of Fractile's import file for Odoo."""

import csv
import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import ceil, isclose
from typing import Any

from app.errors import Invalid, counted
from app.odoo.catalogue import Catalogue
from app.odoo.company import Company, Key
from app.odoo.existing_rules import MODEL, ExistingRule, rule_name
from app.odoo.fractile_api import Fractile
from app.odoo.item_terms import Translation
from app.odoo.items import Item
from app.odoo.odoo_api import VERSION, Odoo
from app.odoo.positions import Position
from app.odoo.report import Warnings, amount, progress, say, table
from app.odoo.routes import Way
from app.odoo.units import Unit, is_whole

EXPORT = f"format=odoo&odoo_version={VERSION}&item_key=product&location_key=warehouse&pack_unit={{size}}"
NOT_FOR_THE_CONNECTOR = ("units_must_exist", "packs_not_kept", "lines_held")
"""It gives each rule its unit by id, and names what is held itself."""
RULES_AT_ONCE = 100


@dataclass(frozen=True)
class Change:
    key: Key
    existing: ExistingRule | None
    minimum: float
    maximum: float
    pack: Unit | None

    @property
    def multiple(self) -> int | None:
        return None if self.pack is None else self.pack.id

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
    items: list[Item],
    rules: Mapping[Key, list[ExistingRule]],
    warehouses: set[int],
    translation: Translation,
    warnings: Warnings,
) -> None:
    company, options, catalogue = translation.company, translation.options, translation.catalogue
    rows = {key: row for stage in _stages(items) for key, row in _rows(fractile, stage, translation, warnings)}
    changes, outdated = [], {key for key in rules if key.warehouse in warehouses and key.product in catalogue.products}
    for item in (one for one in items if one.supply.is_stocked and one.key.warehouse in warehouses):
        location = company.warehouses[item.key.warehouse].stock_location
        existing = next((rule for rule in item.rules if rule.location == location), None)
        if reason := _unfit_for_a_rule(item, company, options.review_days):
            warnings.add("no_rule", reason, item.name)
            continue
        outdated.discard(item.key)
        if item.hold:
            continue
        if item.key not in rows:
            warnings.add("no_rule", "Fractile gives it no rule, so any that it has stays as it is.", item.name)
        elif obstacle := _obstacle(item, existing, overwrite=options.overwrite_rules):
            warnings.add("rule_kept", obstacle, item.name)
        elif (change := _change(item, existing, rows[item.key])).is_needed:
            changes.append(change)
    changes += [
        Change(key, rule, 0, 0, None)
        for key in sorted(outdated)
        for rule in rules[key]
        if rule.active and rule.is_ours and rule.maximum
    ]
    if not changes:
        say("\nNo rule to change.")
        return
    if options.write:
        changes = _written(odoo, company, catalogue, changes, warnings)
    _show(changes, company, catalogue)
    if options.write:
        say(f"\nWrote {counted(len(changes), 'reordering rule')}.")
    else:
        say(f"\nNothing was written to Odoo. Add --write to set {counted(len(changes), 'reordering rule')}.")


def _unfit_for_a_rule(item: Item, company: Company, review_days: int) -> str | None:
    """Odoo's forecast drops each lot that expires within a rule's reach, though it would long have been sold."""
    if item.supply.way is Way.MADE:
        return "It is manufactured, so only its parts get rules."
    reach, life = company.horizon_days + item.lead_time(company) + review_days, item.product.shelf_life_days
    if item.product.expires and company.horizon_days and (life or 0) <= reach:
        return (
            f"Its lots expire within Odoo's Replenishment Horizon of {counted(company.horizon_days, 'day')}, so a rule "
            "would order again after each receipt. Set that horizon to 0, or push orders."
        )
    return None


def _stages(items: list[Item]) -> Iterator[list[Item]]:
    """For each tier, its items on their own, and all that draw on them as if those kept no stock.

    A rule sees only its own location's stock, so it must cover all that is sold further down. Its levels hold no
    customer orders, as Odoo takes those off the stock itself.
    """
    for tier in sorted({item.tier for item in items}):
        stage: dict[Key, Item] = {}
        for item in (replace(one, position=Position()) for one in items):
            if item.tier == tier and item.supply.is_stocked:
                stage[item.key] = replace(item, sources={})
            elif sources := {key: each for key, each in item.sources.items() if key in stage}:
                stage[item.key] = replace(item, sources=sources, supply=replace(item.supply, is_stocked=False))
        if any(item.supply.is_stocked and not item.hold for item in stage.values()):
            yield list(stage.values())


def _rows(
    fractile: Fractile, items: list[Item], translation: Translation, warnings: Warnings
) -> Iterator[tuple[Key, dict[str, str]]]:
    response = fractile.post(
        f"/v1/models/{translation.options.model}/replenishment?{EXPORT}", translation.request(items)
    )
    for code, detail in json.loads(response.headers.get("X-Notes", "{}")).items():
        if code not in NOT_FOR_THE_CONNECTOR:
            warnings.add(code, detail.replace("format=purchase_lines", "--push orders"))
    for row in csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))):
        yield Key(int(row["product_id"]), int(row["location_id"])), row


def _change(item: Item, existing: ExistingRule | None, row: dict[str, str]) -> Change:
    """Levels are rounded up to what Odoo stores, so that a second run finds them equal."""
    unit, size = item.product.unit, float(row.get("replenishment_uom_id") or 0)
    minimum, maximum = (
        round(ceil(float(row[column]) / unit.precision - 1e-6) * unit.precision, 6)
        for column in ("product_min_qty", "product_max_qty")
    )
    # The file counts on stock in whole units. With a part of one, an order would miss the vendor's minimum.
    least = item.usual_offer.line.minimum if item.usual_offer else 0
    if maximum > minimum and not (is_whole(least) and is_whole(item.position.on_hand)):
        maximum = max(maximum, round(ceil((minimum + least) / unit.precision - 1e-6) * unit.precision, 6))
    packs = [offer.pack for offer in item.offers] or [item.pack]
    pack = next((one for one in packs if one != unit and isclose(one.size_in(unit), size, rel_tol=1e-6)), None)
    return Change(item.key, existing, minimum, maximum, pack)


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


def _written(
    odoo: Odoo, company: Company, catalogue: Catalogue, changes: list[Change], warnings: Warnings
) -> list[Change]:
    """New rules go in batches. One that Odoo refuses is tried rule by rule, so that it costs only those at fault."""
    new = [change for change in changes if not change.existing]
    batches = [new[first : first + RULES_AT_ONCE] for first in range(0, len(new), RULES_AT_ONCE)]
    batches += [[change] for change in changes if change.existing]
    refused, done = set(), 0
    while batches:
        batch = batches.pop(0)
        try:
            _write(odoo, company, batch)
        except Invalid as problem:
            if problem.code != "odoo_refused":
                raise
            if len(batch) > 1:
                batches += [[change] for change in batch]
                continue
            refused.add(batch[0].key)
            warnings.hold(problem.code, problem.detail, catalogue.name_of(batch[0].key, company))
        done += len(batch)
        if len(batch) > 1 or done % RULES_AT_ONCE == 0:
            progress(f"  Rules: {done:,} of {len(changes):,}")
    return [change for change in changes if change.key not in refused]


def _write(odoo: Odoo, company: Company, batch: list[Change]) -> None:
    if existing := batch[0].existing:
        odoo.call(MODEL, "write", ids=[existing.id], vals=batch[0].values())
        return
    places = [
        {"product_id": product, "location_id": company.warehouses[warehouse].stock_location}
        for product, warehouse in (change.key for change in batch)
    ]
    # Odoo would refuse a repeat. After a failure, the next run finds out which rules exist.
    odoo.call_once(MODEL, "create", vals_list=[one.values() | place for one, place in zip(batch, places, strict=True)])


def _show(changes: list[Change], company: Company, catalogue: Catalogue) -> None:
    rows = [["Item", "Minimum", "Maximum", "Unit", "Multiple", "Before"]]
    for change in changes:
        name, rule = catalogue.name_of(change.key, company), change.existing
        unit = catalogue.products[change.key.product].unit
        before = f"{amount(rule.minimum)} to {amount(rule.maximum)}" if rule else "no rule"
        multiple = change.pack.name if change.pack else ""
        rows.append([name, amount(change.minimum), amount(change.maximum), unit.name, multiple, before])
    say()
    table(rows)
