"""In a real Odoo, orders stay right when bills, orders and products change."""

import pytest

from tests.caller import ok
from tests.odoo.backoffice import moment
from tests.odoo.business import RULES, Business

NEED = pytest.approx(14 * 10 + 6, abs=8)
"""Of what sells 10 a day, has no stock, and comes in 7 days."""


class Joinery(Business):
    first_day = Business.first_day + 7 * 7

    def set_up(self):
        office = self.office
        self.add_vendors("Mill")
        self.customer = office.create("res.partner", name="Walk-in")
        for name in ("Smoker", "Pellet", "Steel", "Oak", "Tin", "Copper", "Ply", "Jar", "Wax"):
            self.add_product(name)
            self.add_price(name, "Mill", 1, 7)
        self.add_price("Jar", "Mill", 0.6, 10, min_qty=500)
        self.sell("Jar", "WH", 10, left=1)
        self._add_kit()

        self.add_warehouse("EAST")
        east, here = (office.get("stock.warehouse", self.warehouses[one], "manu_type_id") for one in ("EAST", "WH"))
        on_order = office.ref("stock.route_warehouse0_mto")
        office.write("stock.route", on_order, active=True)
        for name, routes in (("Stand", []), ("Roof", []), ("Custom", [on_order])):
            self.add_product(name, route_ids=routes)
            self.sell(name, "WH", 10, left=70 * (not routes))
        self.add_bill("Stand", "normal", {"Steel": 1}, sequence=1, picking_type_id=east)
        self.add_bill("Stand", "normal", {"Oak": 1}, sequence=2, picking_type_id=here)
        self.add_bill("Roof", "normal", {"Tin": 1}, sequence=1)
        line = self.add_bill("Roof", "normal", {"Copper": 1}, sequence=2, enable_batch_size=True, batch_size=200)
        self.copper_roof = office.get("mrp.bom.line", line["Copper"], "bom_id")
        self.add_bill("Custom", "normal", {"Ply": 1})

    def add_persons_rule(self):
        rule = {"product_id": self.products["Roof"], "location_id": self.locations["WH"], "trigger": "manual"}
        self.office.create(RULES, **rule, bom_id=self.copper_roof, product_max_qty=1)

    def _add_kit(self):
        """Each week's kits are one order, delivered in seven parts."""
        self.add_product("Kit", is_storable=False)
        self.kit_lines = self.add_bill("Kit", "phantom", parts := {"Smoker": 1, "Pellet": 4})
        for monday in range(self.first_day, 0, 7):
            days = range(monday, min(monday + 7, 0))
            order = self.sale_order("Kit", 10 * len(days), monday)
            (line,) = self.office.get("sale.order", order, "order_line")
            for part, each in parts.items():
                sold = dict.fromkeys(days, 10 * each)
                self.move(part, "Vendors", "WH", {monday - 1: sum(sold.values())})
                links = {"sale_line_id": line, "bom_line_id": self.kit_lines[part]}
                self.move(part, "WH", "Customers", sold, product_uom_qty=sum(sold.values()), **links)
        for part in parts:
            self.move(part, "Vendors", "WH", {self.first_day - 1: 1})

    def sale_order(self, product, quantity, day):
        line = {"product_id": self.products[product], "product_uom_qty": quantity}
        terms = {"partner_id": self.customer, "warehouse_id": self.warehouses["WH"], "commitment_date": moment(day)}
        return self.office.create("sale.order", **terms, order_line=[(0, 0, line)])


BUSINESS = Joinery


def quantities(live):
    live.run()
    return {product: line["quantity"] for (product, _), line in live.latest_plan()["lines"].items()}


def test_orders_follow_changes(live_business):
    live, trade, office = live_business, live_business.trade, live_business.office
    office.write("mrp.bom.line", trade.kit_lines["Smoker"], product_qty=2)
    office.call("mrp.bom.line", "unlink", ids=[trade.kit_lines["Pellet"]])
    first = quantities(live)
    assert (first["Smoker"] / 2, first["Ply"]) == (NEED, NEED)
    assert first.keys().isdisjoint({"Pellet", "Steel", "Tin"})
    assert (first["Oak"] + 70, first["Copper"]) == (NEED, 200)
    assert first["Roof"] in (0, 200)

    orders = [trade.sale_order("Custom", 10, day) for day in (3, 10)]
    office.call("sale.order", "action_confirm", ids=orders)
    later = {"product_id": trade.products["Stand"], "product_qty": 3000, "date_start": moment(120)}
    office.call("mrp.production", "action_confirm", ids=[office.create("mrp.production", **later)])
    second = quantities(live)
    assert (second["Ply"], second["Oak"]) == (NEED, first["Oak"])

    plan = live.latest_plan()
    place = [line["description"] for line in plan["items"]].index("Jar")
    ok(live.fractile.patch(f"/v1/plans/{plan['id']}/items/{place}", json={"quantity": 600}))
    ok(live.fractile.post(f"/v1/plans/{plan['id']}/approve", json={"supplier": "Mill"}))
    live.run("--approved", "--write")
    jars = live.lines()["Jar", "WH"]
    assert (jars["price_unit"], jars["date_planned"][:13]) == (0.6, moment(10, hour=12)[:13])

    live.run("--push", "rules", "--write", role="planner")
    assert live.rules()["Smoker", "WH"]["product_max_qty"] > 200
    kit = trade.template_of("Kit")
    office.call("sale.order", "action_cancel", ids=office.ids("sale.order", ("state", "=", "draft")))
    office.write("mrp.bom", office.ids("mrp.bom", ("product_tmpl_id", "=", kit))[0], active=False)
    office.write("product.template", kit, active=False)
    live.run("--push", "rules", "--write", role="planner")
    assert live.rules()["Smoker", "WH"]["product_max_qty"] == 0
