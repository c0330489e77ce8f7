"""The connector against the stand-in and, under `make test-odoo`, against a real Odoo too."""

import time

import pytest

from app.odoo import transport
from app.odoo.odoo_api import PAGE_ROWS
from tests.caller import ok
from tests.odoo.backoffice import TODAY, moment
from tests.odoo.business import RULES
from tests.odoo.connector import OURS, name_of
from tests.odoo.real_odoo import free_port
from tests.odoo.trade import LOTS, NEEDS, PRICES, VENDORS

WRITE_RULES = ("--push", "rules", "--write")


def assert_right_orders(connector):
    """Each covers its need, with at most a few days of sales as safety stock, in whole packs."""
    lines = connector.lines()
    assert lines.keys() == NEEDS.keys() | LOTS.keys()
    for item, (need, daily, pack) in NEEDS.items():
        quantity = lines[item]["product_uom_qty"]
        safety_days = 4 if item[0] in ("Shirt L", "Shirt S", "Lamp") else 1
        assert need <= quantity <= need + safety_days * daily + pack, item
        assert quantity / pack == pytest.approx(round(quantity / pack)), item
    assert lines["Chair", "EAST"]["product_uom_qty"] == LOTS["Chair", "EAST"]
    assert LOTS["Tape", "EAST"] <= lines["Tape", "EAST"]["product_uom_qty"] <= 350
    for (product, _), line in lines.items():
        assert line["state"] == "draft"
        assert line["price_unit"] * (1 - line["discount"] / 100) == pytest.approx(PRICES[product])
        assert name_of(line["partner_id"], connector.trade.vendors) == VENDORS.get(product, "Acme")
    assert len(connector.office.ids("purchase.order", OURS)) == 4


def test_one_command_leads_from_an_empty_fractile_to_the_right_drafts(connector):
    office, trade = connector.office, connector.trade
    assert ok(connector.fractile.get("/v1/datasets"))["total"] == 0
    assert len(office.ids("stock.move.line")) > PAGE_ROWS
    others = office.read("purchase.order", "state write_date"), office.read("purchase.order.line", "write_date")

    output = connector.run("--write")

    assert_right_orders(connector)
    assert connector.stored_sales() == pytest.approx(trade.sales_of_finished_weeks())
    lines = connector.lines()
    for product, unit, size in (("Bolt", "Pack of 24", 24), ("Eggs", "Dozens", 12), ("Flour", "kg", 1)):
        line = lines[product, "WH"]
        assert (line["product_uom_id"], line["product_qty"] * size) == (trade.units[unit], line["product_uom_qty"])
    assert lines["Shirt L", "WH"]["payment_term_id"] == trade.payment_terms
    for model, before in zip(("purchase.order", "purchase.order.line"), others, strict=True):
        assert office.read(model, " ".join(before[0]))[: len(before)] == before
    for warning in ("sold_out: 'Lamp at WH'", "no_vendor: 'Glue'", "no_sales: 'Vase'", "has_rule: 'Chair at EAST'"):
        assert warning in output
    assert "(3 given, 12 usual)" in output
    assert "stale_history" not in output

    again = connector.run("--write")
    assert "Fetched 0 stock moves" in again
    assert "Training" not in again
    assert "Nothing to order." in again
    assert "ordered_today" not in again
    assert connector.lines() == lines


def test_by_default_nothing_is_written(connector):
    rules = connector.rules()
    assert "Add --write to create 1 draft order." in connector.run("--warehouse", "EAST")
    assert "Add --write to set" in connector.run("--push", "rules")
    assert (connector.lines(), connector.rules()) == ({}, rules)


def test_a_plan_is_made_again_only_if_something_has_changed(connector):
    def plan_of(*arguments):
        return connector.run(*arguments).partition("?plan=")[2].split()[0]

    first = plan_of()
    assert plan_of() == first
    assert (stricter := plan_of("--service-level", "0.96")) != first
    connector.trade.move("Bolt", "Vendors", "WH", {0: 1})
    assert plan_of("--service-level", "0.96") != stricter


