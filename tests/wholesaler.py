"""A wholesaler who buys through plans each morning, and whose books are the truth that the plans are checked by."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from tests.buyer import TODAY
from tests.caller import csv, ok
from tests.demand import table_of, times

SUPPLIERS = {
    "Acme": {"lead_time_days": {3: 0.6, 5: 0.4}},
    "Brix": {"lead_time_days": {5: 0.6, 7: 0.4}, "order_days": ["mon", "thu"]},
}
TERMS = {"dataset": "stock", "suppliers": SUPPLIERS, "service_level": 0.95, "review_days": 1}
ITEMS, HISTORY = 8, 200


@dataclass
class Order:
    item: int
    due: int
    comes: int
    quantity: int


class Wholesaler:
    """Its `export` of open orders is "absent", "current" or "behind" by a day."""

    def __init__(self, api, export, seed=0):
        self.api, self.export, self.random = api, export, np.random.default_rng(seed)
        self.means, self.today, self.orders, self.yesterdays = np.linspace(3, 30, ITEMS), 0, [], []
        self.on_hand, self.served = np.rint(9 * self.means), []

    def history(self):
        units = self.random.poisson(self.means[:, None], (ITEMS, HISTORY))
        return table_of(units, times(TODAY - timedelta(1), HISTORY, days=1))

    def date(self, number):
        return str(TODAY + timedelta(number))

    def draft(self):
        """Deliveries come first thing, and a quarter of them in two parts."""
        for order in [one for one in self.orders if one.comes <= self.today]:
            part = order.quantity // 2 if order.comes < order.due and self.random.random() < 0.25 else order.quantity
            self.on_hand[order.item] += part
            order.quantity, order.comes = order.quantity - part, self.today + 2
        self.orders = [one for one in self.orders if one.quantity]
        book = [f"S{one.item},{self.date(one.due)},{one.quantity}" for one in self.orders]
        ok(self.api.put("/v1/datasets/truth", content="\n".join(["sku,date,quantity", *book])))
        shown, self.yesterdays = book if self.export == "current" else self.yesterdays, book
        ok(self.api.put("/v1/datasets/book", content="\n".join(["sku,date,quantity", *shown])))
        stock = {"sku": [f"S{item}" for item in range(ITEMS)], "on_hand": self.on_hand, "unit_cost": [2] * ITEMS}
        ok(self.api.put("/v1/datasets/stock", content=csv(stock | {"supplier": list(SUPPLIERS) * (ITEMS // 2)})))
        terms = TERMS | {"today": self.date(self.today)} | ({} if self.export == "absent" else {"open_orders": "book"})
        return ok(self.api.post("/v1/models/shop/plans", json=terms))

    def as_it_is(self):
        terms = TERMS | {"today": self.date(self.today), "open_orders": "truth"}
        return ok(self.api.post("/v1/models/shop/replenishment", json=terms))

    def place(self, plan):
        """A line comes a day before it is due, or one in five a day after."""
        for item, line in enumerate(plan["items"]):
            if line["quantity"]:
                due = (date.fromisoformat(line["arrival_date"]) - TODAY).days
                self.orders.append(Order(item, due, due - 1 + 2 * (self.random.random() < 0.2), line["quantity"]))

    def sell(self):
        demand = self.random.poisson(self.means)
        sold = np.minimum(demand, self.on_hand).astype(int)
        self.on_hand -= sold
        self.served += (sold == demand).tolist()
        rows = csv(table_of(sold[:, None], [TODAY + timedelta(self.today)]))
        ok(self.api.post("/v1/datasets/sales/rows?wait=30", content=rows))
        self.today += 1
