"""Moves customers' orders to the items whose forecast they consume, so that none counts on top of a forecast."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

from app.odoo.company import Key
from app.odoo.items import Item
from app.odoo.routes import Way

ByDay = defaultdict[date, float]


def with_orders_as_sold(items: list[Item]) -> list[Item]:
    by_key = {item.key: item for item in items}
    orders, committed = ({item.key: ByDay(float) for item in items} for _ in range(2))
    for item in items:
        for day, quantity in item.position.customer_orders if item.supply.is_stocked else ():
            orders[item.key][day] += quantity
        for day, quantity in item.position.committed:
            committed[item.key][day] += quantity

    def release_sources(item: Item, day: date, quantity: float) -> None:
        """From the commitments nearest to the order's day, as its own are among those."""
        for key, each in item.sources.items():
            left = quantity * each
            for due in sorted(committed[key], key=lambda due: abs(due - day)):
                taken = min(left, committed[key][due])
                committed[key][due] -= taken
                left -= taken
            if not by_key[key].supply.is_stocked:
                release_sources(by_key[key], day, quantity * each - left)

    for item in (one for one in items if one.sources and not one.supply.is_stocked):
        if item.supply.way is Way.PICKED:
            _gather_kits(item, orders)
            continue
        # Each order has set off its own supply. While that is open, it has committed the sources' stock.
        unsupplied = item.position.on_order
        for day, ordered in sorted(item.position.customer_orders, reverse=True):
            quantity = min(ordered, unsupplied)
            unsupplied -= quantity
            orders[item.key][day] += quantity
            release_sources(item, day, quantity)

    def moved(item: Item) -> Item:
        own, kept = sorted(orders[item.key].items()), sorted(committed[item.key].items())
        return replace(item, position=replace(item.position, customer_orders=own, committed=kept))

    return [moved(item) for item in items]


def _gather_kits(kit: Item, orders: dict[Key, ByDay]) -> None:
    """Odoo books a kit's order on its parts. As far as those make up whole kits, they are the kit's."""
    for day in list(orders[next(iter(kit.sources))]):
        count = int(min(orders[part][day] / each for part, each in kit.sources.items()))
        orders[kit.key][day] += count
        for part, each in kit.sources.items():
            orders[part][day] -= count * each
