"""Bills of materials: what a kit is picked from, and what a product is made of."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from app.odoo.company import Company
from app.odoo.odoo_api import Odoo, Record
from app.odoo.units import Unit

KIT, MADE = "phantom", "normal"
VARIANTS = "bom_product_template_attribute_value_ids"


@dataclass(frozen=True)
class Bill:
    parts: dict[int, float]
    """How much of each product goes into a unit, in their own units. A kit among them is replaced by its parts."""
    days: int


class KitLine(NamedTuple):
    """A line whose deliveries tell how many of one kit were sold."""

    line: int
    bill: int
    kit: int
    each: float


@dataclass(frozen=True)
class Bills:
    kits: dict[int, Bill] = field(default_factory=dict)
    made: dict[int, Bill] = field(default_factory=dict)
    made_templates: set[int] = field(default_factory=set)
    kit_lines: list[KitLine] = field(default_factory=list)
    """Odoo books a kit's delivery on its parts, under the bill's lines. Those do not name the kit if the bill serves
    several variants, or has a kit in it."""


def read_bills(odoo: Odoo, company: Company, products: dict[int, Record], units: dict[int, Unit]) -> Bills:
    if not odoo.fields_among("stock.move", "bom_line_id"):
        return Bills()
    odoo = odoo.with_archived()
    fields = ["active", "type", "sequence", "product_tmpl_id", "product_id", "product_qty", "product_uom_id"]
    own = [("company_id", "in", [False, company.id]), ("type", "in", [KIT, MADE]), ("product_qty", ">", 0)]
    bills = odoo.read("mrp.bom", own, [*fields, "produce_delay", "days_to_prepare_mo"])
    fields = ["bom_id", "product_id", "product_qty", "product_uom_id", VARIANTS]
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
        self._first: dict[str, dict[int, Record]] = {KIT: {}, MADE: {}}

    def bills(self, records: list[Record]) -> Bills:
        active = [bill for bill in records if bill["active"]]
        for bill in sorted(active, key=lambda one: (one["sequence"], not one["product_id"], one["id"])):
            for product in self._products_of(bill):
                self._first[bill["type"]].setdefault(product, bill)
        kits, made = (
            {
                product: Bill(dict(self._parts(bill, product, ())), bill["produce_delay"] + bill["days_to_prepare_mo"])
                for product, bill in self._first[kind].items()
            }
            for kind in (KIT, MADE)
        )
        templates = {bill["product_tmpl_id"] for bill in active if bill["type"] == MADE}
        return Bills(kits, made, templates, [line for bill in records for line in self._kit_lines(bill)])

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
            inner = None if part in within else self._first[KIT].get(part)
            contents = {part: 1.0} if inner is None else self._parts(inner, part, (*within, part))
            for one, times in contents.items():
                parts[one] += each * times
        return parts

    def _kit_lines(self, bill: Record) -> list[KitLine]:
        """Also of the bills that a kit used to have."""
        kits, products = self._first[KIT], self._products_of(bill)
        if bill["type"] != KIT or len(products) != 1 or products[0] not in kits:
            return []
        (kit,) = products
        if len(self._products_of(kits[kit])) > 1 or any(
            line["product_id"] in kits for one in (bill, kits[kit]) for line in self._lines[one["id"]]
        ):
            return []
        return [KitLine(line["id"], bill["id"], kit, each) for line, each in self._amounts(bill, kit)]

    def _in_own_unit(self, record: Record, product: int) -> float:
        unit, own_unit = self._units[record["product_uom_id"]], self._units[self._products[product]["uom_id"]]
        return float(record["product_qty"] * unit.size_in(own_unit))
