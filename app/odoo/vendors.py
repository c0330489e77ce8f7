"""Vendors, and the lines of their price lists that hold today."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from app.odoo.company import Company
from app.odoo.odoo_api import Odoo, Record
from app.odoo.units import Unit

MODEL = "product.supplierinfo"
AGREEMENT = "purchase_requisition_id"


@dataclass(frozen=True)
class Vendor:
    id: int
    name: str
    label: str
    """Its name, and its id too if another vendor has that name."""


@dataclass(frozen=True)
class Currency:
    id: int
    name: str
    worth: float
    """In the company's own."""


@dataclass(frozen=True)
class Agreement:
    """A blanket order."""

    id: int
    name: str


@dataclass(frozen=True)
class VendorLine:
    id: int
    vendor: Vendor
    unit: Unit
    size: float
    """Of that unit. This and `minimum` are in the product's own."""
    minimum: float
    listed: float
    """The price of the vendor's unit, before the discount."""
    discount: float
    """In percent."""
    currency: Currency
    days: int
    agreement: Agreement | None

    @property
    def unit_cost(self) -> float:
        return max(self.listed * (1 - self.discount / 100) / self.size, 0)

    @property
    def worth(self) -> float:
        return self.unit_cost * self.currency.worth


@dataclass(frozen=True)
class PriceLists:
    records: dict[int, list[Record]]
    """By product template, in the order in which Odoo tries them. Those that do not hold today are here too."""
    vendors: dict[int, Vendor]
    currencies: dict[int, Currency]
    agreements: dict[int, Agreement]
    """Those that hold today."""
    units: dict[int, Unit]
    today: str

    def lines_of(self, product: int, template: int, own_unit: Unit) -> list[VendorLine]:
        return [
            self._line(record, own_unit)
            for record in self.records.get(template, ())
            if record["product_id"] in (False, product)
            and record["partner_id"] in self.vendors
            and _holds(record, self.today)
            and (not record.get(AGREEMENT) or record[AGREEMENT] in self.agreements)
        ]

    def _line(self, record: Record, own_unit: Unit) -> VendorLine:
        unit = self.units[record["product_uom_id"]]
        return VendorLine(
            id=record["id"],
            vendor=self.vendors[record["partner_id"]],
            unit=unit,
            size=unit.size_in(own_unit),
            minimum=max(record["min_qty"], 0) * unit.size_in(own_unit),
            listed=record["price"],
            discount=record["discount"],
            currency=self.currencies[record["currency_id"]],
            days=max(record["delay"], 0),
            agreement=self.agreements.get(record.get(AGREEMENT, False)),
        )


def read_price_lists(odoo: Odoo, company: Company, units: dict[int, Unit]) -> PriceLists:
    fields = ["partner_id", "product_tmpl_id", "product_id", "product_uom_id", "currency_id", "sequence", "min_qty"]
    fields += ["price", "discount", "delay", "date_start", "date_end", *odoo.fields_among(MODEL, AGREEMENT)]
    records = odoo.read(MODEL, [("company_id", "in", [False, company.id])], fields)
    by_template = defaultdict(list)
    for record in sorted(records, key=lambda one: (one["sequence"], -one["min_qty"], one["price"], one["id"])):
        by_template[record["product_tmpl_id"]].append(record)

    def named_by(field: str, *more: int) -> list[tuple[str, str, list[int]]]:
        return [("id", "in", sorted({*more, *filter(None, (record.get(field) for record in records))}))]

    today, agreements = str(company.today), {}
    if any(record.get(AGREEMENT) for record in records):
        found = odoo.read("purchase.requisition", named_by(AGREEMENT), ["name", "date_start", "date_end"])
        agreements = {one["id"]: Agreement(one["id"], one["name"]) for one in found if _holds(one, today)}
    rates = odoo.with_archived().read("res.currency", named_by("currency_id", company.currency), ["name", "rate"])
    currencies = {one["id"]: Currency(one["id"], one["name"], 1 / one["rate"]) for one in rates}
    vendors = _vendors(odoo.read("res.partner", named_by("partner_id"), ["display_name"]))
    return PriceLists(dict(by_template), vendors, currencies, agreements, units, today)


def spelling(name: str) -> str:
    """Fractile takes names that differ only in case and spaces for one."""
    return "".join(name.casefold().split())


def _vendors(partners: list[Record]) -> dict[int, Vendor]:
    names = {one["id"]: " ".join((one["display_name"] or "").split()) for one in partners}
    counts = Counter(map(spelling, names.values()))
    return {
        number: Vendor(number, name, name if name and counts[spelling(name)] == 1 else f"{name} #{number}")
        for number, name in names.items()
    }


def _holds(record: Record, today: str) -> bool:
    return bool((record["date_start"] or today) <= today <= (record["date_end"] or today))
