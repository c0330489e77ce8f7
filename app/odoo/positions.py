"""Each item's inventory position: its stock, and what is due in and out."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta

from app.odoo.catalogue import Catalogue
from app.odoo.company import BUYERS, Company, Key
from app.odoo.odoo_api import Odoo

Due = list[tuple[date, float]]
Positions = defaultdict[Key, "Position"]

UNCONFIRMED_ORDERS = ["draft", "sent", "to approve"]
OPEN_MOVES = ["draft", "waiting", "confirmed", "partially_available", "assigned"]
WITHIN_THE_COMPANY = ("internal", "transit", "production")
"""Only between these does a draft move count. A draft delivery is no order yet."""
ALTERNATIVES = "purchase_group_id"


@dataclass
class Position:
    """In the product's own unit."""

    on_hand: float = 0
    lots: Due = field(default_factory=list)
    """The part of that which expires, by the last day on which it may be sold."""
    expired: float = 0
    incoming: Due = field(default_factory=list)
    """Receipts, transfers and manufacturing orders, and drafts of them whoever made those."""
    customer_orders: Due = field(default_factory=list)
    """Those from today on."""
    backlog: Due = field(default_factory=list)
    """Late deliveries. They are the demand of days that have passed, and must not consume the forecast."""
    committed: Due = field(default_factory=list)
    """What will leave for anything but a customer: another warehouse, a vendor or production."""

    def free(self, until: date) -> float:
        """What is committed for a later day is left to a later order."""
        committed = total([due for due in self.committed if due[0] <= until])
        return round(self.on_hand - self.expired - committed - total(self.backlog), 6)

    @property
    def on_order(self) -> float:
        return total(self.incoming)

    @property
    def promised(self) -> float:
        return total(self.committed) + total(self.backlog) + total(self.customer_orders)


def total(due: Due) -> float:
    return sum(quantity for _, quantity in due)


def read_positions(odoo: Odoo, company: Company, catalogue: Catalogue) -> Positions:
    """Goods are read in the order in which they flow.

    So what moves on during the run is counted twice as supply, or missed as demand, and is never bought twice.
    """
    positions: Positions = defaultdict(Position)
    for move in [*_drafts(odoo, company), *_open_moves(odoo, company, "location_dest_id")]:
        warehouse = company.warehouse_of.get(move.destination)
        if warehouse and warehouse != company.warehouse_of.get(move.source):
            for part, each in catalogue.parts_of(move.product).items():
                positions[Key(part, warehouse)].incoming.append((move.day, move.quantity * each))
    _add_stock(positions, odoo, company, catalogue)
    for move in _open_moves(odoo, company, "location_id"):
        warehouse = company.warehouse_of.get(move.source)
        if warehouse and warehouse != company.warehouse_of.get(move.destination):
            for part, each in catalogue.parts_of(move.product).items():
                position = positions[Key(part, warehouse)]
                if company.usage_of(move.destination) not in BUYERS:
                    position.committed.append((move.day, move.quantity * each))
                else:
                    due = position.backlog if move.day < company.today else position.customer_orders
                    due.append((move.day, move.quantity * each))
    return positions


@dataclass(frozen=True)
class Move:
    product: int
    source: int
    destination: int
    day: date
    quantity: float


def _drafts(odoo: Odoo, company: Company) -> list[Move]:
    """An order has no stock moves until it is confirmed. Of requests that are alternatives, the first counts."""
    types = odoo.with_archived().read("stock.picking.type", [], ["default_location_dest_id"])
    destination_of_type = {one["id"]: one["default_location_dest_id"] for one in types}
    fields = ["picking_type_id", *odoo.fields_among("purchase.order", ALTERNATIVES)]
    orders = odoo.read("purchase.order", [("state", "in", UNCONFIRMED_ORDERS)], fields)
    first = {order.get(ALTERNATIVES): order["id"] for order in reversed(orders)}
    destinations = {
        order["id"]: destination_of_type.get(order["picking_type_id"], 0)
        for order in orders
        if not order.get(ALTERNATIVES) or first[order[ALTERNATIVES]] == order["id"]
    }
    wanted = [("order_id", "in", list(destinations)), ("product_uom_qty", ">", 0)]
    moves = []
    for line in odoo.read("purchase.order.line", wanted, ["order_id", "product_id", "product_uom_qty", "date_planned"]):
        day = company.day_of(line["date_planned"]) if line["date_planned"] else company.today
        moves.append(Move(line["product_id"], 0, destinations[line["order_id"]], day, line["product_uom_qty"]))
    return moves


def _add_stock(positions: Positions, odoo: Odoo, company: Company, catalogue: Catalogue) -> None:
    ends = odoo.fields_among("stock.quant", "removal_date", "expiration_date")
    held = [("location_id.usage", "=", "internal"), ("quantity", "!=", 0)]
    for quant in odoo.read("stock.quant", held, ["product_id", "location_id", "quantity", *ends]):
        product, warehouse = catalogue.products.get(quant["product_id"]), company.warehouse_of.get(quant["location_id"])
        if product and warehouse:
            position = positions[Key(quant["product_id"], warehouse)]
            position.on_hand += quant["quantity"]
            if product.expires and quant["quantity"] > 0 and any(quant[end] for end in ends):
                last_day = company.day_of(min(quant[end] for end in ends if quant[end])) - timedelta(1)
                if last_day < company.today:
                    position.expired += quant["quantity"]
                else:
                    position.lots.append((last_day, quant["quantity"]))


def _open_moves(odoo: Odoo, company: Company, inside: str) -> list[Move]:
    """In a route of several steps, Odoo may make the next move only when one is done. The last that exists then
    stands for the rest of the way."""
    domain = [("state", "in", OPEN_MOVES), ("company_id", "=", company.id), ("product_qty", ">", 0)]
    fields = ["state", "product_id", "location_id", "location_dest_id", "location_final_id", "move_dest_ids"]
    moves = []
    for record in odoo.read(
        "stock.move", [*domain, (f"{inside}.usage", "=", "internal")], [*fields, "date", "product_qty"]
    ):
        source, destination = record["location_id"], record["location_dest_id"]
        if record["location_final_id"] and not record["move_dest_ids"]:
            destination = record["location_final_id"]
        if record["state"] != "draft" or all(
            company.usage_of(one) in WITHIN_THE_COMPANY for one in (source, destination)
        ):
            moves.append(
                Move(record["product_id"], source, destination, company.day_of(record["date"]), record["product_qty"])
            )
    return moves
