"""Odoo's vendors as Fractile's suppliers, with the terms that Odoo lacks from a dataset of the buyer's.

A minimum or an order cost holds for each purchase order, and each warehouse gets its own. So a vendor with such terms
is one supplier for each warehouse that it delivers to.
"""

import json
from collections import defaultdict
from dataclasses import dataclass
from difflib import get_close_matches
from statistics import median_low
from typing import Any

import polars as pl

from app.errors import Invalid, listing
from app.odoo.catalogue import Catalogue
from app.odoo.company import Company, Warehouse
from app.odoo.fractile_api import Fractile, Row
from app.odoo.items import Item
from app.odoo.options import Options
from app.odoo.receipts import Receipts
from app.odoo.report import Warnings
from app.odoo.vendors import Vendor, spelling

NAME_COLUMNS = ("supplier", "vendor")
FROM_ODOO = ("leadtime", "leadtimedays")
RECEIPTS = pl.Schema({"supplier": pl.String(), "ordered": pl.Date(), "received": pl.Date()})
CLOSE = 0.7
"""How alike a name that matches no vendor must be to one, to be taken for a slip."""


@dataclass(frozen=True)
class Suppliers:
    names: dict[tuple[Vendor, int], str]
    """By vendor and warehouse."""
    learned: set[int]
    """The vendors whose lead times come from their receipts."""
    in_doubt: dict[Vendor, str]
    """Why a vendor's terms are not known."""
    datasets: dict[str, str]
    """As a request names them."""


def names_for(vendor: Vendor, warehouse: Warehouse) -> tuple[str, str]:
    """As one supplier, and as that of one warehouse."""
    return vendor.label, f"{vendor.label} to {warehouse.code}"


def upload_suppliers(
    fractile: Fractile,
    items: list[Item],
    company: Company,
    catalogue: Catalogue,
    receipts: Receipts,
    options: Options,
    warnings: Warnings,
) -> Suppliers:
    terms, in_doubt = _by_vendor(_buyers_rows(fractile, options), catalogue, warnings)
    stated: dict[Vendor, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for item in items:
        for offer in item.offers:
            days = stated[offer.line.vendor][item.key.warehouse]
            if offer is item.usual_offer:
                days.append(item.lead_time(company))
    learned = receipts.well_known if options.learn_lead_times else set()

    names: dict[tuple[Vendor, int], str] = {}
    rows, orders = [], []
    for vendor, by_warehouse in stated.items():
        is_split = vendor in terms and len(by_warehouse) > 1
        own = {(vendor, one): names_for(vendor, company.warehouses[one])[is_split] for one in by_warehouse}
        # Each offer has its own lead time. With one on the supplier too, Fractile warns if the receipts dispute it.
        lead_times = [day for days in by_warehouse.values() for day in days]
        usual = median_low(lead_times) if lead_times and vendor.id not in learned else None
        for name in dict.fromkeys(own.values()):
            rows += [{"supplier": name, "lead_time_days": usual or None} | row for row in terms.get(vendor, [{}])]
            orders += [(name, *order) for order in receipts.orders.get(vendor.id, ())]
        names |= own

    datasets = {}
    if rows:
        warnings.extend(fractile.upload(options.terms_dataset, pl.DataFrame(rows, infer_schema_length=None)))
        datasets["suppliers"] = options.terms_dataset
    if any(received for _, _, received in orders):
        warnings.extend(fractile.upload(options.receipts_dataset, pl.DataFrame(orders, RECEIPTS, orient="row")))
        datasets["receipts"] = options.receipts_dataset
    return Suppliers(names, learned, in_doubt, datasets)


def _buyers_rows(fractile: Fractile, options: Options) -> list[tuple[str, Row]]:
    """Each row's name, and its terms."""
    name = options.suppliers or f"{options.model}-suppliers"
    if name == options.terms_dataset:
        raise Invalid("name_taken", f"The connector writes dataset {name!r} itself. Give yours another name.")
    if options.suppliers is None and fractile.find(f"/v1/datasets/{name}") is None:
        return []
    rows = json.loads(fractile.rows(name).write_json())
    plain = {column: spelling(column).replace("_", "") for column in (rows[0] if rows else ())}
    named_by = [column for column, own in plain.items() if own in NAME_COLUMNS]
    if rows and len(named_by) != 1:
        detail = f"Dataset {name!r} needs one column `supplier`, with the vendors' names. It has {listing(plain, 10)}."
        raise Invalid("unknown_column", detail)
    kept = [column for column, own in plain.items() if own not in (*NAME_COLUMNS, *FROM_ODOO)]
    return [(str(row[named_by[0]] or ""), {column: row[column] for column in kept}) for row in rows]


def _by_vendor(
    rows: list[tuple[str, Row]], catalogue: Catalogue, warnings: Warnings
) -> tuple[dict[Vendor, list[dict[str, Any]]], dict[Vendor, str]]:
    vendors = catalogue.vendors.values()
    known = {spelling(name): one for one in vendors for name in (one.label, f"{one.name} #{one.id}")}
    terms, strangers = defaultdict(list), []
    for name, row in rows:
        if vendor := known.get(spelling(name)):
            terms[vendor].append(row)
        else:
            strangers.append(name)
            warnings.add(
                "unknown_vendor", "No vendor in Odoo's price lists has this name, so its terms are unused.", name
            )
    in_doubt = {}
    for name in filter(None, strangers):
        for vendor in (one for one in vendors if one not in terms and _resemble(spelling(name), spelling(one.name))):
            in_doubt[vendor] = (
                f"Your suppliers have terms for {name!r}, which may be {vendor.label!r}. Correct that name."
            )
    return dict(terms), in_doubt


def _resemble(one: str, other: str) -> bool:
    """
    >>> _resemble("acmeltd", "acme"), _resemble("acne", "acme"), _resemble("farm", "acme")
    (True, True, False)
    """
    return bool(other) and (
        one.startswith(other) or other.startswith(one) or bool(get_close_matches(one, [other], cutoff=CLOSE))
    )
