"""Which products are planned in which warehouses, what each draws on, and why others are held or left out."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from app.odoo.bills import Bill
from app.odoo.catalogue import Catalogue, Product
from app.odoo.company import Company, Key
from app.odoo.existing_rules import ExistingRule
from app.odoo.offers import Offer, offers_of
from app.odoo.positions import Position
from app.odoo.report import Warnings
from app.odoo.routes import Routes, Supply, Way
from app.odoo.units import Unit

MOST_TIERS, MOST_PARTS = 10, 500
LONGEST_LEAD_TIME_DAYS = 365
OF_THE_PRODUCT = ("not_purchased", "no_vendor", "units_unrelated", "lead_time_too_long")
"""These causes are the same in every warehouse."""


class Hold(NamedTuple):
    code: str
    detail: str


@dataclass(frozen=True)
class Item:
    key: Key
    name: str
    product: Product
    supply: Supply
    position: Position
    rules: list[ExistingRule]
    multiple: Unit | None
    """What its reordering rule rounds to."""
    sources: dict[Key, float] = field(default_factory=dict)
    """How much of each a unit takes."""
    tier: int = 0
    """The most links from it up to an item that draws on none."""
    offers: list[Offer] = field(default_factory=list)
    hold: Hold | None = None

    @property
    def pack(self) -> Unit:
        """Of one that is not bought."""
        own = self.product.unit
        return self.multiple if self.multiple and self.multiple.is_multiple_of(own) else own

    @property
    def bill(self) -> Bill | None:
        """What it is picked from, or made by: its rule's bill, or else the first that suits its warehouse."""
        if self.supply.way is not Way.MADE:
            return self.product.kit if self.supply.way is Way.PICKED else None
        chosen = {rule.bill for rule in self.rules if rule.active}
        return min(
            self.product.bills,
            key=lambda bill: (bill.id not in chosen, bill.operation not in (None, self.supply.operation)),
            default=None,
        )

    def lead_time(self, company: Company, offer: Offer | None = None) -> int:
        """In days. By default that of its usual offer."""
        if offer := offer or self.usual_offer:
            return self.supply.days + company.days_to_purchase + offer.line.days
        bill = self.bill if self.supply.way is Way.MADE else None
        return max(self.supply.days + (bill.days if bill else 0), 0)

    @property
    def usual_offer(self) -> Offer | None:
        """The one that a small order gets."""
        return min(self.offers, key=lambda one: max(one.from_quantity / one.line.size, 1), default=None)

    def held(self, code: str, detail: str) -> "Item":
        """The first cause stands."""
        return replace(self, hold=self.hold or Hold(code, detail))


