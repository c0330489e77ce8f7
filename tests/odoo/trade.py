"""Twenty weeks of trade in two warehouses that both buy, with packs, variants, returns and open orders."""

from datetime import timedelta

from tests.odoo.backoffice import TODAY, moment
from tests.odoo.business import RULES, Business

SOLD_OUT_DAYS = 24

NEEDS = {
    # Daily sales × (lead time + 7 days of review) − inventory position; then the daily sales, and the pack.
    ("Bolt", "WH"): (20 * 17 - (60 + 40 + 48), 20, 24),
    ("Eggs", "WH"): (24 * 10 - (60 + 60), 24, 12),
    ("Flour", "WH"): (7.5 * 10 - 20.25, 7.5, 0.01),
    ("Shirt S", "WH"): (3 * 17 - 10, 3, 1),
    ("Shirt L", "WH"): (9 * 77 - 200, 9, 1),
    ("Lamp", "WH"): (5 * 17 - (0 - 30), 5, 1),
}
LOTS = {("Chair", "EAST"): 100, ("Tape", "EAST"): 250}
"""The chair needs 4 × 17 − 30 and has a minimum order. The tape needs 10 × 17 − 20, and is a fifth cheaper at 250."""
PRICES = {"Bolt": 12, "Eggs": 3, "Flour": 0.8, "Shirt S": 9, "Shirt L": 7, "Lamp": 13.5, "Chair": 40, "Tape": 0.8}
"""For the vendor's unit, after any discount."""
VENDORS = {"Eggs": "Farm", "Flour": "Farm", "Shirt L": "Loom"}
"""The others come from Acme."""


class Trade(Business):
    def set_up(self):
        self.add_warehouse("EAST")
        self.locations["Shelf"] = self.office.create("stock.location", name="Shelf", location_id=self.locations["WH"])
        self._add_products()
        self._add_history()
        self._add_orders()

    def add_persons_rule(self):
        rule = {"product_id": self.products["Chair"], "location_id": self.locations["EAST"]}
        self.office.create(RULES, **rule, product_min_qty=5, product_max_qty=9)

    def _add_products(self):
        office = self.office
        self.add_pack(24)
        self.add_vendors("Acme", "Farm", "Loom")
        self.payment_terms = office.create("account.payment.term", name="On receipt")
        office.write("res.partner", self.vendors["Loom"], property_supplier_payment_term_id=self.payment_terms)

        for name in ("Bolt", "Eggs", "Lamp", "Chair", "Tape", "Glue", "Vase"):
            self.add_product(name)
        self.add_product("Flour", "kg")
        self.add_product("Crate", is_storable=False)
        size = office.create("product.attribute", name="Size")
        sizes = [office.create("product.attribute.value", name=name, attribute_id=size) for name in "SL"]
        self.add_product("Shirt", attribute_line_ids=[(0, 0, {"attribute_id": size, "value_ids": sizes})])

        self.add_price("Bolt", "Loom", 1, 1, sequence=0, date_end=str(TODAY - timedelta(30)))
        self.add_price("Bolt", "Acme", 12, 10, "Pack of 24")
        self.add_price("Bolt", "Farm", 0.1, 2, sequence=9)
        self.add_price("Eggs", "Farm", 3, 3, "Dozens")
        self.add_price("Flour", "Farm", 0.8, 3, "kg")
        self.add_price("Shirt S", "Acme", 9, 10, sequence=2)
        self.add_price("Shirt L", "Loom", 7, 70, product_id=self.products["Shirt L"])
        self.add_price("Lamp", "Acme", 15, 10, discount=10)
        self.add_price("Chair", "Acme", 40, 10, min_qty=100)
        self.add_price("Tape", "Acme", 1, 10)
        self.add_price("Tape", "Acme", 0.8, 10, min_qty=250)
        self.add_price("Vase", "Acme", 6, 10)

    def _add_history(self):
        self.sell("Bolt", "WH", 20, left=40, source="Shelf")
        self.move("Bolt", "Vendors", "WH", {-2: 560})
        self.move("Bolt", "WH", "EAST", {-1: 500})
        self.sell("Bolt", "EAST", 6, left=0)
        self.sell("Eggs", "WH", 2, left=60, unit="Dozens", size=12)
        self.sell("Flour", "WH", 7500, left=20.25, unit="g", size=0.001)
        self.sell("Shirt S", "WH", 3, left=10)
        self.sell("Shirt L", "WH", 9, left=200)
        self.sell("Lamp", "WH", 5, left=0, until=-SOLD_OUT_DAYS)
        self.sell("Chair", "EAST", 4, left=30)
        self.sell("Tape", "EAST", 10, left=20)
        self.sell("Glue", "WH", 3, left=5)

        # A large sale that came back, booked just after and just before local midnight.
        self.move("Shirt S", "Vendors", "WH", {-31: 200})
        self.move("Shirt S", "WH", "Customers", {-30: 200}, hour=0)
        self.move("Shirt S", "Customers", "WH", {-28: 200}, hour=23)
        self.move("Shirt S", "WH", "Vendors", {-27: 200})
        self.net_sales["Shirt S", "WH", TODAY - timedelta(30)] += 200
        self.net_sales["Shirt S", "WH", TODAY - timedelta(28)] -= 200

    def _add_orders(self):
        office = self.office
        office.call("purchase.order", "button_confirm", ids=[self.order("Acme", "Bolt", 2, "Pack of 24", due=3)])
        self.persons_draft = self.order("Farm", "Eggs", 5, "Dozens", due=2)
        office.call("purchase.order", "button_cancel", ids=[self.order("Acme", "Lamp", 500, "Units", due=2)])
        # The farm promises 3 days, and takes 12.
        for ordered in range(-120, -20, 15):
            order = self.order("Farm", "Crate", 1, "Units", due=ordered + 3)
            office.call("purchase.order", "button_confirm", ids=[order])
            office.write("purchase.order", order, date_approve=moment(ordered), effective_date=moment(ordered + 12))

        ends = {"location_id": self.locations["WH"], "location_dest_id": self.locations["Customers"]}
        waiting = {"product_id": self.products["Lamp"], "product_uom_qty": 30, "date": moment(-5)}
        office.create("stock.move", **ends, **waiting, state="confirmed")
