"""A plan's lines as Odoo's documents: a purchase order for each vendor and warehouse, and a transfer for each route."""

from dataclasses import dataclass, field
from datetime import date, timedelta

from app.odoo.catalogue import Catalogue, Product
from app.odoo.company import Company, Key
from app.odoo.deciding import Answer
from app.odoo.importer import ORDER, TRANSFER, Cells, Kind
from app.odoo.offers import line_for
from app.odoo.report import amount
from app.odoo.suppliers import names_for
from app.odoo.units import is_whole


@dataclass(frozen=True)
class Line:
    key: Key
    quantity: float
    """In the product's own unit."""
    in_words: str
    arrival: date
    cells: Cells


@dataclass(frozen=True)
class Draft:
    kind: Kind
    code: str
    """What tells it from the other drafts of its plan."""
    title: str
    supplier: str | None
    """As the plan has it. None for a transfer."""
    warehouses: frozenset[int]
    heading: Cells = field(compare=False)
    vendor: int | None = None


@dataclass(frozen=True)
class Drafting:
    company: Company
    catalogue: Catalogue
    planned_on: date

    def line_of(self, answer: Answer) -> tuple[Draft, Line] | str:
        """Or else why there is none."""
        key = Key(**answer["key"])
        if key.product not in self.catalogue.products or key.warehouse not in self.company.warehouses:
            return "It has been archived since the plan was made."
        product = self.catalogue.products[key.product]
        if product.kit is not None:
            return "It has become a kit since the plan was made."
        arrival = date.fromisoformat(answer["arrival_date"]) + (self.company.today - self.planned_on)
        if answer.get("supply") == "transfer":
            return self._transfer(key, product, answer, arrival)
        return self._purchase(key, product, answer, arrival)

    def _purchase(self, key: Key, product: Product, answer: Answer, arrival: date) -> tuple[Draft, Line] | str:
        """Left to itself, Odoo's API prices a line at the vendor's smallest quantity, and with no discount."""
        warehouse, quantity = self.company.warehouses[key.warehouse], answer["quantity"]
        lines = [
            line
            for line in product.lines
            if answer["supplier"] in names_for(line.vendor, warehouse) and line.unit.reference == product.unit.reference
        ]
        if not lines:
            return f"{answer['supplier']!r} no longer has a valid price for it."
        is_edited = quantity != answer["proposed"]
        line = line_for(lines, quantity, None if is_edited else answer["unit_cost"])
        if is_edited:
            arrival = max(arrival, self.company.today + timedelta(line.days + self.company.days_to_purchase))
        # A buyer's edit may break a pack, and Odoo would round a part of one.
        unit = line.unit if is_whole(quantity / line.size) else product.unit
        size, in_words = unit.size_in(product.unit), f"{amount(quantity)} {product.unit.name}"
        if unit != product.unit:
            in_words += f" ({amount(quantity / size)} × {unit.name})"
        cells = {
            "product_id/.id": key.product,
            "product_uom_id/.id": unit.id,
            "product_qty": amount(quantity / size),
            "price_unit": line.listed if unit == line.unit else line.listed / line.size,
            "discount": line.discount,
            "date_planned": f"{arrival} 12:00:00",
        }
        code, title = f"{key.warehouse}_{line.vendor.id}_{line.currency.id}", f"{line.vendor.name} to {warehouse.code}"
        heading: dict[str, object] = {
            "partner_id/.id": line.vendor.id,
            "picking_type_id/.id": warehouse.receipt_type,
            "currency_id/.id": line.currency.id,
        }
        if agreement := line.agreement:
            code, title = f"{code}_{agreement.id}", f"{title}, under {agreement.name}"
            heading |= {"requisition_id/.id": agreement.id, "partner_ref": agreement.name}
        draft = Draft(ORDER, code, title, answer["supplier"], frozenset({key.warehouse}), heading, line.vendor.id)
        return draft, Line(key, quantity, in_words, arrival, cells)

    def _transfer(self, key: Key, product: Product, answer: Answer, arrival: date) -> tuple[Draft, Line] | str:
        number, quantity = answer["source"]["warehouse"], answer["quantity"]
        if number not in self.company.warehouses:
            return "The warehouse that supplies it has been archived since the plan was made."
        source, destination = self.company.warehouses[number], self.company.warehouses[key.warehouse]
        route = {"location_id/.id": source.stock_location, "location_dest_id/.id": destination.stock_location}
        cells = {
            "product_id/.id": key.product,
            "product_uom/.id": product.unit.id,
            "product_uom_qty": amount(quantity),
            **route,
        }
        draft = Draft(
            kind=TRANSFER,
            code=f"{number}_to_{key.warehouse}",
            title=f"Transfer from {source.code} to {destination.code}",
            supplier=None,
            warehouses=frozenset({number, key.warehouse}),
            heading={"picking_type_id/.id": source.transfer_type, "scheduled_date": f"{arrival} 12:00:00", **route},
        )
        return draft, Line(key, quantity, f"{amount(quantity)} {product.unit.name}", arrival, cells)
