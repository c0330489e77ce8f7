"""As much of Odoo's records and behaviour as the connector and the made-up trade rely on."""

import json
import operator
from collections import defaultdict
from datetime import UTC, datetime
from itertools import count

COMPARISONS = {"=": operator.eq, "!=": operator.ne, ">": operator.gt, ">=": operator.ge, "<": operator.lt}
COMPARISONS |= {"in": lambda own, wanted: own in wanted, "like": lambda own, wanted: wanted in (own or "")}
DEFAULTS = {
    "product.product": {"purchase_ok": True},
    "product.supplierinfo": {"sequence": 1, "min_qty": 0, "discount": 0, "currency_id": 1},
    "purchase.order": {"state": "draft", "currency_id": 1},
    "stock.location": {"usage": "internal"},
    "stock.warehouse": {"buy_to_resupply": True, "resupply_wh_ids": []},
    "stock.warehouse.orderpoint": {"name": "OP/1", "trigger": "auto"},
}


class Records:
    """Public methods with a `model` are those of the API."""

    def __init__(self):
        self.tables = defaultdict(dict)
        self._ids = count(2)
        self.tables["res.company"][1] = {"id": 1, "name": "Test Trading", "days_to_purchase": 0}
        self.tables["res.users"][2] = {"id": 2, "company_id": 1, "company_ids": [1]}
        piece, gram = self._add("uom.uom", name="Units"), self._add("uom.uom", name="g")
        self._external_ids = {
            "product_uom_unit": piece,
            "product_uom_gram": gram,
            "product_uom_dozen": self._add("uom.uom", name="Dozens", relative_factor=12, relative_uom_id=piece),
            "product_uom_kgm": self._add("uom.uom", name="kg", relative_factor=1000, relative_uom_id=gram),
            "stock_location_customers": self._add("stock.location", usage="customer"),
            "stock_location_suppliers": self._add("stock.location", usage="supplier"),
            "warehouse0": self._add("stock.warehouse", code="WH"),
        }

    def check_object_reference(self, model, context, module, xml_id):
        return ["", self._external_ids[xml_id]]

    def get_metadata(self, model, context, ids):
        names = self._external_ids.items()
        return [{"id": one, "xmlids": [{"xmlid": name} for name, own in names if own == one]} for one in ids]

    def onchange(self, model, context, values, field_names, fields_spec):
        terms = self.tables["res.partner"][values["partner_id"]].get("property_supplier_payment_term_id")
        return {"value": {"payment_term_id": terms} if terms else {}}

    def search_read(self, model, context, domain, fields, order, load, limit=None):
        assert (order, load) == ("id", None)
        found = self._search(model, domain)
        found = [one for one in found if one.get("active", True) or not context.get("active_test", True)]
        return [{field: one.get(field, False) for field in ("id", *fields)} for one in found[:limit]]

    def formatted_read_group(self, model, context, domain, groupby, aggregates):
        assert (groupby, context["tz"]) == (["date:day"], "UTC")
        days = defaultdict(list)
        for line in self._search(model, domain):
            days[line["date"][:10]].append(line)
        return [
            {
                "date:day": [f"{day} 00:00:00", day],
                "__count": len(lines),
                "write_date:max": max(line["write_date"] for line in lines),
                "quantity_product_uom:sum": sum(line["quantity_product_uom"] for line in lines),
            }
            for day, lines in days.items()
        ]

    def create(self, model, context, vals_list):
        return [self._add(model, **values) for values in vals_list]

    def write(self, model, context, ids, vals):
        for number in ids:
            record = self.tables[model][number]
            if model == "stock.move.line":
                self._book(record, -1)
            record |= vals | {"write_date": _now()}
            if model in ("stock.move.line", "purchase.order.line"):
                getattr(self, "_added_" + model.replace(".", "_"))(record)
        return True

    def unlink(self, model, context, ids):
        for number in ids:
            del self.tables[model][number]
        if model == "purchase.order":
            self._external_ids = {name: number for name, number in self._external_ids.items() if number not in ids}
            lines = self._search("purchase.order.line", [("order_id", "in", ids)])
            self.unlink("purchase.order.line", context, [line["id"] for line in lines])
        return True

    def load(self, model, context, fields, data):
        """One order, whose further lines are on rows with no id."""
        assert (context["mode"], context["noupdate"]) == ("update", True)
        order, lines = {}, [{} for _ in data]
        for row, line in zip(data, lines, strict=True):
            for field, cell in zip(fields, row, strict=True):
                if cell:
                    owner = line if field.startswith("order_line/") else order
                    value = cell if field in ("id", "origin", "order_line/date_planned") else json.loads(cell)
                    owner[field.removeprefix("order_line/").removesuffix("/.id")] = value
        name = order.pop("id")
        if name not in self._external_ids:
            self._external_ids[name] = self._add(model, **order, order_line=[(0, 0, line) for line in lines])
        return {"ids": [self._external_ids[name]], "messages": []}

    def button_confirm(self, model, context, ids):
        self.write(model, context, ids, {"state": "purchase", "date_approve": _now(), "receipt_status": "pending"})
        for line in self._search("purchase.order.line", [("order_id", "in", ids)]):
            receipt_type = self.tables["stock.picking.type"][self.tables[model][line["order_id"]]["picking_type_id"]]
            self._add(
                "stock.move",
                state="assigned",
                order=line["order_id"],
                date=line["date_planned"],
                location_id=self._external_ids["stock_location_suppliers"],
                location_dest_id=receipt_type["default_location_dest_id"],
                **{field: line[field] for field in ("product_id", "product_uom_qty")},
            )
        return True

    def button_cancel(self, model, context, ids):
        for move in self._search("stock.move", [("order", "in", ids)]):
            move["state"] = "cancel"
        return self.write(model, context, ids, {"state": "cancel"})

    def _search(self, model, domain):
        return [record for record in self.tables[model].values() if self._matches(record, domain)]

    def _matches(self, record, domain):
        stack = []
        for term in reversed(domain):
            if isinstance(term, str):
                stack.append({"&": operator.and_, "|": operator.or_}[term](stack.pop(), stack.pop()))
            else:
                path, comparison, wanted = term
                field, _, of_location = path.partition(".")
                own = record.get(field, False)
                own = self.tables["stock.location"][own][of_location] if of_location else own
                is_void = own is False and comparison in ("<", ">", ">=")
                stack.append(not is_void and COMPARISONS[comparison](own, wanted))
        return all(stack)

    def _add(self, model, **values):
        record = {"id": next(self._ids), "company_id": 1, "active": True, "create_date": _now(), "write_date": _now()}
        record |= DEFAULTS.get(model, {}) | values
        self.tables[model][record["id"]] = record
        getattr(self, "_added_" + model.replace(".", "_"), lambda _: None)(record)
        return record["id"]

    def _added_uom_uom(self, unit):
        root = unit.get("relative_uom_id", unit["id"])
        unit |= {"factor": unit.get("relative_factor", 1), "parent_path": f"{root}/", "rounding": 0.01}

    def _added_stock_warehouse(self, warehouse):
        stock = warehouse["lot_stock_id"] = self._add("stock.location", warehouse_id=warehouse["id"])
        warehouse["in_type_id"] = self._add("stock.picking.type", default_location_dest_id=stock)

    def _added_stock_location(self, location):
        if parent := location.get("location_id"):
            location["warehouse_id"] = self.tables["stock.location"][parent]["warehouse_id"]

    def _added_product_template(self, template):
        sizes = [size for *_, line in template.get("attribute_line_ids", ()) for size in line["value_ids"]]
        for suffix in [f" ({self.tables['product.attribute.value'][size]['name']})" for size in sizes] or [""]:
            shared = {field: template[field] for field in ("is_storable", "uom_id")}
            self._add(
                "product.product", product_tmpl_id=template["id"], display_name=template["name"] + suffix, **shared
            )

    def _added_stock_move(self, move):
        move["product_qty"] = move.get("product_uom_qty", 0)
        for *_, line in move.get("move_line_ids", ()):
            self._add("stock.move.line", **line, move_id=move["id"], state=move["state"])

    def _added_stock_move_line(self, line):
        line["quantity_product_uom"] = self._in_own_unit(line, "quantity")
        self._book(line, +1)

    def _added_purchase_order(self, order):
        order["name"] = f"P{order['id']:05}"
        for *_, line in order["order_line"]:
            self._add("purchase.order.line", **line, order_id=order["id"])

    def _added_purchase_order_line(self, line):
        line["product_uom_qty"] = self._in_own_unit(line, "product_qty")

    def _in_own_unit(self, line, field):
        units, product = self.tables["uom.uom"], self.tables["product.product"][line["product_id"]]
        return round(line[field] * units[line["product_uom_id"]]["factor"] / units[product["uom_id"]]["factor"], 2)

    def _book(self, line, sign):
        for field, direction in (("location_id", -1), ("location_dest_id", +1)):
            place = {"product_id": line["product_id"], "location_id": line[field]}
            quants = self._search("stock.quant", [(name, "=", value) for name, value in place.items()])
            quant = quants[0] if quants else self.tables["stock.quant"][self._add("stock.quant", **place, quantity=0)]
            quant["quantity"] += sign * direction * line["quantity_product_uom"]


def _now():
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}"
