"""Which products are decided for in which warehouses, and why the others are not."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose

from app.errors import counted
from app.odoo.catalogue import Catalogue, Offer, Product, Unit
from app.odoo.company import Company, Key
from app.odoo.existing_rules import ExistingRule
from app.odoo.positions import Position
from app.odoo.report import Warnings, amount
from app.odoo.sales import History

LONGEST_LEAD_TIME_DAYS = 365
STALE_ORDER_DAYS = 30


@dataclass(frozen=True)
class Item:
    key: Key
    name: str
    product: Product
    offer: Offer
    position: Position
    rules: list[ExistingRule]
    pack: Unit
    """The unit that orders are multiples of."""

    @property
    def pack_size(self) -> float:
        """In the product's own unit. A vendor's bag or drum comes whole, even of goods that are measured."""
        size = self.product.size_of(self.pack)
        return size if self.pack.counts_pieces or size > 1 else self.pack.precision


def select_items(
    company: Company,
    warehouses: set[int],
    catalogue: Catalogue,
    history: History,
    positions: Mapping[Key, Position],
    rules: Mapping[Key, list[ExistingRule]],
    warnings: Warnings,
) -> list[Item]:
    """An item with no sales is never sent, as Fractile would give it the forecast of a typical item."""
    items = []
    for key in sorted(history.sold | positions.keys()):
        if key.product not in catalogue.products or key.warehouse not in warehouses:
            continue
        product, position = catalogue.products[key.product], positions.get(key, Position())
        name = f"{product.name} at {company.warehouses[key.warehouse].code}"
        if key not in history.sold:
            _warn_if_uncovered(name, position, warnings)
        elif offer := _usable_offer(product, warnings):
            own_rules = rules.get(key, [])
            pack = _pack(offer, own_rules, catalogue)
            items.append(Item(key, name, product, offer, position, own_rules, pack))
            _warn_of_doubts(items[-1], company, history, warnings)

    sold_products = {key.product for key in history.sold}
    for number, product in catalogue.products.items():
        if number not in sold_products and product.offer and product.can_be_bought:
            warnings.add("no_sales", "Left out, with no sale in a finished week to forecast from.", product.name)
    return items


def _usable_offer(product: Product, warnings: Warnings) -> Offer | None:
    offer = product.offer
    if not product.can_be_bought:
        code, reason = "not_purchased", "as it is not marked for purchase."
    elif offer is None:
        code, reason = "no_vendor", "though it sells. Give it a vendor whose price is valid today."
    elif offer.unit.reference != product.unit.reference:
        code, reason = "units_unrelated", f"as the vendor's {offer.unit.name} do not convert to {product.unit.name}."
    elif offer.lead_time_days > LONGEST_LEAD_TIME_DAYS:
        code, reason = "lead_time_too_long", f"as its lead time of {offer.lead_time_days} days is over a year."
    else:
        return offer
    warnings.add(code, f"Left out, {reason}", product.name)
    return None


def _pack(offer: Offer, rules: list[ExistingRule], catalogue: Catalogue) -> Unit:
    """The vendor's unit, unless a rule asks for a multiple of it, such as a pallet."""
    for rule in rules:
        if rule.active and rule.multiple:
            unit = catalogue.units[rule.multiple]
            ratio = unit.factor / offer.unit.factor
            if unit.reference == offer.unit.reference and ratio > 1 and isclose(ratio, round(ratio)):
                return unit
    return offer.unit


def _warn_if_uncovered(name: str, position: Position, warnings: Warnings) -> None:
    missing = position.promised - position.on_hand - position.on_order
    if position.customer_orders and missing > 0:
        detail = f"Customers wait for {amount(missing)} more than it has. It has not sold there, so buy it by hand."
        warnings.add("ordered_but_never_sold", detail, name)


def _warn_of_doubts(item: Item, company: Company, history: History, warnings: Warnings) -> None:
    if days := history.sold_out.get(item.key):
        detail = f"No stock for {counted(days, 'day')}. Demand is taken to go on: archive it if it is discontinued."
        warnings.add("sold_out", detail, item.name)
    if item.position.on_hand < 0:
        detail = f"Odoo shows {amount(item.position.on_hand)} on hand. Count it, or enter the missing receipt."
        warnings.add("negative_stock", detail, item.name)
    stale = [
        quantity for day, quantity in item.position.customer_orders if (company.today - day).days > STALE_ORDER_DAYS
    ]
    if stale:
        detail = f"{amount(sum(stale))} to deliver are over {STALE_ORDER_DAYS} days late. Cancel what will not go out."
        warnings.add("stale_customer_order", detail, item.name)
