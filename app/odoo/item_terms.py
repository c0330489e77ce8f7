"""Odoo's items in the terms of a replenishment request."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from app.odoo.catalogue import Catalogue
from app.odoo.company import Company
from app.odoo.items import Item
from app.odoo.offers import Offer
from app.odoo.options import Options
from app.odoo.positions import Due, total
from app.odoo.promises import with_orders_as_sold
from app.odoo.routes import Way
from app.odoo.suppliers import Suppliers

Terms = dict[str, Any]

MOST_BATCHES = 200
NEVER = timedelta(36_500)
CYCLES_OF_LIFE = 2
"""Linked stock counts as if it kept where a delivery lasts so many times the days that an order has to cover."""


@dataclass(frozen=True)
class Translation:
    company: Company
    catalogue: Catalogue
    suppliers: Suppliers
    options: Options

    def request(self, items: list[Item]) -> Terms:
        company, options, currencies = self.company, self.options, self.catalogue.currencies
        linked = {key for item in items if item.sources for key in (item.key, *item.sources)}
        return {
            "today": str(company.today),
            "service_level": options.service_level,
            "review_days": options.review_days,
            "holding_rate": options.holding_rate,
            "unmet_demand": "lost" if options.lost_sales else "backorder",
            "currency": currencies[company.currency].name,
            "exchange_rates": {one.name: one.worth for one in currencies.values() if one.id != company.currency},
            "hold_refused": True,
            "labels": {
                "product": {str(item.key.product): item.product.name for item in items},
                "warehouse": {str(number): one.code for number, one in company.warehouses.items()},
            },
            **self.suppliers.datasets,
            "items": [self._item(item, is_linked=item.key in linked) for item in with_orders_as_sold(items)],
        }

    def _item(self, item: Item, *, is_linked: bool) -> Terms:
        product, position = item.product, item.position
        terms: Terms = {"key": item.key._asdict(), "description": product.name}
        terms["customer_orders"] = _dated(position.customer_orders)
        parts = [{"key": source._asdict(), "quantity": each} for source, each in item.sources.items()]
        if not item.supply.is_stocked and parts:
            return terms | {"stocked": False, "components": parts}

        terms |= {"open_orders": _dated(position.incoming), **product.measures}
        lead_time = max(
            [item.lead_time(self.company, offer) for offer in item.offers] or [item.lead_time(self.company)]
        )
        free = position.free(self.company.today + timedelta(lead_time + self.options.review_days))
        if is_linked or not product.expires:
            terms["on_hand"] = free
            item = self._held_if_it_expires(item)
        else:
            terms |= self._fresh(item, free)
        for offer in item.offers:
            if doubt := self.suppliers.in_doubt.get(offer.line.vendor):
                item = item.held("vendor_unclear", doubt)
        if item.hold:
            terms["held"] = item.hold._asdict()
        if item.offers:
            return terms | {"offers": [self._offer(item, offer, is_linked=is_linked) for offer in item.offers]}

        batch = item.bill.batch if item.bill else None
        terms |= {"lead_time_days": lead_time, "pack_size": batch or item.pack.step_in(product.unit)}
        if product.cost > 0:
            terms["unit_cost"] = product.cost
        if parts:
            terms |= {"source": parts[0]["key"]} if item.supply.way is Way.SHIPPED else {"components": parts}
        return terms

    def _offer(self, item: Item, offer: Offer, *, is_linked: bool) -> Terms:
        line, pack_size = offer.line, offer.pack.step_in(item.product.unit)
        terms: Terms = {
            "supplier": self.suppliers.names[line.vendor, item.key.warehouse],
            "priority": offer.priority,
            "currency": line.currency.name,
            "pack_size": pack_size,
            "min_order": line.minimum,
        }
        if offer.from_quantity > (1 if len(item.offers) > 1 else pack_size):
            terms["from_quantity"] = offer.from_quantity
        if line.vendor.id not in self.suppliers.learned:
            terms["lead_time_days"] = item.lead_time(self.company, offer)
        if line.unit_cost > 0:
            terms["unit_cost"] = line.unit_cost
        # A larger lot is weighed against its waste only where the shelf life is followed.
        if offer.breaks and not (is_linked and item.product.expires):
            terms["price_breaks"] = [{"quantity": one.minimum, "unit_cost": one.unit_cost} for one in offer.breaks]
        return terms

    def _fresh(self, item: Item, free: float) -> Terms:
        """What is promised takes the oldest lots. Stock without a date counts as new, and none as newer."""
        position, life = item.position, item.product.shelf_life_days
        terms: Terms = {"shelf_life_days": life} if life else {}
        if free <= 0:
            return terms | {"on_hand": free}
        by_day: dict[date, float] = {}
        newest = self.company.today + (timedelta(life - 1) if life else NEVER)
        for day, quantity in [*position.lots, (newest, position.on_hand - position.expired - total(position.lots))]:
            by_day[min(day, newest)] = by_day.get(min(day, newest), 0) + max(quantity, 0)
        left, batches = free, list[Terms]()
        for day in sorted(by_day, reverse=True):
            if (quantity := round(min(by_day[day], left), 6)) > 0:
                batches.append({"expires": str(day), "quantity": quantity})
                left -= quantity
        # Beyond what a request takes, the youngest lots count with the oldest of them.
        while len(batches) > MOST_BATCHES:
            youngest = batches.pop(0)
            batches[0]["quantity"] += youngest["quantity"]
        return terms | {"batches": batches}

    def _held_if_it_expires(self, item: Item) -> Item:
        """Fractile follows no ages from a source to its receivers."""
        days, life = item.lead_time(self.company) + self.options.review_days, item.product.shelf_life_days
        remedy = "Ages are not followed between warehouses or into kits, so decide this line by hand."
        if life and life < CYCLES_OF_LIFE * days:
            return item.held("not_in_a_network", f"It keeps for only {life} days. {remedy}")
        if soon := [day for day, _ in item.position.lots if (day - self.company.today).days < days]:
            return item.held("not_in_a_network", f"A lot can be sold only until {min(soon)}. {remedy}")
        return item


def _dated(due: Due) -> list[Terms]:
    return [{"date": str(day), "quantity": round(quantity, 6)} for day, quantity in due if round(quantity, 6) > 0]
