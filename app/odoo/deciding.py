"""Puts the items to Fractile as one replenishment request."""

from collections import defaultdict
from statistics import median_low
from typing import Any

from app.errors import Invalid
from app.odoo.company import Company
from app.odoo.fractile_api import Fractile
from app.odoo.items import Item
from app.odoo.options import Options
from app.odoo.positions import Due
from app.odoo.receipts import Receipts
from app.odoo.report import Warnings, amount, progress
from app.odoo.training import ensure_trained, horizon_for

Answer = dict[str, Any]

LONGEST_HORIZON = 104
HINTS = {"lead_time_disputed": " Here, correct the vendor's lead time in Odoo, or add --learn-lead-times."}


def replenishment_request(items: list[Item], company: Company, receipts: Receipts, options: Options) -> dict[str, Any]:
    learned = receipts.well_known if options.learn_lead_times else set()
    stated = defaultdict(list)
    for item in items:
        stated[item.offer.supplier].append(item.offer.lead_time_days)
    request = {
        "today": str(company.today),
        "service_level": options.service_level,
        "review_days": options.review_days,
        "unmet_demand": "lost" if options.lost_sales else "backorder",
        # Each item has its own lead time. With one on the supplier too, Fractile warns if the receipts dispute it.
        "suppliers": {
            supplier: {} if supplier in learned else {"lead_time_days": median_low(days)}
            for supplier, days in stated.items()
        },
        "items": [_terms(item, company, options, has_lead_time=item.offer.supplier not in learned) for item in items],
    }
    if len(receipts.rows):
        request["receipts"] = options.receipts_dataset
    return request


def decide(
    fractile: Fractile, items: list[Item], request: dict[str, Any], options: Options, warnings: Warnings
) -> list[Answer]:
    """Trains first where that is needed. The answers are in the order of the items."""
    name, dataset = options.model, options.sales_dataset
    longest = max(terms.get("lead_time_days", 0) for terms in request["items"])
    horizon = ensure_trained(fractile, name, dataset, horizon_for(longest + options.review_days), force=options.retrain)
    while True:
        progress(f"Deciding for {len(items):,} items.")
        try:
            reply = fractile.post(f"/v1/models/{name}/replenishment", request).json()
            break
        except Invalid as problem:
            # How far a learned lead time reaches is known only to the server.
            if problem.code != "beyond_horizon" or horizon >= LONGEST_HORIZON:
                raise
            horizon = ensure_trained(fractile, name, dataset, min(2 * horizon, LONGEST_HORIZON))

    for notice in reply["warnings"]:
        warnings.add(notice["code"], notice["detail"] + HINTS.get(notice["code"], ""))
    for item, answer in zip(items, reply["items"], strict=True):
        warnings.extend(answer["warnings"], item.name)
        if answer["status"] == "short":
            missed = f"{amount(round(answer['shortfall'], 1))} {item.product.unit.name}"
            warnings.add("short", f"It will be about {missed} short before an order can arrive.", item.name)
    return list(reply["items"])


def _terms(item: Item, company: Company, options: Options, *, has_lead_time: bool) -> dict[str, Any]:
    position = item.position
    # A late delivery is the demand of a day that has passed, so it must not consume the forecast of the days to come.
    backlog = sum(quantity for day, quantity in position.customer_orders if day < company.today)
    first, *breaks = item.offer.prices
    terms = {
        "key": item.key._asdict(),
        "supplier": item.offer.supplier,
        "on_hand": round(position.on_hand - position.committed - backlog, 6),
        "open_orders": _dated(position.incoming),
        "customer_orders": _dated([due for due in position.customer_orders if due[0] >= company.today]),
        "pack_size": item.pack_size,
        "min_order": first.quantity,
    }
    if has_lead_time:
        terms["lead_time_days"] = item.offer.lead_time_days + company.days_to_purchase
    if first.unit_cost > 0:
        terms["unit_cost"] = first.unit_cost
    if breaks:
        terms["price_breaks"] = [{"quantity": price.quantity, "unit_cost": price.unit_cost} for price in breaks]
        terms["holding_rate"] = options.holding_rate
    return terms


def _dated(due: Due) -> list[dict[str, Any]]:
    return [{"date": str(day), "quantity": quantity} for day, quantity in due]