def test_a_buyers_cut_cancellation_and_confirmation_stand(connector):
    connector.run("--write")
    office, lines = connector.office, connector.lines()
    office.write("purchase.order.line", lines["Bolt", "WH"]["id"], product_qty=1)
    office.call("purchase.order", "button_cancel", ids=[lines["Eggs", "WH"]["order_id"]])
    office.call("purchase.order", "button_confirm", ids=[lines["Shirt L", "WH"]["order_id"]])
    office.write("purchase.order", lines["Tape", "EAST"]["order_id"], origin="Mine now")
    office.write("purchase.order.line", lines["Tape", "EAST"]["id"], product_qty=1)
    everything = office.read("purchase.order.line", "order_id product_qty")

    output = connector.run("--write")

    assert office.read("purchase.order.line", "order_id product_qty") == everything
    assert "ordered_today: 'Bolt at WH'" in output
    assert "ordered_today: 'Tape at EAST'" in output
    assert "ordered_today: 'Shirt (L) at WH'" not in output
    assert "Nothing to order." in output


def test_late_corrections_are_fetched_and_little_else(connector):
    connector.run()
    office, trade = connector.office, connector.trade
    late = trade.move("Glue", "WH", "Customers", {-90: 7})
    (line,) = office.ids("stock.move.line", ("move_id", "=", late))

    def extra_sales():
        fetched = int(connector.run().partition("Fetched ")[2].split()[0])
        assert 0 < fetched < 30
        stored, before = connector.stored_sales(), trade.sales_of_finished_weeks()
        return {(key[2] - TODAY).days: more for key in stored if (more := round(stored[key] - before[key], 6))}

    assert extra_sales() == {-90: 7}
    office.write("stock.move.line", line, quantity=4)
    assert extra_sales() == {-90: 4}
    office.write("stock.move.line", line, date=moment(-60))
    assert extra_sales() == {-60: 4}
    office.write("stock.move.line", line, quantity=0)


def test_a_kill_at_any_step_doubles_no_order_and_no_sale(connector, request, tmp_path):
    is_live = request.node.callspec.params["connector"] == "live"
    steps = connector.kill_at_each_step(tmp_path, "--write", "--model", "killed", only_writes=not is_live)
    assert sum(step.endswith("/load") for step in steps) == 4
    assert_right_orders(connector)
    assert connector.stored_sales("killed") == pytest.approx(connector.trade.sales_of_finished_weeks())
    assert ok(connector.fractile.get("/v1/models/killed/versions"))["total"] == 1


def test_rules_are_set_once_and_a_persons_levels_stand(connector):
    office, trade = connector.office, connector.trade
    output = connector.run(*WRITE_RULES, role="planner")
    rules = connector.rules()
    assert rules.keys() == NEEDS.keys() | LOTS.keys() | {("Bolt", "EAST")}
    assert "rule_kept: 'Chair at EAST'" in output
    assert rules["Chair", "EAST"]["product_max_qty"] == 9
    bolt = rules["Bolt", "WH"]
    assert 20 * 10 <= bolt["product_min_qty"] <= bolt["product_max_qty"] <= 20 * 17 + 50
    assert bolt["replenishment_uom_id"] == trade.units["Pack of 24"]
    assert "No rule to change." in connector.run(*WRITE_RULES, role="planner")

    office.write(RULES, bolt["id"], product_max_qty=999)
    office.write(RULES, rules["Lamp", "WH"]["id"], active=False)
    connector.run(*WRITE_RULES, "--review-days", "2", role="planner")
    later = connector.rules()
    assert 24 * 5 <= later["Eggs", "WH"]["product_max_qty"] <= 24 * 7
    assert later["Bolt", "WH"]["product_max_qty"] == 999

    connector.run(*WRITE_RULES, "--overwrite-rules", role="planner")
    last = connector.rules()
    assert last["Bolt", "WH"] == bolt
    assert last["Chair", "EAST"]["product_max_qty"] >= 100
    assert connector.lines() == {}


