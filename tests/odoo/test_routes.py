"""The connector buys what Odoo would let a buyer buy. Under `make test-odoo`, a real Odoo is held to the same."""

from datetime import timedelta
from unittest.mock import patch

import pytest

from app.odoo.transport import Endpoint
from tests.caller import ok
from tests.odoo.backoffice import TODAY, Backoffice, moment
from tests.odoo.business import RULES
from tests.odoo.connector import MODEL, OURS, name_of
from tests.odoo.stand_in import StandIn
from tests.odoo.workshop import Workshop

BUSINESS = Workshop
WRITE_RULES = ("--push", "rules", "--write")
PURCHASES = {
    # The vendor, the price, the need without safety stock, and the most safety stock.
    "Nail": ("Local", 10, 105, 12),
    "Washer": ("Bulk", 8, 105, 12),
    "Screw": ("Local", 10, 105, 12),
    "Rivet": ("Local", 10, 105, 12),
    "Cable": ("Local", 10, 105, 12),
    "Card": ("Mill", 10, 105, 12),
    "Paper": ("Mill", 6, 105, 12),
    "Cheese": ("Dairy", 10, 140 - 20 - 50, 12),
    "Cup": ("Local", 10, 20 * 14 - 70, 25),
    "Saucer": ("Local", 10, 14 * 14 - 49, 20),
    # Each week's shipment or batch covers that week and its own lead time. The next but one comes of the next order.
    "Pen": ("Local", 10, 10 * 14 + 20 * 16 - 280, 40),
    "Leg": ("Local", 10, 4 * (10 * 17 - 60) - 400, 60),
}


def assert_right_drafts(connector):
    lines = connector.lines()
    assert lines.keys() == {(product, "WH") for product in PURCHASES}
    for product, (vendor, price, need, safety_stock) in PURCHASES.items():
        line = lines[product, "WH"]
        assert (name_of(line["partner_id"], connector.trade.vendors), line["price_unit"]) == (vendor, price), product
        assert need <= line["product_uom_qty"] <= need + safety_stock, product
    ((route, shipped),) = connector.transfers().items()
    assert (route, 20 * 9 - 80 <= shipped <= 20 * 10 - 80) == (("Pen", "WH", "SHOP"), True)


def test_each_product_is_supplied_as_its_routes_and_vendor_lines_say(connector):
    output = connector.run("--write")

    assert_right_drafts(connector)
    lines, trade = connector.lines(), connector.trade
    assert (lines["Paper", "WH"]["requisition_id"], lines["Card", "WH"]["requisition_id"]) == (
        trade.blanket_order,
        False,
    )
    assert lines["Paper", "WH"]["user_id"] == lines["Card", "WH"]["user_id"] == trade.buyer
    for said in (
        "beyond_horizon: 'Anchor at WH': Its lead time of 90 days",
        "route_unknown: 'Ladder at WH': Its route 'On loan'",
        "supplied_on_order: 'Curtain at WH', 'Rug at WH'",
        "drop_shipped: 'Sofa'",
        "expired_stock: 'Cheese at WH': 100 are past",
        "Wrote 5 draft orders and 1 draft transfer.",
    ):
        assert said in output
    assert "Table" in output.partition("To manufacture at WH")[2].partition("Wrote")[0]
    assert not connector.office.ids("mrp.production")
    (transfer,) = connector.office.read("stock.picking", "scheduled_date", OURS)
    assert transfer["scheduled_date"][:13] == moment(2, hour=12)[:13]

    plan = connector.latest_plan()
    supplies = [plan["lines"][item]["supply"] for item in (("Tea set", "WH"), ("Table", "WH"), ("Pen", "SHOP"))]
    assert (supplies, plan["unentered"]) == (["picked", "assembly", "transfer"], 0)
    assert 10 * 10 - 60 <= plan["lines"]["Table", "WH"]["quantity"] <= 10 * 11 - 60
    kits = [sold for key, sold in connector.stored_sales().items() if key[0] == "Tea set"]
    assert (len(kits), min(kits), max(kits)) == (16 * 7, 9, 11)

    again = connector.run("--write")
    assert ("Nothing to order." in again, "ordered_today" in again) == (True, False)
    assert connector.lines() == lines


