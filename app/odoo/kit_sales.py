"""Which kit a delivered part was sold as. A sale order tells that whatever has become of the bill since."""

from collections import Counter, defaultdict

from app.odoo.bills import KitShare
from app.odoo.catalogue import Catalogue
from app.odoo.company import BUYERS, Company
from app.odoo.odoo_api import Odoo

MOVES = "stock.move"


def kit_shares(odoo: Odoo, company: Company, catalogue: Catalogue, moves: list[int]) -> dict[int, KitShare]:
    """By move, for those that deliver a part of a kit or take one back."""
    bills = catalogue.bills
    if not bills.kit_templates:
        return {}
    of_parts = odoo.read(MOVES, [("id", "in", moves), ("bom_line_id", "in", list(bills.kit_lines))], ["bom_line_id"])
    shares = {move["id"]: bills.kit_lines[move["bom_line_id"]] for move in of_parts}
    if odoo.fields_among(MOVES, "sale_line_id"):
        shares |= _by_sale_orders(odoo.with_archived(), company, catalogue, moves)
    return shares


def _by_sale_orders(odoo: Odoo, company: Company, catalogue: Catalogue, moves: list[int]) -> dict[int, KitShare]:
    is_of_a_kit = ("sale_line_id.product_id.product_tmpl_id", "in", sorted(catalogue.bills.kit_templates))
    sold = odoo.read(MOVES, [("id", "in", moves), is_of_a_kit], ["sale_line_id", "product_id"])
    numbers = sorted({move["sale_line_id"] for move in sold})
    fields = ["product_id", "product_uom_qty", "product_uom_id"]
    lines = {line["id"]: line for line in odoo.read("sale.order.line", [("id", "in", numbers)], fields)}

    asked: dict[int, Counter[int]] = defaultdict(Counter)
    deliveries = [("sale_line_id", "in", numbers), ("location_dest_id", "in", company.locations_of(*BUYERS))]
    for move in odoo.read(
        MOVES, [*deliveries, ("state", "!=", "cancel")], ["sale_line_id", "product_id", "product_qty"]
    ):
        asked[move["sale_line_id"]][move["product_id"]] += move["product_qty"]

    shares = {}
    for move in sold:
        line, parts = lines.get(move["sale_line_id"]), +asked[move["sale_line_id"]]
        if line and parts and line["product_id"] != move["product_id"]:
            kit, kits = catalogue.products.get(line["product_id"]), 0.0
            if kit and move["product_id"] == min(parts):
                ordered = line["product_uom_qty"] * catalogue.units[line["product_uom_id"]].size_in(kit.unit)
                kits = ordered / parts[move["product_id"]]
            shares[move["id"]] = KitShare(line["product_id"], kits)
    return shares
