"""What only a real Odoo can tell: its prices, its routes, its transactions, and what its rules then order."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from unittest.mock import patch

from app.odoo.catalogue import read_catalogue
from app.odoo.company import Key, sign_in
from app.odoo.odoo_api import Odoo
from app.odoo.positions import read_positions, total
from app.odoo.report import Warnings
from app.odoo.transport import endpoint
from tests.caller import ok
from tests.live import forks
from tests.odoo.backoffice import TODAY, Backoffice, moment
from tests.odoo.business import RULES
from tests.odoo.connector import OURS, run_command
from tests.odoo.stand_in import StandIn
from tests.odoo.trade import Trade


def position(live, product, warehouse):
    """On hand, on order, owed to customers, and committed otherwise."""
    with patch.dict(os.environ, live.environment()), endpoint("Odoo", "ODOO_URL", "ODOO_API_KEY", 60) as address:
        odoo, company = sign_in(Odoo.at(address), None, Warnings())
        positions = read_positions(odoo, company, read_catalogue(odoo, company))
    found = positions[Key(live.trade.products[product], live.trade.warehouses[warehouse])]
    committed = total(found.committed)
    return found.on_hand, found.on_order, found.promised - committed, committed


def finish_next_transfer(live, product):
    """Validates the oldest that is ready, and returns it."""
    ready = [("product_id", "=", live.trade.products[product]), ("state", "=", "assigned")]
    transfer = live.office.read("stock.move", "picking_id", *ready)[0]["picking_id"]
    live.office.call("stock.picking", "button_validate", ids=[transfer], context={"skip_sms": True})
    assert live.office.get("stock.picking", transfer, "state") == "done"
    return transfer


def test_the_stand_in_leads_to_the_same_orders(live):
    with StandIn().serving() as odoo:
        Trade(Backoffice(odoo))
        copy = live.report_on(odoo)
    assert len(copy) > 20
    assert copy == live.report_on(live.odoo)


def test_a_line_has_its_arrival_date_and_taxes_and_is_priced_again_when_a_buyer_cuts_it(live):
    office = live.office
    tax = office.get("product.product", live.trade.products["Tape"], "supplier_taxes_id")
    live.run("--write")
    lines = live.lines()
    assert lines["Shirt L", "WH"]["date_planned"][:13] == moment(70, hour=12)[:13]
    tape = lines["Tape", "EAST"]["id"]
    assert office.get("purchase.order.line", tape, "tax_ids") == tax != []
    office.write("purchase.order.line", tape, product_qty=10)
    assert office.get("purchase.order.line", tape, "price_unit") == 1


def test_runs_at_the_same_time_make_each_order_once(live):
    live.run()
    runs = [forks.Process(target=run_command, args=(["--write"], live.environment())) for _ in range(3)]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    assert len(live.lines()) == 8
    assert len(live.office.ids("purchase.order", OURS)) == 4


def test_requests_that_race_in_odoo_make_one_order(live):
    """As when a killed run's request is still under way."""
    trade = live.trade
    fields = ["id", "partner_id/.id", "origin", "order_line/product_id/.id", "order_line/product_qty"]
    row = ["__import__.race", str(trade.vendors["Acme"]), OURS[2], str(trade.products["Vase"]), "1"]
    arguments = {"fields": fields, "data": [row], "context": {"mode": "update", "noupdate": True}}
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: live.office.call("purchase.order", "load", **arguments), range(4)))
    assert live.quantities() == {("Vase", "WH"): 1}


def test_odoo_orders_whole_packs_by_the_pushed_rules_and_then_nothing_twice(live):
    live.run("--push", "rules", "--write", role="planner")
    bolt = live.rules()["Bolt", "WH"]
    live.office.call(RULES, "action_replenish", ids=[bolt["id"]])
    bought = [("product_id", "=", live.trade.products["Bolt"]), ("state", "=", "draft")]
    (line,) = live.office.read("purchase.order.line", "product_uom_qty", *bought)
    assert line["product_uom_qty"] % 24 == 0
    assert 0 <= 148 + line["product_uom_qty"] - bolt["product_max_qty"] < 24
    live.run("--write")
    assert ("Bolt", "WH") not in live.lines()