def test_a_kill_at_any_step_doubles_no_order_and_no_transfer(connector, request, tmp_path):
    is_live = request.node.callspec.params["connector"] == "live"
    steps = connector.kill_at_each_step(tmp_path, "--write", only_writes=not is_live)
    assert sum(step.endswith("/load") for step in steps) == 6
    assert_right_drafts(connector)


def test_rules_cover_what_is_sold_further_down_and_no_kit_gets_one(connector):
    output = connector.run(*WRITE_RULES, role="planner")
    rules = connector.rules()
    assert rules.keys() == {(product, "WH") for product in PURCHASES if product != "Cheese"} | {("Pen", "SHOP")}
    assert "'Cheese at WH': Its lots expire within Odoo's Replenishment Horizon" in output
    for product, daily in (("Pen", 30), ("Cup", 20), ("Saucer", 14), ("Leg", 40), ("Nail", 10), ("Screw", 10)):
        rule = rules[product, "WH"]
        assert 7 * daily <= rule["product_min_qty"] <= rule["product_max_qty"] <= 15.5 * daily, product
        assert (rule["product_max_qty"] >= 14 * daily, rule["replenishment_uom_id"]) == (True, False), product
    assert ("rule_kept: 'Pen at SHOP'" in output, rules["Pen", "SHOP"]["product_max_qty"]) == (True, 9)
    connector.run(*WRITE_RULES, "--overwrite-rules", role="planner")
    assert 20 * 9 <= connector.rules()["Pen", "SHOP"]["product_max_qty"] <= 20 * 10


def spoiling(product):
    """Odoo gets a product that it does not have in place of this one, whenever that is written."""
    send = Endpoint.send

    def send_spoilt(endpoint, method, path, **request):
        body = request.get("json") or {}
        for values in body.get("vals_list", ()):
            values["product_id"] = 10**6 if values["product_id"] == product else values["product_id"]
        for row in body.get("data", ()):
            for place, field in enumerate(body["fields"]):
                row[place] = str(10**6) if "product_id/" in field and row[place] == str(product) else row[place]
        return send(endpoint, method, path, **request)

    return patch.object(Endpoint, "send", send_spoilt)


def test_a_product_that_odoo_refuses_costs_one_line(connector):
    with spoiling(connector.trade.products["Cup"]):
        outputs = connector.run("--write"), connector.run(*WRITE_RULES, role="planner")
    assert all("odoo_refused: 'Cup at WH'" in output for output in outputs)
    others = {(product, "WH") for product in PURCHASES if product != "Cup"}
    assert connector.lines().keys() == others == connector.rules().keys() ^ {("Pen", "SHOP"), ("Cheese", "WH")}
    assert len(connector.office.ids("purchase.order", OURS)) == 5


def test_vendors_terms_come_from_a_dataset(connector):
    closed = f"{TODAY},{TODAY + timedelta(3)}"
    terms = f"Supplier,min_value,closed_from,closed_to\nmill,2500,,\nDairy,,{closed}\nBulk Ltd,100,,\n"
    ok(connector.fractile.put("/v1/datasets/terms", content=terms))
    output = connector.run("--write", "--suppliers", "terms")
    lines = connector.lines()
    value = sum(lines[product, "WH"]["product_uom_qty"] * PURCHASES[product][1] for product in ("Paper", "Card"))
    assert 2500 <= value <= 2750
    assert lines.keys() == {(product, "WH") for product in PURCHASES.keys() - {"Cheese", "Washer", "Nail"}}
    for said in ("not_an_order_day: 'Cheese at WH'", "unknown_vendor: 'Bulk Ltd'", "vendor_unclear: 'Nail at WH'"):
        assert said in output
    assert "There is no dataset 'term'" in connector.fail("--suppliers", "term")


