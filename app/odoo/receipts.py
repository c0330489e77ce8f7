"""Past purchase orders, from which Fractile learns lead times."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta

from app.odoo.catalogue import Catalogue
from app.odoo.company import Company
from app.odoo.odoo_api import Odoo

FEWEST_RECEIPTS = 5


@dataclass(frozen=True)
class Receipts:
    orders: dict[int, list[tuple[date, date | None]]]
    """By vendor: when each was drafted, and when it came. Empty until some order has."""
    well_known: set[int]
    """The vendors with enough receipts to overrule the lead time in their price list."""


def read_receipts(odoo: Odoo, company: Company, catalogue: Catalogue, since: date) -> Receipts:
    """An order is taken to have been drafted the company's days to purchase before it was confirmed."""
    domain = [
        ("state", "=", "purchase"),
        ("date_approve", ">=", f"{since} 00:00:00"),
        ("picking_type_id", "in", [warehouse.receipt_type for warehouse in company.warehouses.values()]),
        ("partner_id", "in", list(catalogue.vendors)),
        # An order of services, or one whose receipt was cancelled, would look open for ever.
        ("receipt_status", "!=", False),
    ]
    orders, arrived = defaultdict(list), defaultdict(set)
    for order in odoo.read("purchase.order", domain, ["partner_id", "date_approve", "effective_date"]):
        drafted = company.day_of(order["date_approve"]) - timedelta(company.days_to_purchase)
        received = company.day_of(order["effective_date"]) if order["effective_date"] else None
        orders[order["partner_id"]].append((drafted, received))
        if received and drafted <= received <= company.today:
            arrived[order["partner_id"]].add((drafted, received))
    well_known = {vendor for vendor, own in arrived.items() if len(own) >= FEWEST_RECEIPTS}
    return Receipts(dict(orders) if arrived else {}, well_known)