def test_goods_count_once_at_each_step_of_a_longer_route(live):
    office, trade = live.office, live.trade
    west = trade.add_warehouse("WEST", reception_steps="two_steps", delivery_steps="pick_pack_ship")
    trade.add_product("Mug")
    trade.add_price("Mug", "Acme", 30, 10, "Dozens")

    order = trade.order("Acme", "Mug", 5, "Dozens", due=1, warehouse="WEST")
    assert position(live, "Mug", "WEST") == (0, 60, 0, 0)
    office.call("purchase.order", "button_confirm", ids=[order])
    assert position(live, "Mug", "WEST") == (0, 60, 0, 0)
    for _ in ("receive", "store"):
        finish_next_transfer(live, "Mug")
        assert position(live, "Mug", "WEST") == (60, 0, 0, 0)
    office.write("purchase.order", order, date_approve=moment(-4))

    line = {"product_id": trade.products["Mug"], "product_uom_qty": 2, "product_uom_id": trade.units["Dozens"]}
    customer = office.create("res.partner", name="Corner shop")
    sale = office.create("sale.order", partner_id=customer, warehouse_id=west, order_line=[(0, 0, line)])
    office.call("sale.order", "action_confirm", ids=[sale])
    for _ in ("pick", "pack", "ship"):
        assert position(live, "Mug", "WEST") == (60, 0, 24, 0)
        delivery = finish_next_transfer(live, "Mug")
    assert position(live, "Mug", "WEST") == (36, 0, 0, 0)

    wizard = office.create("stock.return.picking", picking_id=delivery)
    office.write("stock.return.picking.line", office.ids("stock.return.picking.line")[-1], quantity=6)
    office.call("stock.return.picking", "action_create_returns", ids=[wizard])
    returned = finish_next_transfer(live, "Mug")
    for transfer, day in ((delivery, -20), (returned, -19)):
        (number,) = office.ids("stock.move.line", ("picking_id", "=", transfer))
        office.write("stock.move.line", number, date=moment(day))

    live.run("--model", "route")
    sales = {(key[2] - TODAY).days: sold for key, sold in live.stored_sales("route").items() if key[0] == "Mug"}
    assert sales == {-20: 24, -19: -6}
    receipts = ok(live.fractile.get("/v1/datasets/route-receipts/rows"))["items"]
    assert {"supplier": "Acme", "ordered": str(TODAY - timedelta(4)), "received": str(TODAY)} in receipts
    office.write("product.product", trade.products["Mug"], active=False)


def test_a_shop_that_does_not_buy_is_supplied_by_its_only_source(live):
    office, trade = live.office, live.trade
    shop = trade.add_warehouse("SHOP", resupply_wh_ids=[trade.warehouses["WH"]])
    office.write("stock.warehouse", shop, buy_to_resupply=False)
    trade.add_product("Pen")
    trade.add_price("Pen", "Acme", 1, 10)
    trade.sell("Pen", "WH", 10, left=300)
    trade.sell("Pen", "SHOP", 20, left=50)

    live.run("--write", "--model", "shop", "--warehouse", "WH")
    assert 20 * 7 - 50 <= live.transfers()["Pen", "WH", "SHOP"] <= 20 * 8 - 50
    assert 30 * 17 - 350 <= live.quantities()["Pen", "WH"] <= 30 * 22 - 350
    assert ("Pen", "SHOP") not in live.lines()
    office.write("product.product", trade.products["Pen"], active=False)


def test_requests_that_are_alternatives_count_once(live):
    first, second = (live.trade.order(vendor, "Vase", 40, "Units", due=3) for vendor in ("Acme", "Loom"))
    live.office.write("purchase.order", first, alternative_po_ids=[(4, second)])
    assert position(live, "Vase", "WH") == (0, 40, 0, 0)
