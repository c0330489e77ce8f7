"""Twenty weeks of made-up trade. Sales are nearly steady, so the right orders can be worked out by hand."""

import random
from collections import Counter
from datetime import timedelta

from tests.odoo.backoffice import LAST_SUNDAY, TODAY, moment

FIRST_DAY = LAST_SUNDAY + 1 - 20 * 7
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


class Trade:
    def __init__(self, office):
        self.office = office
        self.net_sales = Counter()
        """By product, warehouse and day, in the product's own unit."""
        self._noise = random.Random(1)
        self._add_places()
        self._add_products()
        self._add_history()
        self._add_orders()

    def add_product(self, name, unit="Units", **values):
        values = {"name": name, "is_storable": True, "uom_id": self.units[unit], **values}
        template = self.office.create("product.template", **values)
        variants = self.office.ids("product.product", ("product_tmpl_id", "=", template))
        names = [name] if len(variants) == 1 else [f"{name} S", f"{name} L"]
        self.products.update(zip(names, variants, strict=True))

    def add_price(self, product, vendor, price, delay, unit="Units", **values):
        template = self.office.get("product.product", self.products[product], "product_tmpl_id")
        values |= {"partner_id": self.vendors[vendor], "product_uom_id": self.units[unit]}
        return self.office.create("product.supplierinfo", product_tmpl_id=template, price=price, delay=delay, **values)

    def move(self, product, source, destination, quantities, unit="Units", hour=10):
        """Done, with a line for each day in `quantities`."""
        shared = {
            "product_id": self.products[product],
            "location_id": self.locations[source],
            "location_dest_id": self.locations[destination],
        }
        lines = [
            (0, 0, shared | {"product_uom_id": self.units[unit], "quantity": quantity, "date": moment(day, hour)})
            for day, quantity in quantities.items()
        ]
        return self.office.create("stock.move", **shared, state="done", move_line_ids=lines)

    def sell(self, product, warehouse, rate, left, *, source=None, unit="Units", size=1, until=0):
        """Receives enough to sell `rate` a day and have `left`. The sales are in a unit of `size` of the product's."""
        step = 250 if unit == "g" else 1 if rate >= 3 else 0
        sales = {day: rate + step * self._noise.choice([-1, 0, 0, 1]) for day in range(FIRST_DAY, until)}
        source = source or warehouse
        self.move(product, "Vendors", source, {FIRST_DAY - 1: sum(sales.values()) + left / size}, unit)
        self.move(product, source, "Customers", sales, unit)
        self.net_sales.update(
            {(product, warehouse, TODAY + timedelta(day)): sold * size for day, sold in sales.items()}
        )

    def order(self, vendor, product, quantity, unit, due, warehouse="WH"):
        line = {"product_id": self.products[product], "product_qty": quantity, "product_uom_id": self.units[unit]}
        return self.office.create(
            "purchase.order",
            partner_id=self.vendors[vendor],
            picking_type_id=self.receipt_types[warehouse],
            order_line=[(0, 0, line | {"date_planned": moment(due)})],
        )

    def add_persons_rule(self):
        rule = {"product_id": self.products["Chair"], "location_id": self.locations["EAST"]}
        self.office.create("stock.warehouse.orderpoint", **rule, product_min_qty=5, product_max_qty=9)

    def sales_of_finished_weeks(self):
        last = TODAY + timedelta(LAST_SUNDAY)
        return {key: sold for key, sold in self.net_sales.items() if sold and key[2] <= last}

    def _add_places(self):
        office = self.office
        self.warehouses = {"WH": office.ref("stock.warehouse0")}
        self.warehouses["EAST"] = office.create("stock.warehouse", name="East", code="EAST")
        self.locations = {
            name: office.ref(f"stock.stock_location_{name.lower()}") for name in ("Customers", "Suppliers")
        }
        self.locations["Vendors"] = self.locations.pop("Suppliers")
        self.receipt_types = {}
        for code, number in self.warehouses.items():
            self.locations[code] = office.get("stock.warehouse", number, "lot_stock_id")
            self.receipt_types[code] = office.get("stock.warehouse", number, "in_type_id")
        self.locations["Shelf"] = office.create("stock.location", name="Shelf", location_id=self.locations["WH"])

    def _add_products(self):
        office = self.office
        known = {"Units": "unit", "Dozens": "dozen", "kg": "kgm", "g": "gram"}
        self.units = {name: office.ref(f"uom.product_uom_{code}") for name, code in known.items()}
        office.write("uom.uom", self.units["Dozens"], active=True)
        pack = {"name": "Pack of 24", "relative_factor": 24, "relative_uom_id": self.units["Units"]}
        self.units["Pack of 24"] = office.create("uom.uom", **pack)
        self.vendors = {name: office.create("res.partner", name=name) for name in ("Acme", "Farm", "Loom")}
        self.payment_terms = office.create("account.payment.term", name="On receipt")
        office.write("res.partner", self.vendors["Loom"], property_supplier_payment_term_id=self.payment_terms)

        self.products = {}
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
        self.add_persons_rule()
