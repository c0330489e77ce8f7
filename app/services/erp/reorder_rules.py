"""A replenishment as a min-max rule for each item and location, before any system's own meaning of the two."""

import re
from dataclasses import dataclass

from app.errors import Invalid, listing, suggestion
from app.services.decisions import terms
from app.services.erp.import_job import ImportJob
from app.services.erp.options import Export
from app.services.planning.reply import Replenishment
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.replies import Reply
from app.tables.cells import label

LOCATION_NAMES = re.compile(r"(?i)store|shop|location|warehouse|site|branch|plant|depot|outlet")
"""Programs rely on which key these pick, so the list does not grow with those that only raise warnings."""


@dataclass(frozen=True)
class ReorderRule:
    """Order up to `maximum`, in packs, when the inventory position is at or below `reorder_point`."""

    item: str
    location: str | None
    variant: str
    reorder_point: float
    maximum: float
    """0 for an item that is not stocked."""
    safety_stock: float
    min_order: float | None
    pack_size: float | None
    unit: float
    """The least that stock changes by: 1, or 0 for goods that are measured."""

    @property
    def maximum_for_min_order(self) -> float:
        """Far enough above the reorder point for every order to reach the minimum order quantity."""
        return self.maximum and max(self.maximum, self.reorder_point + (self.min_order or 0))


def reorder_rules(job: ImportJob, reply: Reply[Replenishment], request: ReplenishmentRequest) -> list[ReorderRule]:
    """A rule does not depend on stock, so the answers for one series that differ only in that give one rule."""
    answers, export = reply["items"], job.export
    item_key, location_key = _item_and_location(export, list(answers[0].get("key", {})))
    items = request.items or [ReplenishmentItem()] * len(answers)
    min_orders = terms.per_item("min_order", request, items, None)
    pack_sizes = terms.per_item("pack_size", request, items, None)
    unknown = [
        _series(answer)
        for answer, item in zip(answers, items, strict=True)
        if not item.starts and any(one["code"] == "unknown_item" for one in answer["warnings"])
    ]
    never_sold = {tuple(series.items()) for series in unknown}

    rules: dict[tuple[str, str | None, str], ReorderRule] = {}
    first_rows: dict[tuple[str, str | None, str], int] = {}
    for row, (answer, min_order, pack_size) in enumerate(zip(answers, min_orders, pack_sizes, strict=True)):
        series = _series(answer)
        if tuple(series.items()) in never_sold or answer["held"] or answer.get("supply") == "picked":
            continue
        item = reply["model"] if item_key is None else series[item_key]
        place = (
            item,
            export.location if location_key is None else series[location_key],
            series.get(export.variant_key or "", ""),
        )
        unit = 1.0 if answer["whole_units"] else 0.0
        rule = ReorderRule(*place, *_levels(answer, unit, export), min_order, pack_size, unit)
        first_row = first_rows.setdefault(place, row)
        if first_row == row:
            rules[place] = rule
        elif _series(answers[first_row]) != series:
            raise _two_rules(rule, first_row, row, "They are different series: choose `item_key` and `location_key`.")
        elif rules[place] != rule:
            raise _two_rules(rule, first_row, row, "Give them the same parameters, or keep only one.")

    names = [" / ".join(series.values()) for series in unknown]
    if not rules and not names:
        held = next(answer["held"] for answer in answers if answer["held"])
        raise Invalid(held["code"], f"Every item is held. {held['detail']}", field="dataset")
    if not rules:
        detail = (
            f"None of the items has a history, such as {names[0]!r}. Check that the codes are written as in the sales."
        )
        raise Invalid("unknown_item", detail, field="items")
    job.note("no_rule", names, "These have no sales history, so they get no rule")
    return list(rules.values())


def _levels(answer: Replenishment, unit: float, export: Export) -> tuple[float, float, float]:
    """The reorder point, the maximum and the safety stock.

    A system that checks only once in each review period must order at every check, so its point is just below the
    maximum, unless lots were sized.
    """
    if answer["order_up_to"] <= 0:
        return -unit, 0, 0
    orders_at_every_check = export.review == "periodic" and not answer["lot_sized"]
    point = answer["order_up_to"] - unit if orders_at_every_check else answer["reorder_point"]
    safety_stock = min(max(answer["safety_stock"], 0), max(point, 0))
    return point, max(answer["order_up_to"], point + unit), round(safety_stock) if unit else safety_stock


def _series(answer: Replenishment) -> dict[str, str]:
    return {name: label(value) for name, value in answer.get("key", {}).items()}


def _two_rules(rule: ReorderRule, first_row: int, row: int, remedy: str) -> Invalid:
    place = "" if rule.location is None else f" at {rule.location!r}"
    detail = f"Item {rule.item!r}{place} would get two rules, from rows {first_row + 1} and {row + 1}. {remedy}"
    return Invalid("rules_repeat", detail, field="item_key")


def _item_and_location(export: Export, keys: list[str]) -> tuple[str | None, str | None]:
    """Which of the model's keys is the item's code, and which its location."""
    for field, name in (
        ("item_key", export.item_key),
        ("location_key", export.location_key),
        ("variant_key", export.variant_key),
    ):
        if name is not None and name not in keys:
            raise Invalid("unknown_column", f"The model has no key {name!r}. {suggestion(name, keys)}", field=field)
    if export.variant_key is not None and export.format != "business_central":
        raise Invalid("invalid_request", "`variant_key` is for Business Central. Leave it out.", field="variant_key")
    keys = [key for key in keys if key != export.variant_key]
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