def test_learned_lead_times_replace_the_promised_ones(connector):
    connector.run("--write", "--learn-lead-times")
    quantities = connector.quantities()
    assert 24 * (12 + 7) - 120 <= quantities["Eggs", "WH"] <= 24 * (24 + 7) - 120
    assert quantities["Chair", "EAST"] == 100


def test_a_longer_wait_trains_a_model_that_sees_so_far(connector):
    assert "to see 16 weeks ahead" in connector.run("--review-days", "28")


def test_a_wrong_key_or_a_missing_right_is_one_line(connector):
    assert "does not accept ODOO_API_KEY" in connector.fail(ODOO_API_KEY="0123456789abcdef")
    assert "does not accept FRACTILE_KEY" in connector.fail(FRACTILE_KEY="0123456789abcdef")
    assert "may not read purchase.order" in connector.fail(role="clerk")
    assert "Inventory: Administrator" in connector.fail(*WRITE_RULES)
    assert "Did you mean 'EAST'?" in connector.fail("--warehouse", "EASt")
    assert "has no company 77" in connector.fail("--company", "77")
    assert "No Odoo database answers" in connector.fail(ODOO_URL=str(connector.fractile.base_url))


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(transport, "PAUSES", (0, 0))


def test_bad_settings_are_named_and_never_shown(stand_in, no_pauses, monkeypatch):
    assert "Set ODOO_API_KEY" in stand_in.fail(ODOO_API_KEY="")
    assert "ODOO_API_KEY has a line break" in stand_in.fail(ODOO_API_KEY="abc\ndef")
    for url in ("", "127.0.0.1:1", stand_in.odoo.url.replace("//", "//me:secret@"), "http://127.0.0.1:port"):
        assert "Set ODOO_URL" in stand_in.fail(ODOO_URL=url)
    assert "Fractile cannot be reached" in stand_in.fail(FRACTILE_URL=f"http://127.0.0.1:{free_port()}")
    monkeypatch.setattr(stand_in.odoo, "version", 18)
    assert "This is Odoo 18, and the connector needs 19" in stand_in.fail()
    monkeypatch.setattr(stand_in.odoo, "answer", lambda *_: (303, {}))
    assert "ODOO_URL redirects" in stand_in.fail()
    monkeypatch.setattr(stand_in.odoo, "answer", lambda *_: (time.sleep(0.3), (200, {}))[1])
    assert "Odoo did not answer within 0.1 s" in stand_in.fail("--timeout", "0.1")


def test_an_error_that_repeats_the_key_is_quoted_without_it(stand_in, monkeypatch):
    answer = stand_in.odoo.answer

    def failing(path, key, arguments):
        return (500, {"message": f"Bad\nkey {key}"}) if "uom.uom" in path else answer(path, key, arguments)

    monkeypatch.setattr(stand_in.odoo, "answer", failing)
    assert stand_in.fail().endswith("(HTTP 500). Bad key …")


def test_an_answer_that_is_lost_is_asked_for_again_and_doubles_nothing(stand_in, no_pauses, monkeypatch):
    answer, seen = stand_in.odoo.answer, set()

    def losing_first_answers(path, key, arguments):
        reply = answer(path, key, arguments)
        is_first = path not in seen
        seen.add(path)
        return (504, {}) if is_first and key == stand_in.odoo.keys["buyer"] else reply

    monkeypatch.setattr(stand_in.odoo, "answer", losing_first_answers)
    assert "Trying again" in stand_in.run("--write")
    assert_right_orders(stand_in)


def test_a_dataset_of_the_same_name_is_not_replaced(stand_in):
    ok(stand_in.fractile.put("/v1/datasets/mine-sales", content="week,units\n2026-01-05,3\n"))
    assert "Dataset 'mine-sales' is not the connector's" in stand_in.fail("--model", "mine")
    assert ok(stand_in.fractile.get("/v1/datasets/mine-sales"))["rows"] == 1
