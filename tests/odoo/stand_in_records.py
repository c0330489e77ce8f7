"""As much of Odoo's records and behaviour as the connector and the made-up trade rely on."""

import json
import operator
from collections import defaultdict
from datetime import UTC, datetime
from itertools import count

from tests.odoo.backoffice import TIMEZONE

COMPARISONS = {"=": operator.eq, "!=": operator.ne, ">": operator.gt, ">=": operator.ge, "<": operator.lt}
COMPARISONS |= {"in": lambda own, wanted: own in wanted, "like": lambda own, wanted: wanted in (own or "")}
DEFAULTS = {
    "mrp.bom": {"product_qty": 1, "sequence": 0, "produce_delay": 0, "days_to_prepare_mo": 0},
    "mrp.bom.line": {"bom_product_template_attribute_value_ids": []},
    "product.product": {
        "type": "consu",
        "purchase_ok": True,
        "route_ids": [],
        "product_template_attribute_value_ids": [],
    }
    | dict.fromkeys(("standard_price", "volume", "weight", "expiration_time", "removal_time"), 0),
    "product.supplierinfo": {"sequence": 1, "min_qty": 0, "discount": 0, "delay": 1, "currency_id": 1},
    "purchase.order": {"state": "draft", "currency_id": 1, "order_line": []},
    "stock.location": {"usage": "internal"},
    "stock.move": {"state": "draft"},
    "stock.picking": {"state": "draft", "move_ids": []},
    "stock.route": {"sequence": 0},
    "stock.rule": {"sequence": 20, "delay": 0, "action": "pull", "procure_method": "make_to_stock"},
    "stock.warehouse.orderpoint": {"name": "OP/1", "trigger": "auto"},
}
LINES = {"purchase.order": ("purchase.order.line", "order_id"), "stock.picking": ("stock.move", "picking_id")}
TEXTS, MOMENTS = ("id", "origin", "partner_ref"), ("date_planned", "scheduled_date")


class Refused(Exception):
    pass


def _imported(field, cell):
    """An import's times are in the user's zone, and are stored in UTC."""
    if field in MOMENTS:
        return f"{datetime.fromisoformat(cell).replace(tzinfo=TIMEZONE).astimezone(UTC):%Y-%m-%d %H:%M:%S}"
    return cell if field in TEXTS else json.loads(cell)


