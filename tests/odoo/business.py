"""A made-up business in Odoo. Its sales are nearly steady, so the right orders can be worked out by hand."""

import random
from collections import Counter
from contextlib import contextmanager
from datetime import timedelta

from tests.odoo.backoffice import LAST_SUNDAY, TODAY, moment

RULES = "stock.warehouse.orderpoint"


class Business:
    """A subclass adds its places, products, history and orders in `set_up`."""

    first_day = LAST_SUNDAY + 1 - 20 * 7

    def __init__(self, office):
        self.office = office
        self.net_sales = Counter()
        """By product, warehouse and day, in the product's own unit."""
        self._noise = random.Random(1)
        self.warehouses, self.receipt_types, self.products, self.vendors = {}, {}, {}, {}
        places = {"Customers": "customers", "Vendors": "suppliers", "Sister": "inter_company"}
        self.locations = {name: office.ref(f"stock.stock_location_{code}") for name, code in places.items()}
        self._know_warehouse("WH", office.ref("stock.warehouse0"))
        known = {"Units": "unit", "Dozens": "dozen", "kg": "kgm", "g": "gram"}
        self.units = {name: office.ref(f"uom.product_uom_{code}") for name, code in known.items()}
        office.write("uom.uom", self.units["Dozens"], active=True)
        self.set_up()
        self.add_persons_rule()

    @contextmanager
    def restored(self):
        """Afterwards, the orders, the transfers and the rules are as they were set up."""
        office = self.office
        last_order, last_transfer = (max(office.ids(model), default=0) for model in ("purchase.order", "stock.picking"))
        yield
        office.remove_orders(("id", ">", last_order), ("effective_date", "=", False))
        office.call(
            "stock.picking",
            "unlink",
            ids=office.ids("stock.picking", ("id", ">", last_transfer), ("state", "=", "draft")),
        )
        office.call(RULES, "unlink", ids=office.ids(RULES))
        self.add_persons_rule()

    def add_persons_rule(self):
        """The rules that are there before the connector runs."""

    def add_warehouse(self, code, **values):
        return self._know_warehouse(code, self.office.create("stock.warehouse", name=code, code=code, **values))

    def add_shop(self, code, days):
        """It is resupplied from the main warehouse, which takes so many days. Gives that route."""
        office, shop = self.office, self.add_warehouse(code, resupply_wh_ids=[self.warehouses["WH"]])
        (route,) = office.ids("stock.route", ("supplied_wh_id", "=", shop))
        (rule,) = office.ids("stock.rule", ("route_id", "=", route), ("location_dest_id", "=", self.locations[code]))
        office.write("stock.rule", rule, delay=days)
        office.write("stock.warehouse", shop, route_ids=[*office.get("stock.warehouse", shop, "route_ids"), route])
        return route

    def _know_warehouse(self, code, number):
        self.warehouses[code] = number
        self.locations[code] = self.office.get("stock.warehouse", number, "lot_stock_id")
        self.receipt_types[code] = self.office.get("stock.warehouse", number, "in_type_id")
        return number

    def add_pack(self, size):
        name = f"Pack of {size}"
        self.units[name] = self.office.create(
            "uom.uom", name=name, relative_factor=size, relative_uom_id=self.units["Units"]
        )

    def add_vendors(self, *names):
        self.vendors |= {name: self.office.create("res.partner", name=name) for name in names}

    def template_of(self, product):
        return self.office.get("product.product", self.products[product], "product_tmpl_id")

    def add_bill(self, product, kind, parts, **values):
        """Gives each part's line."""
        lines = [(0, 0, {"product_id": self.products[part], "product_qty": each}) for part, each in parts.items()]
        values |= {"product_tmpl_id": self.template_of(product), "type": kind, "bom_line_ids": lines}
        bill = self.office.create("mrp.bom", **values)
        return dict(zip(parts, self.office.ids("mrp.bom.line", ("bom_id", "=", bill)), strict=True))

    def add_product(self, name, unit="Units", **values):
        values = {"name": name, "is_storable": True, "uom_id": self.units[unit], **values}
        template = self.office.create("product.template", **values)
        variants = self.office.ids("product.product", ("product_tmpl_id", "=", template))
        names = [name] if len(variants) == 1 else [f"{name} S", f"{name} L"]
        self.products.update(zip(names, variants, strict=True))

    def add_price(self, product, vendor, price, delay, unit="Units", **values):
        template = self.template_of(product)
        values |= {"partner_id": self.vendors[vendor], "product_uom_id": self.units[unit]}
        return self.office.create("product.supplierinfo", product_tmpl_id=template, price=price, delay=delay, **values)

    def move(self, product, source, destination, quantities, unit="Units", hour=10, lot=False, **values):
        """Done, with a line for each day in `quantities`."""
        shared = {
            "product_id": self.products[product],
            "location_id": self.locations[source],
            "location_dest_id": self.locations[destination],
        }
        of_lines = shared | {"product_uom_id": self.units[unit], "lot_id": lot}
        lines = [
            (0, 0, of_lines | {"quantity": quantity, "date": moment(day, hour)}) for day, quantity in quantities.items()
        ]
        return self.office.create("stock.move", **shared, **values, state="done", move_line_ids=lines)

    def sell(self, product, warehouse, rate, left, *, source=None, unit="Units", size=1, until=0):
        """Receives enough to sell `rate` a day and have `left`. The sales are in a unit of `size` of the product's."""
        step = 250 if unit == "g" else 1 if rate >= 3 else 0
        sales = {day: rate + step * self._noise.choice([-1, 0, 0, 1]) for day in range(self.first_day, until)}
        source = source or warehouse
        self.move(product, "Vendors", source, {self.first_day - 1: sum(sales.values()) + left / size}, unit)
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

    def sales_of_finished_weeks(self):
        last = TODAY + timedelta(LAST_SUNDAY)
        return {key: sold for key, sold in self.net_sales.items() if sold and key[2] <= last}
