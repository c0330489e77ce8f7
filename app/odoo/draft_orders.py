"""Pushes a decision as draft purchase orders. It only ever creates: no order is changed, confirmed or deleted."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from app.errors import Invalid, counted
from app.odoo.company import Company
from app.odoo.deciding import Answer
from app.odoo.items import Item
from app.odoo.odoo_api import Odoo
from app.odoo.report import Warnings, amount, say, table

MODEL = "purchase.order"
VENDOR_DEFAULTS = ("fiscal_position_id", "payment_term_id")


class Heading(NamedTuple):
    """What the lines of one order share."""

    warehouse: int
    vendor: int
    currency: int


@dataclass(frozen=True)
class Line:
    item: Item
    quantity: float
    """In the product's own unit."""
    arrival: date

    @property
    def in_vendor_units(self) -> str:
        return amount(self.quantity / self.item.product.size_of(self.item.offer.unit))

    def cells(self) -> dict[str, object]:
        """Left to itself, Odoo's API prices a line at the vendor's smallest quantity, and with no discount."""
        price = self.item.offer.price_for(self.quantity)
        return {
            "product_id/.id": self.item.key.product,
            "product_uom_id/.id": self.item.offer.unit.id,
            "product_qty": self.in_vendor_units,
            "price_unit": price.listed,
            "discount": price.discount,
            "date_planned": f"{self.arrival} 12:00:00",
        }


def push_orders(
    odoo: Odoo, company: Company, items: list[Item], answers: list[Answer], warnings: Warnings, *, write: bool
) -> None:
    orders = defaultdict(list)
    for item, answer in zip(items, answers, strict=True):
        if any(rule.active and rule.is_automatic for rule in item.rules):
            detail = "A reordering rule buys it too. Each counts the other's drafts, so the higher level wins."
            warnings.add("has_rule", detail, item.name)
        if answer["quantity"] > 0:
            line = Line(item, answer["quantity"], date.fromisoformat(answer["arrival_date"]))
            orders[Heading(item.key.warehouse, item.offer.vendor, item.offer.currency)].append(line)

    recent = _recent_orders(odoo, company)
    made = 0
    for heading, lines in sorted(orders.items()):
        title = f"{lines[0].item.offer.vendor_name} to {company.warehouses[heading.warehouse].code}"
        if earlier := recent.get(_external_id(company, heading)):
            for line in lines:
                detail = f"{line.in_vendor_units} {line.item.offer.unit.name} are not added to today's order {earlier}."
                warnings.add("ordered_today", detail, line.item.name)
            continue
        say(f"\n{title}: {_create(odoo, company, heading, lines)}" if write else f"\n{title}")
        _show(lines)
        made += 1
    if not made:
        say("\nNothing to order.")
    elif write:
        say(f"\nWrote {counted(made, 'draft order')}.")
    else:
        say(f"\nNothing was written to Odoo. Add --write to create {counted(made, 'draft order')}.")


def _external_id(company: Company, heading: Heading) -> str:
    """A heading gets one order a day."""
    return f"__import__.fractile_{company.today:%Y%m%d}_{heading.warehouse}_{heading.vendor}_{heading.currency}"


def _recent_orders(odoo: Odoo, company: Company) -> dict[str, str]:
    """Their names by external id. All states count, so that a run does not undo a buyer's cut or cancellation."""
    recent = [("create_date", ">=", f"{company.today - timedelta(1)} 00:00:00")]
    names = {order["id"]: order["name"] for order in odoo.read(MODEL, recent, ["name"])}
    records = odoo.call(MODEL, "get_metadata", ids=list(names)) if names else []
    return {entry["xmlid"]: names[record["id"]] for record in records for entry in record["xmlids"]}


def _create(odoo: Odoo, company: Company, heading: Heading, lines: list[Line]) -> str:
    """Creates an order with all its lines in one transaction, and returns its name. Odoo fills in the taxes.

    It goes through the importer, whose external id is unique in Odoo's database. With `noupdate`, an order that has
    the id is left as it is. So neither a retry, nor a killed run's request that is still under way, can double it.
    """
    external_id = _external_id(company, heading)
    order = {
        "id": external_id,
        "origin": f"Fractile {company.today}",
        "company_id/.id": company.id,
        "partner_id/.id": heading.vendor,
        "picking_type_id/.id": company.warehouses[heading.warehouse].receipt_type,
        "currency_id/.id": heading.currency,
        **_vendor_defaults(odoo, company, heading.vendor),
    }
    fields = [*order, *(f"order_line/{field}" for field in lines[0].cells())]
    rows: list[list[str]] = []
    for line in lines:
        heading_cells = [""] * len(order) if rows else order.values()
        rows.append([str(cell) for cell in (*heading_cells, *line.cells().values())])
    importer = odoo.with_context(mode="update", noupdate=True)
    result = importer.call(MODEL, "load", fields=fields, data=rows)
    if result["ids"]:
        return str(odoo.read(MODEL, [("id", "in", result["ids"])], ["name"])[0]["name"])
    if rival := _recent_orders(odoo, company).get(external_id):
        return rival
    reason = odoo.endpoint.quote(" ".join(message["message"] for message in result["messages"]))
    raise Invalid("odoo_refused", f"Odoo refused the order to {lines[0].item.offer.vendor_name!r}. {reason}")


def _vendor_defaults(odoo: Odoo, company: Company, vendor: int) -> dict[str, int]:
    """What Odoo's form fills in when a vendor is chosen, and its API does not."""
    values = {"partner_id": vendor, "company_id": company.id}
    fields: dict[str, object] = {field: {} for field in (*values, *VENDOR_DEFAULTS)}
    filled = odoo.call(MODEL, "onchange", values=values, field_names=["partner_id"], fields_spec=fields)["value"]
    return {f"{field}/.id": filled[field] for field in VENDOR_DEFAULTS if filled.get(field)}


def _show(lines: list[Line]) -> None:
    rows = [["Product", "Order", "On hand", "On order", "Promised", "Arrives"]]
    for line in lines:
        product, unit, position = line.item.product, line.item.offer.unit, line.item.position
        ordered = f"{amount(line.quantity)} {product.unit.name}"
        if unit != product.unit:
            ordered += f" ({line.in_vendor_units} × {unit.name})"
        figures = map(amount, (position.on_hand, position.on_order, position.promised))
        rows.append([product.name, ordered, *figures, str(line.arrival)])
    table(rows)
