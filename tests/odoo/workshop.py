"""Sixteen weeks of a business with routes, bills of materials, several vendor lines, a blanket order and lots."""

from tests.odoo.backoffice import LAST_SUNDAY, moment
from tests.odoo.business import RULES, Business

BECAME_A_KIT = LAST_SUNDAY - 5 * 7


class Workshop(Business):
    """Unless a line says otherwise, a product sells 10 a day, has 35 left and comes in 7 days. It then needs 105."""

    first_day = LAST_SUNDAY + 1 - 16 * 7

    def set_up(self):
        self.add_vendors("Local", "Bulk", "Mill", "Dairy")
        self.add_pack(1000)
        self.to_shop = self.add_shop("SHOP", days=2)
        self._add_vendor_lines()
        self._add_routes()
        self._add_bills()
        self._add_blanket_order()
        self._add_lots()

        self.add_usual("Anchor", delay=90)
        self.add_usual("Cable", rate=5)
        to_sister = dict.fromkeys(range(self.first_day, 0), 5)
        self.move("Cable", "Sister", "WH", {self.first_day - 1: sum(to_sister.values())})
        self.move("Cable", "WH", "Sister", to_sister)
        self.add_usual("Pen", left=200)
        self.sell("Pen", "SHOP", 20, left=80)

    def add_persons_rule(self):
        rule = {"product_id": self.products["Pen"], "location_id": self.locations["SHOP"], "trigger": "manual"}
        self.office.create(RULES, **rule, route_id=self.to_shop, product_min_qty=5, product_max_qty=9)

    def add_usual(self, name, vendor="Local", price=10, delay=7, rate=10, left=35, **values):
        self.add_product(name, **values)
        self.add_price(name, vendor, price, delay, sequence=5)
        if rate:
            self.sell(name, "WH", rate, left)
        else:
            self.move(name, "Vendors", "WH", {self.first_day: left})

    def _add_vendor_lines(self):
        for name in ("Nail", "Washer", "Screw", "Rivet"):
            self.add_usual(name)
        self.add_price("Nail", "Bulk", 8, 7, min_qty=5000, sequence=1)
        self.add_price("Washer", "Bulk", 8, 7, min_qty=100, sequence=1)
        self.add_price("Screw", "Local", 9000, 7, "Pack of 1000", sequence=1)
        self.add_price("Rivet", "Local", 9, 30, min_qty=2000, sequence=5)

    def _add_routes(self):
        office = self.office
        on_order = office.ref("stock.route_warehouse0_mto")
        office.write("stock.route", on_order, active=True)
        self.add_usual("Curtain", route_ids=[on_order])
        self.add_usual("Rug", categ_id=office.create("product.category", name="Bespoke", route_ids=[on_order]))
        self.add_usual("Sofa", route_ids=[office.ref("stock_dropshipping.route_drop_shipping")])

        loan = office.create("stock.route", name="On loan", product_selectable=True)
        ends = {"location_src_id": self.locations["Vendors"], "location_dest_id": self.locations["WH"]}
        office.create(
            "stock.rule", name="Borrow", route_id=loan, action="pull", picking_type_id=self.receipt_types["WH"], **ends
        )
        self.add_usual("Ladder", route_ids=[loan])

    def _add_bills(self):
        self.add_usual("Table", left=60)
        self.add_usual("Leg", rate=0, left=400)
        self.add_bill("Table", "normal", {"Leg": 8}, product_qty=2, produce_delay=3)

        self.add_usual("Cup", rate=0, left=70)
        self.add_usual("Saucer", rate=4, left=49)
        self.add_product("Tea set")
        self.add_price("Tea set", "Local", 25, 7)
        self.sell("Tea set", "WH", 10, left=0, until=BECAME_A_KIT)
        parts = {"Cup": 2, "Saucer": 1}
        for part, line in self.add_bill("Tea set", "phantom", parts).items():
            sold = dict.fromkeys(range(BECAME_A_KIT, 0), 10 * parts[part])
            self.move(part, "Vendors", "WH", {BECAME_A_KIT - 1: sum(sold.values())})
            self.move(part, "WH", "Customers", sold, bom_line_id=line)

    def _add_blanket_order(self):
        office = self.office
        self.add_usual("Paper", "Mill")
        self.add_usual("Card", "Mill")
        (self.buyer,) = office.ids("res.users", ("login", "=", "test-planner"))
        office.write("res.partner", self.vendors["Mill"], buyer_id=self.buyer)
        line = {"product_id": self.products["Paper"], "product_qty": 9000, "price_unit": 6}
        terms = {"vendor_id": self.vendors["Mill"], "requisition_type": "blanket_order", "line_ids": [(0, 0, line)]}
        self.blanket_order = office.create("purchase.requisition", **terms)
        office.call("purchase.requisition", "action_confirm", ids=[self.blanket_order])
        (listed,) = office.ids("product.supplierinfo", ("purchase_requisition_id", "=", self.blanket_order))
        office.write("product.supplierinfo", listed, delay=7)

    def _add_lots(self):
        """Of 300 on hand, 100 are past their date. Of 150 more, only two days' worth can still be sold."""
        self.add_usual("Cheese", "Dairy", left=0, tracking="lot", use_expiration_date=True, expiration_time=60)
        for name, quantity, days in (("old", 100, -3), ("ripe", 150, 2), ("young", 50, 40)):
            dates = dict.fromkeys(("expiration_date", "removal_date"), moment(days))
            lot = self.office.create("stock.lot", name=name, product_id=self.products["Cheese"], **dates)
            self.move("Cheese", "Vendors", "WH", {-20: quantity}, lot=lot)