@dataclass
class Selection:
    """It follows each item that sells up to what is bought."""

    company: Company
    catalogue: Catalogue
    routes: Routes
    positions: Mapping[Key, Position]
    rules: Mapping[Key, list[ExistingRule]]
    warnings: Warnings
    _found: dict[Key, Item | None] = field(default_factory=dict)

    def items(self, sold: set[Key], warehouses: set[int]) -> list[Item]:
        """Those of the `warehouses`, and all that are linked to them. Each comes after its sources.

        An item that neither sells nor is drawn on is never sent, as Fractile would take it for a typical new item.
        """
        for key in sorted(sold):
            self._item(key, ())
        items = [item for item in self._found.values() if item]
        shipped_to = {item.key.warehouse for item in items if item.supply.way is Way.SHIPPED}
        self.routes.warn_of_idle_resupply(shipped_to, self.warnings)
        neighbours = defaultdict(set)
        for item in items:
            for source in item.sources:
                neighbours[source].add(item.key)
                neighbours[item.key].add(source)
        chosen = reached = {item.key for item in items if item.key.warehouse in warehouses}
        while reached := {other for key in reached for other in neighbours[key]} - chosen:
            chosen = chosen | reached
        return [item for item in items if item.key in chosen and (item.key in sold or neighbours[item.key])]

    def _item(self, key: Key, receivers: tuple[Key, ...]) -> Item | None:
        """None for one that takes no stock, here or at any source."""
        if key not in self._found and key.product in self.catalogue.products:
            self._found[key] = self._supplied(self._bare(key), (*receivers, key))
        return self._found.get(key)

    def _bare(self, key: Key) -> Item:
        product, rules = self.catalogue.products[key.product], self.rules.get(key, [])
        active = [rule for rule in rules if rule.active]
        route = next((rule.route for rule in active if rule.route and not rule.is_placeholder), None)
        multiple = next((self.catalogue.units[rule.multiple] for rule in active if rule.multiple), None)
        supply, name = self.routes.supply_of(product, key.warehouse, route), self.catalogue.name_of(key, self.company)
        return Item(key, name, product, supply, self.positions.get(key, Position()), rules, multiple)

    def _supplied(self, item: Item, path: tuple[Key, ...]) -> Item | None:
        supply, wanted = item.supply, _sources(item)
        if not wanted.keys().isdisjoint(path):
            return item.held("route_cycle", "Its routes lead in a circle. Give one of its warehouses another.")
        sources = [source for key in wanted if (source := self._item(key, path))]
        tier = max((source.tier + 1 for source in sources), default=0)
        if tier > MOST_TIERS or len(sources) > MOST_PARTS:
            detail = f"It has over {MOST_PARTS} parts or {MOST_TIERS} stages, so its parts are not bought for it."
            return replace(item, supply=replace(supply, is_stocked=True)).held("too_deep", detail)
        linked = replace(item, sources={source.key: wanted[source.key] for source in sources}, tier=tier)
        if not supply.is_stocked:
            if not sources:
                self._warn_of_leaving_out(item)
            return linked if sources else None
        if supply.way is Way.BOUGHT:
            return _with_offers(item)
        if supply.way is Way.SHIPPED and not (sources and sources[0].supply.is_stocked):
            return item.held("source_not_stocked", "The warehouse that supplies it keeps no stock of it.")
        if supply.way is Way.MADE and item.bill is None:
            return item.held("no_bill", "Its route manufactures it, and it has no bill of materials. Give it one.")
        if supply.way is Way.UNKNOWN and supply.route:
            detail = f"Its route {supply.route!r} neither buys it, makes it nor ships it from one of your warehouses."
            return item.held("route_unknown", detail)
        if supply.way is Way.UNKNOWN:
            return item.held("no_route", "No route supplies it here. Give it, or the warehouse, one that does.")
        return linked

    def _warn_of_leaving_out(self, item: Item) -> None:
        if item.supply.way is Way.DROP_SHIPPED:
            self.warnings.add("drop_shipped", "Left out, as its vendor delivers it to the customer.", item.product.name)
        elif item.product.is_storable:
            detail = "Left out, as Odoo supplies each sale on its own, and would not take it from stock."
            self.warnings.add("supplied_on_order", detail, item.name)


def _sources(item: Item) -> dict[Key, float]:
    supply, bill = item.supply, item.bill
    if supply.source is not None:
        return {Key(item.key.product, supply.source): 1}
    return {Key(part, item.key.warehouse): each for part, each in (bill.parts if bill else {}).items()}


def _with_offers(item: Item) -> Item:
    product = item.product
    chosen = {rule.vendor_line for rule in item.rules if rule.active}
    vendors = {line.vendor for line in product.lines if line.id in chosen}
    lines = [line for line in product.lines if not vendors or line.vendor in vendors]
    if not product.can_be_bought:
        return item.held("not_purchased", "It is not marked for purchase.")
    if not lines:
        return item.held("no_vendor", "Give it a vendor whose price is valid today.")
    first = lines[0]
    if first.unit.reference != product.unit.reference:
        return item.held("units_unrelated", f"The vendor's {first.unit.name} do not convert to {product.unit.name}.")
    if first.days > LONGEST_LEAD_TIME_DAYS:
        return item.held("lead_time_too_long", f"Its lead time of {first.days} days is over a year.")
    usable = [
        one for one in lines if one.unit.reference == product.unit.reference and one.days <= LONGEST_LEAD_TIME_DAYS
    ]
    return replace(item, offers=offers_of(usable, item.multiple))
