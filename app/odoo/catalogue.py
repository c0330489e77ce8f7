"""Stocked products, their units, and the terms of each one's preferred vendor."""

from collections import defaultdict
from dataclasses import dataclass

from app.odoo.company import Company
from app.odoo.odoo_api import Odoo, Record

MOST_PRICE_BREAKS = 20


@dataclass(frozen=True)
class Unit:
    id: int
    name: str
    factor: float
    """Its size in the reference unit, such as 12 for a dozen."""
    reference: int
    """The unit that it derives from. Two units convert only if they share it."""
    counts_pieces: bool
    precision: float
    """What Odoo rounds quantities to. It is the same for all units."""


@dataclass(frozen=True, order=True)
class Price:
    """It holds from `quantity` on. That and `unit_cost` are in the product's own unit."""

    quantity: float
    unit_cost: float
    listed: float
    """For the vendor's unit, before the discount."""
    discount: float
    """In percent."""


@dataclass(frozen=True)
class Offer:
    vendor: int
    vendor_name: str
    currency: int
    unit: Unit
    """What the vendor sells in."""
    lead_time_days: int
    prices: list[Price]
    """By quantity. The first one's is the minimum order."""

    def price_for(self, quantity: float) -> Price:
        return max((price for price in self.prices if price.quantity <= quantity + 1e-6), default=self.prices[0])

    @property
    def supplier(self) -> str:
        return supplier_name(self.vendor_name, self.vendor)


@dataclass(frozen=True)
class Product:
    name: str
    unit: Unit
    can_be_bought: bool
    offer: Offer | None

    def size_of(self, unit: Unit) -> float:
        return unit.factor / self.unit.factor


@dataclass(frozen=True)
class Catalogue:
    products: dict[int, Product]
    units: dict[int, Unit]
    vendor_names: dict[int, str]


def supplier_name(name: str, vendor: int) -> str:
    """Two vendors may have one name."""
    return f"{name} #{vendor}"


def read_catalogue(odoo: Odoo, company: Company) -> Catalogue:
    units = _units(odoo)
    fields = ["partner_id", "product_tmpl_id", "product_id", "product_uom_id", "currency_id", "sequence", "min_qty"]
    fields += ["price", "discount", "delay", "date_start", "date_end"]
    price_lines = odoo.read("product.supplierinfo", [("company_id", "in", [False, company.id])], fields)
    vendors = odoo.read("res.partner", [("id", "in", sorted({line["partner_id"] for line in price_lines}))], ["name"])
    vendor_names = {vendor["id"]: " ".join((vendor["name"] or "").split()) for vendor in vendors}

    today = str(company.today)
    by_template = defaultdict(list)
    for line in price_lines:
        is_current = (line["date_start"] or today) <= today <= (line["date_end"] or today)
        if is_current and line["partner_id"] in vendor_names:
            by_template[line["product_tmpl_id"]].append(line)

    products = {}
    fields = ["display_name", "product_tmpl_id", "uom_id", "purchase_ok"]
    for record in odoo.read("product.product", [("is_storable", "=", True)], fields):
        unit = units[record["uom_id"]]
        lines = [line for line in by_template[record["product_tmpl_id"]] if line["product_id"] in (False, record["id"])]
        offer = _offer(lines, unit, units, vendor_names) if lines else None
        products[record["id"]] = Product(record["display_name"], unit, record["purchase_ok"], offer)
    return Catalogue(products, units, vendor_names)


def _units(odoo: Odoo) -> dict[int, Unit]:
    odoo = odoo.with_context(active_test=False)
    _, piece = odoo.call("ir.model.data", "check_object_reference", module="uom", xml_id="product_uom_unit")
    units = {}
    for one in odoo.read("uom.uom", [], ["name", "factor", "parent_path", "rounding"]):
        reference = int(one["parent_path"].partition("/")[0])
        units[one["id"]] = Unit(one["id"], one["name"], one["factor"], reference, reference == piece, one["rounding"])
    return units


def _offer(lines: list[Record], own_unit: Unit, units: dict[int, Unit], vendor_names: dict[int, str]) -> Offer:
    """The first line of the vendor list sets the vendor, unit and currency. Lines that share them are price breaks."""
    first = min(lines, key=lambda line: (line["sequence"], -line["min_qty"], line["price"], line["id"]))
    shared = ("partner_id", "product_uom_id", "currency_id")
    lines = [line for line in lines if all(line[field] == first[field] for field in shared)]
    unit = units[first["product_uom_id"]]
    size = unit.factor / own_unit.factor

    offered = [
        Price(
            quantity=max(line["min_qty"], 0) * size,
            unit_cost=line["price"] * (1 - line["discount"] / 100) / size,
            listed=line["price"],
            discount=line["discount"],
        )
        for line in lines
    ]
    prices: list[Price] = []
    for price in sorted(offered):
        # Odoo charges the lowest price that a quantity qualifies for.
        if not prices or 0 < price.unit_cost < prices[-1].unit_cost:
            prices.append(price)
    return Offer(
        vendor=first["partner_id"],
        vendor_name=vendor_names[first["partner_id"]],
        currency=first["currency_id"],
        unit=unit,
        lead_time_days=max(0, *(line["delay"] for line in lines)),
        prices=prices[: MOST_PRICE_BREAKS + 1],
    )
