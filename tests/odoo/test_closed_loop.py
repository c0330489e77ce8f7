"""Eight weeks in a real Odoo: each Monday the connector runs and a buyer confirms. Each day goods come and are sold.

Odoo's clock cannot be set, so the weeks lie in the past, and each document is dated back as it is done.
"""

import random
from collections import Counter
from datetime import timedelta
from unittest.mock import patch

from tests.odoo.backoffice import LAST_SUNDAY, TODAY, moment
from tests.odoo.business import Business
from tests.odoo.connector import name_of

START = LAST_SUNDAY + 1 - 8 * 7
RATES = {("Pen", "WH"): 10, ("Pen", "SHOP"): 20, ("Cup", "WH"): 4, ("Tea set", "WH"): 3, ("Tea set", "SHOP"): 5}
PARTS = {"Cup": 2, "Saucer": 1}
DAILY = {"Pen": 30, "Cup": 4 + 2 * 8, "Saucer": 8}
AT_THE_SHOP = {"Pen": 20, "Cup": 10, "Saucer": 5}
LEAD_DAYS, TRANSFER_DAYS = 10, 2
SERVICE_LEVEL = 0.95


class Chain(Business):
    """It starts with two and a half weeks of stock, a week's worth of it at the shop."""

    first_day = START - 20 * 7

    def set_up(self):
        self.add_vendors("Acme", "Bulk")
        self.add_shop("SHOP", days=TRANSFER_DAYS)
        self.customer = self.office.create("res.partner", name="Walk-in")
        self.draws = random.Random(2)
        self.add_product("Tea set", is_storable=False)
        for name in DAILY:
            self.add_product(name)
            self.add_price(name, "Acme", 2, LEAD_DAYS, sequence=2)
        self.add_price("Pen", "Bulk", 1.8, LEAD_DAYS, min_qty=5000)
        lines = self.add_bill("Tea set", "phantom", PARTS)
        for (product, site), rate in RATES.items():
            sold = {day: self.demand(rate) for day in range(self.first_day, START)}
            for part, each in (PARTS if product == "Tea set" else {product: 1}).items():
                self.move(part, "Vendors", site, {self.first_day - 1: each * sum(sold.values())})
                line = product == "Tea set" and lines[part]
                self.move(part, site, "Customers", {day: each * one for day, one in sold.items()}, bom_line_id=line)
        for part, daily in DAILY.items():
            self.move(part, "Vendors", "WH", {self.first_day - 1: 18 * daily - 7 * AT_THE_SHOP[part]})
            self.move(part, "Vendors", "SHOP", {self.first_day - 1: 7 * AT_THE_SHOP[part]})

    def demand(self, rate):
        return self.draws.randint(rate // 2, rate + (rate + 1) // 2 - rate % 2)

    def confirm_drafts(self, day):
        office = self.office
        for order in office.ids("purchase.order", ("state", "=", "draft")):
            office.call("purchase.order", "button_confirm", ids=[order])
            office.write("purchase.order", order, date_approve=moment(day))
        office.call("stock.picking", "action_confirm", ids=office.ids("stock.picking", ("state", "=", "draft")))

    def take_orders(self, day):
        for site, warehouse in self.warehouses.items():
            lines = [
                (0, 0, {"product_id": self.products[product], "product_uom_qty": self.demand(rate)})
                for (product, own), rate in RATES.items()
                if own == site
            ]
            terms = {"partner_id": self.customer, "warehouse_id": warehouse, "commitment_date": moment(day)}
            self.office.call(
                "sale.order", "action_confirm", ids=[self.office.create("sale.order", **terms, order_line=lines)]
            )

    def finish_what_is_due(self, day):
        """Receipts, then transfers, then deliveries, each as far as there is stock. The rest is backordered."""
        office = self.office
        for kind in ("incoming", "internal", "outgoing"):
            due = [("picking_type_code", "=", kind), ("scheduled_date", "<=", moment(day, 23))]
            for picking in office.ids("stock.picking", *due, ("state", "in", ["confirmed", "assigned"])):
                if office.get("stock.picking", picking, "state") != "assigned" or kind != "incoming":
                    office.call("stock.picking", "action_assign", ids=[picking])
                if office.get("stock.picking", picking, "state") == "assigned":
                    office.call(
                        "stock.picking",
                        "button_validate",
                        ids=[picking],
                        context={"skip_sms": True, "skip_backorder": True},
                    )
                    lines = office.ids("stock.move.line", ("picking_id", "=", picking))
                    office.call("stock.move.line", "write", ids=lines, vals={"date": moment(day)})
                    if order := office.get("stock.picking", picking, "purchase_id"):
                        office.write("purchase.order", order, effective_date=moment(day))

    def sum_of(self, model, field, *domain):
        totals = Counter()
        for record in self.office.read(model, f"product_id {field}", *domain):
            totals[name_of(record["product_id"], self.products)] += record[field]
        return totals

    def open_moves(self, *domain):
        return self.sum_of("stock.move", "product_qty", ("state", "not in", ["done", "cancel"]), *domain)


BUSINESS = Chain


def test_eight_weeks_buy_nothing_twice_and_strand_no_stock(live_business):
    live, chain, late = live_business, live_business.trade, Counter()
    owed = ("location_dest_id", "=", chain.locations["Customers"])
    for day in range(START, START + 8 * 7):
        if (day - START) % 7 == 0:
            with patch("app.odoo.company.today_in", lambda _, day=day: TODAY + timedelta(day)):
                assert "Held" not in live.run("--write")
                assert "Nothing to order." in live.run()
                chain.confirm_drafts(day)
                assert "Nothing to order." in live.run()
            position = chain.sum_of("stock.quant", "quantity", ("location_id.usage", "=", "internal"))
            position.update(chain.open_moves(("location_id", "=", chain.locations["Vendors"])))
            position.subtract(chain.open_moves(owed))
            at_shop = chain.sum_of("stock.quant", "quantity", ("location_id", "=", chain.locations["SHOP"]))
            at_shop.update(chain.open_moves(("location_dest_id", "=", chain.locations["SHOP"])))
            for part, daily in DAILY.items():
                # An order lasts until the next has come, and the shop's share until the shipment after that has.
                assert 17 * daily <= position[part] <= 17 * daily + 6 * AT_THE_SHOP[part] + 3 * daily, (day, part)
                assert at_shop[part] <= 12 * AT_THE_SHOP[part], (day, part)
        chain.take_orders(day)
        chain.finish_what_is_due(day)
        late += chain.open_moves(owed)

    assert all(late[part] <= (1 - SERVICE_LEVEL) * 56 * daily for part, daily in DAILY.items()), late
    bought = chain.sum_of("purchase.order.line", "product_uom_qty")
    assert (bought.keys(), len(live.office.ids("purchase.order"))) == (DAILY.keys(), 8)
    assert not +chain.sum_of("stock.quant", "quantity", ("location_id.usage", "=", "transit"))
    assert not chain.open_moves(("location_dest_id", "=", chain.locations["SHOP"]))
