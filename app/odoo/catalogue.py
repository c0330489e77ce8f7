"""The goods that are stocked or are made of parts, with their units, vendor lines, routes and bills."""

from dataclasses import dataclass

from app.odoo.bills import Bill, Bills, read_bills
from app.odoo.company import Company, Key
from app.odoo.odoo_api import Odoo, Record
from app.odoo.units import Unit, read_units
from app.odoo.vendors import Currency, Vendor, VendorLine, read_price_lists

MODEL = "product.product"
FIELDS = ["display_name", "product_tmpl_id", "uom_id", "is_storable", "purchase_ok", "categ_id", "route_ids"]
FIELDS += ["standard_price", "volume", "weight", "product_template_attribute_value_ids"]
OF_EXPIRY = ("use_expiration_date", "expiration_time", "removal_time")


@dataclass(frozen=True)
class Product:
    name: str
    unit: Unit
    is_storable: bool
    can_be_bought: bool
    lines: list[VendorLine]
    """Those that hold today, in Odoo's order."""
    has_vendor: bool
    """Whether it has any line at all. Otherwise Odoo passes over a warehouse's Buy route."""
    kit: Bill | None
    bills: list[Bill]
    has_bill: bool
    """The same for the Manufacture route, and for any of its variants."""
    routes: list[int]
    category_routes: list[int]
    cost: float
    measures: dict[str, float]
    """The `volume` and the `weight` of a unit, where they are set."""
    expires: bool
    shelf_life_days: int | None


@dataclass(frozen=True)
class Catalogue:
    products: dict[int, Product]
    units: dict[int, Unit]
    vendors: dict[int, Vendor]
    currencies: dict[int, Currency]
    bills: Bills

    def name_of(self, key: Key, company: Company) -> str:
        return f"{self.products[key.product].name} at {company.warehouses[key.warehouse].code}"

    def parts_of(self, product: int) -> dict[int, float]:
        """What Odoo moves when a unit is delivered or received."""
        kit = self.products[product].kit if product in self.products else None
        return {product: 1} if kit is None else kit.parts


def read_catalogue(odoo: Odoo, company: Company) -> Catalogue:
    units = read_units(odoo)
    prices = read_price_lists(odoo, company, units)
    fields = [*FIELDS, *odoo.fields_among(MODEL, *OF_EXPIRY)]
    records = {one["id"]: one for one in odoo.read(MODEL, [("type", "=", "consu")], fields)}
    bills = read_bills(odoo, company, records, units)
    category_routes = {
        one["id"]: one["total_route_ids"] for one in odoo.read("product.category", [], ["total_route_ids"])
    }
    products = {
        number: Product(
            name=record["display_name"],
            unit=units[record["uom_id"]],
            is_storable=record["is_storable"],
            can_be_bought=record["purchase_ok"],
            lines=prices.lines_of(number, record["product_tmpl_id"], units[record["uom_id"]]),
            has_vendor=record["product_tmpl_id"] in prices.records,
            kit=bills.kits.get(number),
            bills=bills.made.get(number, []),
            has_bill=record["product_tmpl_id"] in bills.made_templates,
            routes=record["route_ids"],
            category_routes=category_routes.get(record["categ_id"], []),
            cost=record["standard_price"],
            measures={name: record[name] for name in ("volume", "weight") if record[name] > 0},
            expires=bool(record.get("use_expiration_date")),
            shelf_life_days=_shelf_life(record),
        )
        for number, record in records.items()
        if record["is_storable"] or _has_parts(number, bills)
    }
    return Catalogue(products, units, prices.vendors, prices.currencies, bills)


def _has_parts(product: int, bills: Bills) -> bool:
    return product in bills.kits or product in bills.made


def _shelf_life(record: Record) -> int | None:
    """Odoo stops selling a lot at its removal date, which is so many days before it expires."""
    if not (record.get("use_expiration_date") and record["expiration_time"] > 0):
        return None
    return int(max(record["expiration_time"] - record["removal_time"], 1))
