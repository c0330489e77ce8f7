"""Past purchase orders, from which Fractile learns lead times."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import polars as pl

from app.odoo.catalogue import Catalogue, supplier_name
from app.odoo.company import Company
from app.odoo.odoo_api import Odoo

SCHEMA = pl.Schema({"supplier": pl.String(), "ordered": pl.Date(), "received": pl.Date()})
FEWEST_RECEIPTS = 5


@dataclass(frozen=True)
class Receipts:
    rows: pl.DataFrame
    """Empty until some order has arrived."""
    well_known: set[str]
    """The suppliers with enough receipts to overrule the lead time in their price list."""


def read_receipts(odoo: Odoo, company: Company, catalogue: Catalogue, since: date) -> Receipts:
    domain = [
        ("state", "=", "purchase"),
        ("date_approve", ">=", f"{since} 00:00:00"),
        ("picking_type_id", "in", [warehouse.receipt_type for warehouse in company.warehouses.values()]),
        ("partner_id", "in", list(catalogue.vendor_names)),
        # An order of services, or one whose receipt was cancelled, would look open for ever.
        ("receipt_status", "!=", False),
    ]
    rows = []
    for order in odoo.read("purchase.order", domain, ["partner_id", "date_approve", "effective_date"]):
        supplier = supplier_name(catalogue.vendor_names[order["partner_id"]], order["partner_id"])
        received = company.day_of(order["effective_date"]) if order["effective_date"] else None
        rows.append((supplier, company.day_of(order["date_approve"]), received))
    arrived = {row for row in rows if row[2] and row[1] <= row[2] <= company.today}
    counts = Counter(supplier for supplier, _, _ in arrived)
    return Receipts(
        pl.DataFrame(rows if arrived else [], schema=SCHEMA, orient="row"),
        {supplier for supplier, count in counts.items() if count >= FEWEST_RECEIPTS},
    )