def test_a_buyer_reviews_a_plan_and_what_they_approve_is_pushed_once(connector, tmp_path):
    own, fractile = ("--model", "reviewed"), connector.fractile
    assert "/console/buy?plan=" in connector.run(*own)
    assert "No approved order is waiting." in connector.run(*own, "--approved", "--write")
    plan = connector.latest_plan("reviewed")
    path, proposed = f"/v1/plans/{plan['id']}", {item: line["quantity"] for item, line in plan["lines"].items()}
    for item, quantity in ((("Nail", "WH"), 150), (("Cup", "WH"), 0), (("Anchor", "WH"), 900), (("Pen", "SHOP"), 120)):
        ok(fractile.patch(f"{path}/items/{plan['lines'][item]['place']}", json={"quantity": quantity}))
    for order in ({"supplier": "Local"}, {"transfers": True}):
        ok(fractile.post(f"{path}/approve", json=order))

    def still_proposed():
        output = connector.run(*own)
        return output, {
            item[0] for item, line in connector.latest_plan("reviewed")["lines"].items() if line["quantity"]
        }

    output, products = still_proposed()
    assert ("not_pushed: Approved orders" in output, products) == (True, {"Cup", "Washer", "Paper", "Card", "Cheese"})
    assert "Add --write to create 1 draft order and 1 draft transfer." in connector.run(*own, "--approved")
    connector.trade.order("Local", "Rivet", 100, "Units", due=5)

    connector.kill_at_each_step(tmp_path, *own, "--approved", "--write", only_writes=True)
    assert "A buyer has worked on plan" in connector.run(*own, "--write")
    unedited = {(product, "WH"): proposed[product, "WH"] for product in ("Screw", "Cable", "Saucer", "Pen", "Leg")}
    assert connector.quantities() == unedited | {("Nail", "WH"): 150, ("Anchor", "WH"): 900}
    assert connector.lines()["Anchor", "WH"]["date_planned"][:10] >= str(TODAY + timedelta(89))
    assert connector.transfers() == {("Pen", "WH", "SHOP"): 120}
    assert still_proposed()[1] == {"Cup", "Washer", "Paper", "Card", "Cheese", "Rivet", "Table"}

    # From now on Odoo's documents alone count, so one that is deleted is proposed again and not pushed again.
    connector.office.remove_orders(OURS)
    assert "No approved order is waiting." in connector.run(*own, "--approved", "--write")
    assert {"Nail", "Screw"} <= still_proposed()[1]


def test_the_console_shows_the_latest_plan_under_odoos_names(stand_in):
    stand_in.run()
    ok(stand_in.fractile.get(f"/v1/models/{MODEL}"))
    stand_in.fractile.post("/console/sign-in", data={"key": stand_in.fractile.key})
    page = stand_in.fractile.get(f"/console/buy?model={MODEL}").text
    assert all(words in page for words in ("Pen · SHOP", "WH to SHOP", "Its route &#39;On loan&#39;", "Approve all"))


def test_the_stand_in_leads_to_the_same_drafts(live):
    with StandIn().serving() as odoo:
        Workshop(Backoffice(odoo))
        copy = live.report_on(odoo)
    assert len(copy) > 25
    assert copy == live.report_on(live.odoo)


def test_odoo_itself_would_buy_each_line_from_that_vendor_at_that_price(live):
    live.run("--write")
    ours = {product: line for (product, _), line in live.lines().items()}
    asked = {live.trade.products[product]: line["product_uom_qty"] for product, line in ours.items()}
    script = f"""
for number, quantity in {asked}.items():
    product = env["product.product"].browse(number)
    seller = product._select_seller(quantity=quantity, uom_id=product.uom_id, params={{"force_uom": True}})
    print(seller.partner_id.id, seller.price)"""
    assert live.odoo.shell(script).split() == [
        str(line[field]) for line in ours.values() for field in ("partner_id", "price_unit")
    ]


@pytest.mark.parametrize("also_resupplied", [False, True])
def test_buy_chosen_on_a_product_wins_over_a_warehouses_resupply_as_in_odoo(live, also_resupplied):
    office, trade = live.office, live.trade
    buy = office.ref("purchase_stock.route_warehouse0_buy")
    office.call(RULES, "unlink", ids=office.ids(RULES))
    office.write("stock.route", buy, product_selectable=True)
    office.write("product.template", trade.template_of("Pen"), route_ids=[buy, *[trade.to_shop] * also_resupplied])
    output = live.run("--write")
    rule = office.create(RULES, product_id=trade.products["Pen"], location_id=trade.locations["SHOP"], trigger="manual")
    odoos_first_step = office.get("stock.rule", office.get(RULES, rule, "rule_ids")[0], "action")
    office.write("product.template", trade.template_of("Pen"), route_ids=[(5, 0, 0)])
    office.write("stock.route", buy, product_selectable=False)

    assert (odoos_first_step == "buy") == (("Pen", "SHOP") in live.lines()) == (not also_resupplied)
    assert bool(live.transfers()) == also_resupplied
    assert ("Choose that on the products" in output) == (not also_resupplied)
