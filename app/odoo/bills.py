"""Bills of materials: what a kit is picked from, and what a product is made of."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from app.odoo.company import Company
from app.odoo.odoo_api import Odoo, Record
from app.odoo.units import Unit

KIT, MADE = "phantom", "normal"
ARCHIVED = -1
"""In place of a kit that is no longer sold."""
VARIANTS = "bom_product_template_attribute_value_ids"


@dataclass(frozen=True)
class Bill:
    id: int
    parts: dict[int, float]
    """How much of each product goes into a unit, in their own units. A kit among them is replaced by its parts."""
    days: int
    operation: int | None
    """The only operation type, and so the only warehouse, that it is for."""
    batch: float | None


class KitShare(NamedTuple):
    """How many of a kit one unit of a delivered part stands for. One part speaks for the kit, and the others have 0."""

    kit: int
    kits: float


@dataclass(frozen=True)
class Bills:
    kits: dict[int, Bill] = field(default_factory=dict)
    made: dict[int, list[Bill]] = field(default_factory=dict)
    """In Odoo's order."""
    made_templates: set[int] = field(default_factory=set)
    kit_templates: set[int] = field(default_factory=set)
    """Those that are kits or have been."""
    kit_lines: dict[int, KitShare] = field(default_factory=dict)
    """Odoo books a kit's delivery on its parts, under the bill's lines. Those do not name the kit if the bill serves
    several variants, or has a kit in it."""


def read_bills(odoo: Odoo, company: Company, products: dict[int, Record], units: dict[int, Unit]) -> Bills:
    if not odoo.fields_among("stock.move", "bom_line_id"):
        return Bills()
    odoo = odoo.with_archived()
    fields = ["active", "type", "sequence", "product_tmpl_id", "product_id", "product_qty", "product_uom_id"]
    own = [("company_id", "in", [False, company.id]), ("type", "in", [KIT, MADE]), ("product_qty", ">", 0)]
    fields += ["produce_delay", "days_to_prepare_mo", "picking_type_id", "enable_batch_size", "batch_size"]
    bills = odoo.read("mrp.bom", own, fields)
    fields = ["bom_id", "product_id", "product_qty", "product_uom_id", "write_date", VARIANTS]
    lines = odoo.read("mrp.bom.line", [("product_qty", ">", 0)], fields)
    named = [("id", "in", sorted({value for line in lines for value in line[VARIANTS]}))]
    values = odoo.read("product.template.attribute.value", named, ["attribute_id"])
    return _Reader(products, units, lines, {one["id"]: one["attribute_id"] for one in values}).bills(bills)


class _Reader:
    def __init__(
        self, products: dict[int, Record], units: dict[int, Unit], lines: list[Record], attribute_of: dict[int, int]
    ) -> None:
        self._products, self._units, self._attribute_of = products, units, attribute_of
        self._lines, self._variants = defaultdict(list), defaultdict(list)
        for line in lines:
            self._lines[line["bom_id"]].append(line)
        for number, product in products.items():
            self._variants[product["product_tmpl_id"]].append(number)
        self._kits: dict[int, Record] = {}

    def bills(self, records: list[Record]) -> Bills:
        active = [bill for bill in records if bill["active"]]
        active.sort(key=lambda one: (one["sequence"], not one["product_id"], one["id"]))
        for bill in (one for one in reversed(active) if one["type"] == KIT):
            self._kits |= dict.fromkeys(self._products_of(bill), bill)
        made = defaultdict(list)
        for bill in (one for one in active if one["type"] == MADE):
            for product in self._products_of(bill):
                made[product].append(self._bill(bill, product))
        of_kits = [bill for bill in records if bill["type"] == KIT]
        return Bills(
            kits={product: self._bill(bill, product) for product, bill in self._kits.items()},
            made=dict(made),
            made_templates={bill["product_tmpl_id"] for bill in active if bill["type"] == MADE},
            kit_templates={bill["product_tmpl_id"] for bill in of_kits},
            kit_lines={line: share for bill in of_kits for line, share in self._kit_lines(bill).items()},
        )

    def _bill(self, bill: Record, product: int) -> Bill:
        batch = self._in_own_unit(bill, product, "batch_size") if bill["enable_batch_size"] else None
        days = bill["produce_delay"] + bill["days_to_prepare_mo"]
        return Bill(bill["id"], dict(self._parts(bill, product, ())), days, bill["picking_type_id"] or None, batch)

    def _products_of(self, bill: Record) -> list[int]:
        return [one for one in self._variants[bill["product_tmpl_id"]] if bill["product_id"] in (False, one)]

    def _amounts(self, bill: Record, product: int) -> Iterator[tuple[Record, float]]:
        """The lines that apply to this variant, and what a unit of it takes by each."""
        has = set(self._products[product]["product_template_attribute_value_ids"])
        for line in self._lines[bill["id"]]:
            attributes = {self._attribute_of[value] for value in line[VARIANTS]}
            if line["product_id"] in self._products and len(has.intersection(line[VARIANTS])) == len(attributes):
                yield line, self._in_own_unit(line, line["product_id"]) / self._in_own_unit(bill, product)

    def _parts(self, bill: Record, product: int, within: tuple[int, ...]) -> dict[int, float]:
        parts: dict[int, float] = defaultdict(float)
        for line, each in self._amounts(bill, product):
            part = line["product_id"]
            inner = None if part in within else self._kits.get(part)
            contents = {part: 1.0} if inner is None else self._parts(inner, part, (*within, part))
            for one, times in contents.items():
                parts[one] += each * times
        return parts

    def _kit_lines(self, bill: Record) -> dict[int, KitShare]:
        """The line that has been unchanged for longest speaks for the kit, as its quantity held for most sales."""
        products, lines = self._products_of(bill), self._lines[bill["id"]]
        if not products:
            return {line["id"]: KitShare(ARCHIVED, 0) for line in lines}
        kit, today = products[0], self._kits.get(products[0], bill)
        if any(len(self._products_of(one)) > 1 for one in (bill, today)):
            return {}
        if any(line["product_id"] in self._kits for line in [*lines, *self._lines[today["id"]]]):
            return {}
        amounts = sorted(self._amounts(bill, kit), key=lambda pair: (pair[0]["write_date"], pair[0]["id"]))
        return {line["id"]: KitShare(kit, 0 if place else 1 / each) for place, (line, each) in enumerate(amounts)}

    def _in_own_unit(self, record: Record, product: int, amount: str = "product_qty") -> float:
        unit, own_unit = self._units[record["product_uom_id"]], self._units[self._products[product]["uom_id"]]
        return float(record[amount] * unit.size_in(own_unit))
