"""Plans are stored, edited and approved, and an approved order counts once."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest

from app.jobs import running
from app.storage.schema import now
from tests.buyer import ask, day, file_rows, outcomes, plan, trained, weekly_sales
from tests.caller import Caller, codes, ok, refused
from tests.demand import learn
from tests.wholesaler import Wholesaler

STOCK = "sku,on_hand,supplier,unit_cost,pack_size / A1,45,Acme,2,5 / A2,45,Acme,1, / A3,45,Brix,3, / A4,,Brix,3,"
SUPPLIERS = "supplier,min_value / Acme,50 / Brix,"


@pytest.fixture(scope="module")
def trained_shop(shared):
    return trained(shared())


@pytest.fixture
def shop(trained_shop):
    yield trained_shop
    for one in ok(trained_shop.get("/v1/plans"))["items"]:
        trained_shop.post(f"/v1/plans/{one['id']}/cancel")


def draft(api, stock=STOCK, **request):
    return ok(ask(api, stock, "plans", **request))


def act(api, made, action, **body):
    return api.post(f"/v1/plans/{made['id']}/{action}", json=body)


def edit(api, made, place, quantity, **body):
    return api.patch(f"/v1/plans/{made['id']}/items/{place}", json={"quantity": quantity, **body})


def read(api, made, query=""):
    return api.get(f"/v1/plans/{made['id']}{query}")


def one_item(api, on_hand, **request):
    item = {"key": {"sku": "A1"}, "on_hand": on_hand} | request.pop("item", {})
    return draft(api, None, items=[item], **request)


def counted(made, place=0):
    return sum(order["quantity"] for order in made["items"][place].get("approved_orders", ()))


@pytest.mark.parametrize("query", ["", "?format=csv", "?format=purchase_lines", "?format=odoo&location=WH"])
def test_a_draft_is_the_replenishment(shop, query):
    plain, made = ask(shop, STOCK, f"replenishment{query}", suppliers=SUPPLIERS), draft(shop, suppliers=SUPPLIERS)
    rows = file_rows if query else lambda response: ok(response)["items"]
    for ours, theirs in zip(rows(read(shop, made, query)), rows(plain), strict=True):
        assert {name: ours[name] for name in theirs} == theirs


def test_a_plan_reads_the_same_and_is_edited_alike_after_appends_and_training(api):
    made = draft(trained(api))
    first = ok(edit(api, made, 1, 12))["item"]
    before = ok(read(api, made))
    api.append(weekly_sales(weeks=range(3), means=60))
    api.finish(api.post("/v1/models/shop/train"))

    after = ok(read(api, made))
    assert codes(after) == ["plan_outdated", *codes(before)]
    assert after | {"warnings": []} == before | {"warnings": []}
    assert ok(edit(api, made, 1, 12))["item"]["expected"] == first["expected"]


@pytest.mark.parametrize(
    "terms", [{}, {"unmet_demand": "backorder", "review_days": 21}, {"lead_time_days": {"7": 0.5, "14": 0.5}}]
)
def test_an_edit_has_the_figures_of_a_plan_that_is_made_to_order_as_much(shop, terms):
    terms |= {"service_level": None, "costs": {"shortage": 2, "holding": 0.1}, "unit_cost": 2}
    made = one_item(shop, 45, **terms)
    (forced,) = plan(shop, items=[{"key": {"sku": "A1"}, "on_hand": 45, "max_order": 9}], **terms)["items"]
    line = ok(edit(shop, made, 0, 9, note="Cash is short"))["item"]

    for name in ("quantity", "value", "stockout_probability", "expected", "risk"):
        assert line[name] == pytest.approx(forced[name]), name
    assert (line["proposed"], line["proposal"]["risk"]) == (made["items"][0]["quantity"], made["items"][0]["risk"])
    assert (line["edits"][0]["note"], ok(read(shop, made))["items"][0]) == ("Cash is short", line)


def test_an_edit_names_the_limits_that_it_breaks_and_the_file_follows(shop):
    made = draft(shop, suppliers=SUPPLIERS, budget=300)
    ok(edit(shop, made, 1, 0))
    small = ok(edit(shop, made, 0, 7))
    assert (codes(small["item"]), codes(small), small["order"]["value"]) == (
        ["pack_size_broken"],
        ["min_value_broken"],
        14,
    )
    large = ok(edit(shop, made, 0, 200, was=7))
    assert (codes(large["item"]), codes(large), large["order"]["lines"]) == ([], ["budget_broken"], 1)
    rows = file_rows(read(shop, made, "?format=purchase_lines&supplier=acme"))
    assert [(row["sku"], row["quantity"], float(row["value"])) for row in rows] == [("A1", "200", 400)]


def test_an_edit_releases_a_held_line(shop):
    made = draft(shop)
    assert ok(edit(shop, made, 3, 10))["item"]["released"]["code"] == "stock_missing"
    released = ok(act(shop, made, "approve"))
    assert ("lines_held" in codes(made), "lines_held" in codes(released), outcomes(released)[3]) == (True, False, 10)


def test_an_import_file_has_one_rule_for_bins_and_none_for_a_released_line(shop):
    made = draft(shop, "sku,on_hand / A1,5 / A1,7 / A2, / A3,9")
    ok(edit(shop, made, 2, 10))
    assert [row["product_id"] for row in file_rows(read(shop, made, "?format=odoo&location=WH"))] == ["A1", "A3"]


def test_edits_at_once_are_all_kept_and_a_stale_one_is_refused(shop):
    made = draft(shop)
    with ThreadPoolExecutor(6) as threads:
        replies = list(threads.map(lambda number: ok(edit(shop, made, number % 2, 10 + number)), range(6)))
    after = ok(read(shop, made))
    assert sorted(event["quantity"] for event in after["events"]) == list(range(10, 16))
    assert sum("edit_replaced" in codes(reply) for reply in replies) == 4
    assert after["orders"][0]["value"] == sum(line["value"] for line in after["items"][:2])
    refused(edit(shop, made, 0, 5, was=made["items"][0]["quantity"] + 0.5), 409, "line_changed")
    refused(act(shop, made, "approve", revision=2), 409, "plan_changed")
    assert ok(act(shop, made, "approve", revision=2, supplier="Brix"))["status"] == "partly_approved"


def test_approving_twice_orders_once_and_a_later_plan_counts_it(shop):
    made = draft(shop)
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda _: ok(act(shop, made, "approve", supplier="Acme")), range(3)))
    assert [event["action"] for event in ok(read(shop, made))["events"]] == ["approve"]

    assert outcomes(draft(shop))[:3] == [0, 0, outcomes(made)[2]]
    assert outcomes(plan(shop, STOCK)) == outcomes(made)
    assert outcomes(plan(shop, STOCK, approved_orders=True))[:2] == [0, 0]
    refused(edit(shop, made, 0, 5), 409, "line_closed")
    refused(shop.delete(f"/v1/plans/{made['id']}"), 409, "plan_approved")
    refused(act(shop, made, "receive", supplier="Brix"), 409, "wrong_state")
    refused(act(shop, made, "approve", supplier="Core"), 422, "unknown_supplier")


@pytest.mark.parametrize("action", ["cancel", "receive"])
def test_an_order_stops_counting_when_it_is_settled(shop, action):
    made = draft(shop)
    ok(act(shop, made, "approve"))
    ok(act(shop, made, action))
    assert outcomes(draft(shop)) == outcomes(made)


def test_a_draft_that_another_approval_has_overtaken_says_so_and_waits(shop):
    first, second = draft(shop), draft(shop)
    ok(act(shop, first, "approve", supplier="Acme"))
    assert "plan_overtaken" in codes(ok(read(shop, second)))
    refused(act(shop, second, "approve"), 409, "plan_overtaken")
    ok(act(shop, second, "approve", supplier="Brix"))
    assert ok(act(shop, second, "approve", anyway=True))["status"] == "approved"


@pytest.mark.parametrize(
    ("today", "on_hand", "item", "expected", "is_in_doubt"),
    [
        (1, 42, {}, 100, False),
        (1, 42, {"open_orders": []}, 100, False),
        (1, 42, {"open_orders": [{"date": day(16), "quantity": 100}]}, 0, False),
        (1, 42, {"open_orders": [{"date": day(14), "quantity": 96}]}, 0, True),
        (1, 42, {"open_orders": [{"date": day(40), "quantity": 7}]}, 100, True),
        (6, 28, {"open_orders": []}, 100, True),
        (1, 42, {"open_orders": [{"date": day(44), "quantity": 100}]}, 100, True),
        (1, 42, {"open_orders": [{"date": day(14), "quantity": 50}] * 2}, 0, True),
        (1, 42, {"open_orders": [{"date": day(19), "quantity": 96}]}, 0, True),
        (1, 142, {}, 100, True),
        (9, 125, {}, 0, True),
        (15, 140, {}, 0, False),
        (15, 102, {}, 0, True),
        (15, 2, {}, 100, True),
        (29, 0, {}, 0, False),
    ],
)
def test_the_open_orders_or_else_the_stock_tell_whether_it_is_still_to_come(
    shop, today, on_hand, item, expected, is_in_doubt
):
    made = one_item(shop, 45)
    ok(edit(shop, made, 0, 100))
    ok(act(shop, made, "approve"))
    later = one_item(shop, on_hand, today=day(today), item=item)
    assert (counted(later), "approved_order_in_doubt" in codes(later["items"][0])) == (expected, is_in_doubt)


def test_an_order_that_has_left_the_open_orders_stays_gone(shop):
    made = one_item(shop, 45)
    ok(act(shop, made, "approve"))
    listed = [{"date": day(14), "quantity": made["items"][0]["quantity"]}]
    assert [counted(one_item(shop, 45, item={"open_orders": book})) for book in (listed, [])] == [0, 0]
    assert counted(one_item(shop, 45)) == listed[0]["quantity"]


def test_orders_count_in_whole_periods_and_beside_on_order(shop):
    terms = {"today": None, "lead_time_days": None, "review_days": None, "lead_time": 2}
    made = one_item(shop, 45, **terms)
    ok(act(shop, made, "approve"))
    quantity = made["items"][0]["quantity"]
    for item, expected in (({}, quantity), ({"on_order": [0]}, quantity), ({"on_order": [0, 0, quantity]}, 0)):
        later = one_item(shop, 45, item=item, **terms)
        assert (counted(later), outcomes(later)) == (expected, [0])


def test_a_released_line_counts_though_its_stock_was_not_known(shop):
    made = draft(shop)
    ok(edit(shop, made, 3, 60))
    ok(act(shop, made, "approve"))
    assert counted(draft(shop, STOCK.replace("A4,,", "A4,60,"), today=day(9)), 3) == 60


def test_an_order_that_was_cancelled_is_not_missed_in_the_stock(shop):
    both = []
    for _ in range(2):
        both.append(one_item(shop, 45))
        ok(edit(shop, both[-1], 0, 100))
        ok(act(shop, both[-1], "approve"))
    ok(act(shop, both[0], "cancel"))
    assert counted(one_item(shop, 102, today=day(15))) == 0


def test_old_drafts_are_pruned_and_approved_plans_outlive_their_model(api):
    approved, edited = draft(trained(api)), draft(api)
    ok(act(api, approved, "approve"))
    ok(edit(api, edited, 0, 5))
    others = [draft(api) for _ in range(11)]
    assert ok(api.get("/v1/plans?model=shop"))["total"] == 12
    api.app.state.queue.prune(now() + timedelta(31))
    assert api.delete("/v1/models/shop").status_code == 204
    assert [one["id"] for one in ok(api.get("/v1/plans"))["items"]] == [others[-1]["id"], approved["id"]]
    assert api.delete(f"/v1/plans/{others[-1]['id']}").status_code == 204
    refused(read(api, others[-1]), 404, "plan_not_found")


def test_a_schedule_drafts_on_the_terms_of_the_latest_plan(api):
    weeks = (now().date() - weekly_sales()["day"].max()).days // 7
    trained(api, weekly_sales(weeks=range(weeks - 61, weeks - 1)))
    made = draft(api, today=None, service_level=0.8)
    ok(api.put("/v1/models/shop/plan-schedule", json={"cron": "0 6 * * *"}))
    api.app.state.queue.fire_schedules(now() + timedelta(1))
    running.run(api.context, job := ok(api.get("/v1/models/shop/plan-schedule"))["last_job"])
    morning = ok(api.get(f"/v1/plans/{ok(api.get(f'/v1/jobs/{job}'))['result']['plan']}"))
    assert morning["terms"] == made["terms"] | {"today": str(now().date())}


def test_a_retry_makes_one_plan_and_an_approval_is_signed(tmp_path, database_url):
    api = Caller(tmp_path, database_url=database_url, api_keys=("one-secret-key-0123", "two-secret-key-0123"))
    api.headers["Authorization"] = "Bearer one-secret-key-0123"
    trained(api).headers["Idempotency-Key"] = "monday"
    first, again = (one_item(api, 0) for _ in range(2))
    ok(edit(api, first, 0, 5))
    api.headers["Authorization"] = "Bearer two-secret-key-0123"
    editor, approver = (event["by"] for event in ok(act(api, again, "approve"))["events"])
    assert (first["id"], editor != approver, "secret" in editor) == (again["id"], True, False)
    api.context.database.close()


def test_thirty_days_buy_nothing_twice_and_forget_nothing(any_api):
    play(any_api, "behind", "day", horizon=14)


@pytest.mark.parametrize("export", ["absent", "current"])
def test_so_do_those_with_other_exports_of_open_orders(api, export):
    play(api, export, "day", horizon=14)


@pytest.mark.parametrize("export", ["absent", "behind"])
def test_so_do_those_of_a_weekly_model(api, export):
    play(api, export, "week", horizon=4)


def test_a_total_on_order_is_checked_against_the_stock(shop):
    made = one_item(shop, 45, item={"on_order": [70]})
    ok(edit(shop, made, 0, 70))
    ok(act(shop, made, "approve"))
    unchanged, has_come = (one_item(shop, stock, today=day(1), item={"on_order": [70]}) for stock in (42, 112))
    assert (counted(unchanged), counted(has_come)) == (70, 0)


def play(api, export, frequency, horizon):
    """Each day's orders are checked against a plan that is given the true open orders."""
    firm, gaps = Wholesaler(api, export), []
    learn(api, firm.history(), frequency, horizon=horizon, learner="smoothing")
    for number in range(30):
        made = firm.draft()
        gaps.append(np.subtract(outcomes(made), outcomes(firm.as_it_is())) / firm.means)
        if number % 3 == 0 and (proposed := made["items"][2]["quantity"]):
            ok(edit(api, made, 2, proposed + 7))
        firm.place(ok(act(api, made, "approve")))
        firm.sell()

    assert np.abs(gaps).max() < 0.5
    assert 0.94 < np.mean(firm.served) < 1
