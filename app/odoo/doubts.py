"""What a buyer should know of Odoo's data, though it holds no order."""

from collections.abc import Mapping

from app.errors import counted
from app.odoo.catalogue import Catalogue
from app.odoo.company import Company, Key
from app.odoo.items import Item
from app.odoo.positions import Position, total
from app.odoo.report import Warnings, amount
from app.odoo.sales import History

STALE_ORDER_DAYS = 30


def warn_of_items(items: list[Item], company: Company, history: History, warnings: Warnings) -> None:
    parts = {source for item in items for source in item.sources if source.product != item.key.product}
    for item in items:
        position = item.position
        if days := history.sold_out.get(item.key):
            detail = f"No stock for {counted(days, 'day')}. Demand is taken to go on: archive it if it is discontinued."
            warnings.add("sold_out", detail, item.name)
        if position.on_hand < 0 and item.supply.is_stocked:
            detail = f"Odoo shows {amount(position.on_hand)} on hand. Count it, or enter the missing receipt."
            warnings.add("negative_stock", detail, item.name)
        if position.expired:
            warnings.add(
                "expired_stock", f"{amount(position.expired)} are past their date, and do not count.", item.name
            )
        if stale := total([due for due in position.backlog if (company.today - due[0]).days > STALE_ORDER_DAYS]):
            detail = f"{amount(stale)} to deliver are over {STALE_ORDER_DAYS} days late. Cancel what will not go out."
            warnings.add("stale_customer_order", detail, item.name)
        if item.key in history.consumed and item.key not in parts:
            detail = "Production uses it for nothing that is planned here, and that use is not forecast."
            warnings.add("used_in_production", detail, item.product.name)
        if (offer := item.usual_offer) and offer.line.agreement:
            others = [one.days for one in item.product.lines if one.vendor == offer.line.vendor]
            if max(others) > offer.line.days:
                detail = (
                    f"The line of {offer.line.agreement.name} in its vendor list has a lead time of "
                    f"{counted(offer.line.days, 'day')}, and that vendor's other lines up to {max(others)}. Check it."
                )
                warnings.add("agreement_lead_time", detail, item.product.name)


def warn_of_the_rest(
    planned: set[Key],
    warehouses: set[int],
    company: Company,
    catalogue: Catalogue,
    history: History,
    positions: Mapping[Key, Position],
    warnings: Warnings,
) -> None:
    known = planned | history.sold
    for key, position in sorted(positions.items()):
        missing = position.promised - position.on_hand - position.on_order
        is_awaited = missing > 0 and (position.customer_orders or position.backlog)
        if is_awaited and key not in known and key.warehouse in warehouses and key.product in catalogue.products:
            detail = f"Customers wait for {amount(missing)} more than it has. It has not sold there, so buy it by hand."
            warnings.add("ordered_but_never_sold", detail, catalogue.name_of(key, company))
    known_products = {key.product for key in known}
    for number, product in catalogue.products.items():
        if number not in known_products and product.lines and product.can_be_bought and not product.kit:
            warnings.add("no_sales", "Left out, with no sale in a finished week to forecast from.", product.name)
        if number in history.sold_elsewhere:
            detail = "Some of its sales are not counted, as their location is in no warehouse."
            warnings.add("sales_left_out", detail, product.name)
