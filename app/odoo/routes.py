"""How Odoo's routes supply a product to a warehouse, and whether its sales are served from stock.

For a need at a location, Odoo tries the route of the reordering rule, then the product's, its category's and the
warehouse's, each by sequence. If none has a rule for that location, it tries the location above.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum, auto

from app.errors import listing
from app.odoo.catalogue import Product
from app.odoo.company import Company
from app.odoo.odoo_api import Odoo, Record
from app.odoo.report import Warnings

PULLS = ("pull", "pull_push")
ON_ORDER = "make_to_order"
MOST_STEPS = 10


class Way(Enum):
    BOUGHT = auto()
    SHIPPED = auto()
    MADE = auto()
    PICKED = auto()
    DROP_SHIPPED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Supply:
    way: Way
    source: int | None = None
    """The warehouse that ships it."""
    days: int = 0
    """What the route's own steps take."""
    is_stocked: bool = True
    """Otherwise each sale is supplied on its own, and would not take any stock."""
    route: str = ""
    """The name of the one that is not understood."""
    operation: int | None = None
    """The operation type of its last step."""


@dataclass(frozen=True)
class Routes:
    company: Company
    routes: dict[int, Record]
    rules: dict[int, list[Record]]
    """By route, in sequence, and without those that push."""
    customers: int

    def supply_of(self, product: Product, warehouse: int, preferred: int | None) -> Supply:
        if product.kit is not None:
            return Supply(Way.PICKED, is_stocked=False)
        stock = self.company.warehouses[warehouse].stock_location
        *_, delivery = [None, *self._steps(product, self.customers, warehouse, None)]
        if delivery and delivery["action"] == "buy" and delivery["location_dest_id"] == self.customers:
            return Supply(Way.DROP_SHIPPED, is_stocked=False)
        takes_stock = not delivery or (delivery["action"] in PULLS and delivery["procure_method"] != ON_ORDER)
        steps = self._steps(product, stock, warehouse, preferred)
        supply = self._by(steps, warehouse) if steps else self._without_a_rule(product, warehouse)
        return replace(supply, is_stocked=takes_stock and product.is_storable)

    def warn_of_idle_resupply(self, used: set[int], warnings: Warnings) -> None:
        """`used` are the warehouses that get something from another."""
        for number, warehouse in self.company.warehouses.items():
            if number not in used and (names := [route["name"] for route in self._resupplying(number)]):
                detail = (
                    f"Nothing is shipped to it, as no product follows the route {listing(names)}. Choose that on the "
                    "products, or on the warehouse if they have no route of their own."
                )
                warnings.add("warehouse_also_resupplied", detail, warehouse.code)

    def _by(self, steps: list[Record], warehouse: int) -> Supply:
        last, days = steps[-1], sum(step["delay"] for step in steps if step["action"] in PULLS)
        route = self.routes[last["route_id"]]
        if last["action"] in ("buy", "manufacture"):
            return Supply(
                Way.BOUGHT if last["action"] == "buy" else Way.MADE, days=days, operation=last["picking_type_id"]
            )
        if route["supplied_wh_id"] == warehouse and route["supplier_wh_id"] in self.company.warehouses:
            return self._by_resupply(route)
        source = self.company.warehouse_of.get(last["location_src_id"])
        if last["action"] in PULLS and source not in (None, warehouse):
            return Supply(Way.SHIPPED, source, days)
        return Supply(Way.UNKNOWN, route=route["name"])

    def _by_resupply(self, route: Record) -> Supply:
        return Supply(Way.SHIPPED, route["supplier_wh_id"], sum(rule["delay"] for rule in self.rules[route["id"]]))

    def _without_a_rule(self, product: Product, warehouse: int) -> Supply:
        """One that lacks only a vendor is still to be bought. A warehouse's only supplier needs no route."""
        stock = self.company.warehouses[warehouse].stock_location
        if steps := self._steps(replace(product, has_vendor=True), stock, warehouse, None):
            return self._by(steps, warehouse)
        routes = self._resupplying(warehouse)
        return self._by_resupply(routes[0]) if len(routes) == 1 else Supply(Way.UNKNOWN)

    def _resupplying(self, warehouse: int) -> list[Record]:
        return [
            route
            for route in self.routes.values()
            if route["supplied_wh_id"] == warehouse and route["supplier_wh_id"] in self.company.warehouses
        ]

    def _steps(self, product: Product, location: int, warehouse: int, preferred: int | None) -> list[Record]:
        """The rules that a need sets off, back to one that draws on the warehouse's stock or on anything outside."""
        steps: list[Record] = []
        stock = self.company.warehouses[warehouse].stock_location
        while len(steps) < MOST_STEPS and (rule := self._rule(product, location, warehouse, preferred)):
            steps.append(rule)
            location = rule["location_src_id"]
            is_passed_on = rule["action"] in PULLS and rule["procure_method"] == ON_ORDER
            if not is_passed_on or self.company.warehouse_of.get(location) != warehouse:
                break
            if stock in self.company.locations[location].path:
                break
        return steps

    def _rule(self, product: Product, location: int, warehouse: int, preferred: int | None) -> Record | None:
        of_warehouse = [one for one in self.company.warehouses[warehouse].routes if self._suits(one, product)]
        groups = [preferred] if preferred else [], product.routes, product.category_routes, of_warehouse
        routes = [route for group in groups for route in sorted(self.routes.keys() & group, key=self._sequence)]
        found = (
            rule
            for place in self.company.locations[location].path
            for route in routes
            for owner in (warehouse, False)
            for rule in self.rules[route]
            if rule["location_dest_id"] == place and rule["warehouse_id"] == owner
        )
        return next(found, None)

    def _suits(self, route: int, product: Product) -> bool:
        actions = {rule["action"] for rule in self.rules[route]}
        return ("buy" not in actions or product.has_vendor) and ("manufacture" not in actions or product.has_bill)

    def _sequence(self, route: int) -> tuple[int, int]:
        return self.routes[route]["sequence"], route


def read_routes(odoo: Odoo, company: Company) -> Routes:
    routes = odoo.read("stock.route", [], ["name", "sequence", "supplied_wh_id", "supplier_wh_id"])
    fields = ["route_id", "sequence", "action", "procure_method", "location_src_id", "location_dest_id"]
    records = odoo.read("stock.rule", [("action", "!=", "push")], [*fields, "warehouse_id", "delay", "picking_type_id"])
    rules = defaultdict(list)
    for rule in sorted(records, key=lambda one: one["sequence"]):
        rules[rule["route_id"]].append(rule)
    customers = odoo.reference("stock.stock_location_customers")
    return Routes(company, {route["id"]: route for route in routes}, rules, customers)
