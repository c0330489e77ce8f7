"""Each item's inventory position: its stock, and what is due in and out."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

from app.odoo.company import Company, Key
from app.odoo.odoo_api import Odoo

Due = list[tuple[date, float]]

UNCONFIRMED_ORDERS = ["draft", "sent", "to approve"]
OPEN_MOVES = ["waiting", "confirmed", "partially_available", "assigned"]


@dataclass
class Position:
    """In the product's own unit."""

    on_hand: float = 0
    incoming: Due = field(default_factory=list)
    """Receipts and transfers, and draft orders whoever made them."""
    customer_orders: Due = field(default_factory=list)
    committed: float = 0
    """What will leave for anything but a customer: another warehouse, a vendor or production."""

    @property
    def on_order(self) -> float:
        return sum(quantity for _, quantity in self.incoming)

    @property
    def promised(self) -> float:
        return self.committed + sum(quantity for _, quantity in self.customer_orders)


def read_positions(odoo: Odoo, company: Company) -> defaultdict[Key, Position]:
    """Goods are read in the order in which they flow.

    So what moves on during the run is counted twice as supply, or missed as demand, and is never bought twice.
    """
    positions: defaultdict[Key, Position] = defaultdict(Position)
    _add_drafts(positions, odoo, company)
    _add_incoming(positions, odoo, company)
    held = [("location_id.usage", "=", "internal"), ("quantity", "!=", 0)]
    for quant in odoo.read("stock.quant", held, ["product_id", "location_id", "quantity"]):
        if warehouse := company.warehouse_of.get(quant["location_id"]):
            positions[Key(quant["product_id"], warehouse)].on_hand += quant["quantity"]
    _add_outgoing(positions, odoo, company)
    return positions


@dataclass(frozen=True)
class Move:
    product: int
    source: int
    destination: int
    day: date
    quantity: float


def _add_drafts(positions: defaultdict[Key, Position], odoo: Odoo, company: Company) -> None:
    """An order has no stock moves until it is confirmed."""
    types = odoo.with_context(active_test=False).read("stock.picking.type", [], ["default_location_dest_id"])
    warehouse_of_type = {one["id"]: company.warehouse_of.get(one["default_location_dest_id"]) for one in types}
    unconfirmed = [("state", "in", UNCONFIRMED_ORDERS)]
    orders = odoo.read("purchase.order", unconfirmed, ["picking_type_id"])
    warehouse_of_order = {order["id"]: warehouse_of_type.get(order["picking_type_id"]) for order in orders}
    wanted = [("order_id", "in", list(warehouse_of_order)), ("product_uom_qty", ">", 0)]
    for line in odoo.read("purchase.order.line", wanted, ["order_id", "product_id", "product_uom_qty", "date_planned"]):
        if warehouse := warehouse_of_order[line["order_id"]]:
            day = company.day_of(line["date_planned"]) if line["date_planned"] else company.today
            positions[Key(line["product_id"], warehouse)].incoming.append((day, line["product_uom_qty"]))


def _add_incoming(positions: defaultdict[Key, Position], odoo: Odoo, company: Company) -> None:
    for move in _open_moves(odoo, company, ("location_dest_id.usage", "=", "internal")):
        warehouse = company.warehouse_of.get(move.destination)
        if warehouse and warehouse != company.warehouse_of.get(move.source):
            positions[Key(move.product, warehouse)].incoming.append((move.day, move.quantity))


def _add_outgoing(positions: defaultdict[Key, Position], odoo: Odoo, company: Company) -> None:
    for move in _open_moves(odoo, company, ("location_id.usage", "=", "internal")):
        warehouse = company.warehouse_of.get(move.source)
        if not warehouse or warehouse == company.warehouse_of.get(move.destination):
            continue
        position = positions[Key(move.product, warehouse)]
        if company.usage_of.get(move.destination) == "customer":
            position.customer_orders.append((move.day, move.quantity))
        else:
            position.committed += move.quantity


def _open_moves(odoo: Odoo, company: Company, condition: tuple[str, str, str]) -> list[Move]:
    """In a route of several steps, Odoo may make the next move only when one is done. The last that exists then
    stands for the rest of the way."""
    domain = [("state", "in", OPEN_MOVES), ("company_id", "=", company.id), ("product_qty", ">", 0), condition]
    fields = ["product_id", "location_id", "location_dest_id", "location_final_id", "move_dest_ids"]
    moves = []
    for record in odoo.read("stock.move", domain, [*fields, "date", "product_qty"]):
        destination = record["location_dest_id"]
        if record["location_final_id"] and not record["move_dest_ids"]:
            destination = record["location_final_id"]
        day = company.day_of(record["date"])
        moves.append(Move(record["product_id"], record["location_id"], destination, day, record["product_qty"]))
    return moves