class Records:
    """Public methods with a `model` are those of the API."""

    def __init__(self):
        self.tables = defaultdict(dict)
        self._quants = {}
        self._ids = count(3)
        self.tables["res.company"][1] = {"id": 1, "name": "Test Trading", "currency_id": 1, "days_to_purchase": 0}
        self.tables["res.company"][1]["horizon_days"] = 365
        self.tables["res.currency"][1] = {"id": 1, "name": "USD", "rate": 1}
        self.tables["res.users"][2] = {"id": 2, "company_id": 1, "company_ids": [1]}
        piece, gram = self._add("uom.uom", name="Units"), self._add("uom.uom", name="g")
        self._external_ids = {
            "product_uom_unit": piece,
            "product_uom_gram": gram,
            "product_uom_dozen": self._add("uom.uom", name="Dozens", relative_factor=12, relative_uom_id=piece),
            "product_uom_kgm": self._add("uom.uom", name="kg", relative_factor=1000, relative_uom_id=gram),
            "stock_location_customers": self._add("stock.location", usage="customer"),
            "stock_location_suppliers": self._add("stock.location", usage="supplier"),
            "stock_location_inter_company": self._add("stock.location", usage="transit", active=False),
            "route_warehouse0_buy": self._add("stock.route", name="Buy", sequence=10),
            "route_warehouse0_manufacture": self._add("stock.route", name="Manufacture", sequence=5),
            "route_warehouse0_mto": self._add("stock.route", name="Replenish on Order", sequence=5, active=False),
            "route_drop_shipping": self._add("stock.route", name="Dropship", sequence=20),
        }
        self._add_rule("route_drop_shipping", "stock_location_customers", action="buy")
        self._external_ids["warehouse0"] = self._add("stock.warehouse", code="WH")
        self._add("res.users", login="test-planner")

    def fields_get(self, model, context, allfields, attributes):
        return {name: {} for name in allfields}

    def check_object_reference(self, model, context, module, xml_id):
        return ["", self._external_ids[xml_id]]

    def get_metadata(self, model, context, ids):
        names = self._external_ids.items()
        return [{"id": one, "xmlids": [{"xmlid": name} for name, own in names if own == one]} for one in ids]

    def onchange(self, model, context, values, field_names, fields_spec):
        vendor = self.tables["res.partner"][values["partner_id"]]
        return {
            "value": {
                "payment_term_id": vendor.get("property_supplier_payment_term_id"),
                "user_id": vendor.get("buyer_id"),
            }
        }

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
        self._refuse_unknown_products(vals_list)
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
        if model in LINES:
            self._external_ids = {name: number for name, number in self._external_ids.items() if number not in ids}
            line_model, parent = LINES[model]
            self.unlink(line_model, context, [line["id"] for line in self._search(line_model, [(parent, "in", ids)])])
        return True

    def load(self, model, context, fields, data):
        """One record, whose further lines are on rows with no id."""
        assert (context["mode"], context["noupdate"]) == ("update", True)
        record, lines = {}, defaultdict(list)
        for row in data:
            own = defaultdict(dict)
            for field, cell in zip(fields, row, strict=True):
                *parent, name = field.removesuffix("/.id").split("/")
                if cell:
                    (own[parent[0]] if parent else record)[name] = _imported(name, cell)
            for parent, line in own.items():
                lines[parent].append((0, 0, line))
        try:
            self._refuse_unknown_products([record, *(line for own in lines.values() for *_, line in own)])
        except Refused as refusal:
            return {"ids": False, "messages": [{"message": str(refusal)}]}
        name = record.pop("id")
        if name not in self._external_ids:
            self._external_ids[name] = self._add(model, **record, **lines)
        return {"ids": [self._external_ids[name]], "messages": []}

    def action_confirm(self, model, context, ids):
        """A blanket order adds its prices to the vendor lists."""
        for agreement in self._search(model, [("id", "in", ids)]):
            for *_, line in agreement["line_ids"]:
                product = self.tables["product.product"][line["product_id"]]
                self._add(
                    "product.supplierinfo",
                    partner_id=agreement["vendor_id"],
                    product_id=product["id"],
                    product_tmpl_id=product["product_tmpl_id"],
                    product_uom_id=product["uom_id"],
                    price=line["price_unit"],
                    purchase_requisition_id=agreement["id"],
                )
        return True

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

    def _refuse_unknown_products(self, records):
        if any(one["product_id"] not in self.tables["product.product"] for one in records if "product_id" in one):
            raise Refused("No such product")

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
                own = self.tables["stock.location"][own][of_location] if of_location and own else own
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

    def _add_rule(self, route, destination, **values):
        route, destination = (self._external_ids.get(one, one) for one in (route, destination))
        self._add("stock.rule", route_id=route, location_dest_id=destination, **values)

    def _added_stock_warehouse(self, warehouse):
        own = {"warehouse_id": warehouse["id"]}
        stock = warehouse["lot_stock_id"] = self._add("stock.location", **own)
        for kind in ("in_type_id", "int_type_id"):
            warehouse[kind] = self._add("stock.picking.type", default_location_dest_id=stock)
        delivery = self._add("stock.route", name="Deliver", sequence=60)
        self._add_rule(delivery, "stock_location_customers", location_src_id=stock, **own)
        self._add_rule(
            "route_warehouse0_mto",
            "stock_location_customers",
            location_src_id=stock,
            procure_method="make_to_order",
            **own,
        )
        warehouse["route_ids"] = [delivery]
        for action in ("buy", "manufacture"):
            self._add_rule(f"route_warehouse0_{action}", stock, action=action, **own)
            warehouse["route_ids"].append(self._external_ids[f"route_warehouse0_{action}"])
        for number in warehouse.get("resupply_wh_ids", ()):
            route = self._add("stock.route", name="Resupply", supplied_wh_id=warehouse["id"], supplier_wh_id=number)
            transit, source = self._add("stock.location", usage="transit"), self.tables["stock.warehouse"][number]
            self._add_rule(route, transit, location_src_id=source["lot_stock_id"], warehouse_id=number)
            self._add_rule(route, stock, location_src_id=transit, procure_method="make_to_order", **own)

    def _added_stock_location(self, location):
        parent = self.tables["stock.location"].get(location.get("location_id"), {"parent_path": ""})
        location.setdefault("warehouse_id", parent.get("warehouse_id", False))
        location["parent_path"] = f"{parent['parent_path']}{location['id']}/"

    def _added_res_partner(self, partner):
        partner["display_name"] = partner["name"]

    def _added_product_category(self, category):
        category["total_route_ids"] = category["route_ids"]

    def _added_purchase_requisition(self, agreement):
        agreement["name"] = f"BO{agreement['id']:05}"

    def _added_mrp_bom(self, bill):
        bill["product_uom_id"] = self.tables["product.template"][bill["product_tmpl_id"]]["uom_id"]
        for *_, line in bill["bom_line_ids"]:
            unit = self.tables["product.product"][line["product_id"]]["uom_id"]
            self._add("mrp.bom.line", **line, bom_id=bill["id"], product_uom_id=unit)

    def _added_stock_picking(self, picking):
        picking["name"] = f"WH/INT/{picking['id']:05}"
        for *_, move in picking["move_ids"]:
            self._add("stock.move", **move, picking_id=picking["id"], date=picking["scheduled_date"])

    def _added_product_template(self, template):
        sizes = [size for *_, line in template.get("attribute_line_ids", ()) for size in line["value_ids"]]
        for suffix in [f" ({self.tables['product.attribute.value'][size]['name']})" for size in sizes] or [""]:
            shared = {field: value for field, value in template.items() if field != "id"}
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
            place = {"product_id": line["product_id"], "location_id": line[field], "lot_id": line["lot_id"]}
            if (quant := self._quants.get(key := tuple(place.values()))) is None:
                lot = self.tables["stock.lot"].get(line["lot_id"], {})
                dates = {name: lot.get(name, False) for name in ("expiration_date", "removal_date")}
                quant = self._quants[key] = self.tables["stock.quant"][
                    self._add("stock.quant", **place, **dates, quantity=0)
                ]
            quant["quantity"] += sign * direction * line["quantity_product_uom"]


def _now():
    return f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}"
