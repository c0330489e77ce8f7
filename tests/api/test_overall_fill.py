"""One fill rate for all items, and costs that call for a very high level."""

import html
from datetime import timedelta

import numpy as np
import pytest

from tests.buyer import TODAY, ask, outcomes, plan, said, trained, weekly_sales
from tests.caller import codes, ok, refused
from tests.demand import learn, table_of, times

OVERALL = {"service_level": None, "overall_fill_rate": 0.8, "fill_weight": "units", "unmet_demand": "backorder"}
STOCK = "sku,on_hand,unit_cost / " + " / ".join(f"A{n},0,{cost}" for n, cost in enumerate((1, 2, 3, 4, 5, 900), 1))


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared())


def test_dropping_a_dear_item_shows_in_every_way(shop):
    reply = plan(shop, STOCK, **OVERALL)
    fill, dear = reply["expected_fill_rate"], reply["items"][-1]
    assert (fill["units"], fill["items"], fill["value"]) == pytest.approx((0.8, 0.8, 0.015), abs=0.015)
    assert (dear["quantity"], dear["fill_target"], codes(dear)) == (0, 0, ["not_stocked"])
    assert "1 of 6" in said(reply, "not_stocked")

    with_floor = plan(shop, STOCK, **OVERALL, min_fill_rate=0.5)
    assert with_floor["items"][-1]["expected"]["fill_rate"] == pytest.approx(0.53, abs=0.03)
    assert plan(shop, STOCK, **OVERALL | {"fill_weight": "value"})["expected_fill_rate"]["value"] == pytest.approx(
        0.8, abs=0.01
    )


def test_the_order_of_the_rows_does_not_matter(shop):
    items = [{"key": {"sku": f"A{number}"}, "unit_cost": number % 2 + 1} for number in range(1, 7)]
    forwards, backwards = (outcomes(plan(shop, items=items[::way], **OVERALL)) for way in (1, -1))
    assert forwards == backwards[::-1]


def test_an_item_without_a_price_is_held_and_one_with_a_goal_keeps_it(shop):
    reply = plan(shop, "sku,on_hand,unit_cost,service_level / A1,0,1, / A2,0,2, / A3,0,, / A4,0,900,0.95", **OVERALL)
    assert outcomes(reply)[2:] == [
        "unit_cost_needed",
        plan(shop, "sku,on_hand / A4,0", unmet_demand="backorder")["items"][0]["quantity"],
    ]
    assert reply["expected_fill_rate"]["units"] == pytest.approx(0.8, abs=0.02)


def test_a_budget_and_an_edit_lower_the_expected_fill(shop):
    made = ok(ask(shop, STOCK, "plans", **OVERALL))
    cut = plan(shop, STOCK, **OVERALL, budget=0.7 * made["value"])
    assert 0.4 < cut["expected_fill_rate"]["units"] < 0.75
    ok(shop.patch(f"/v1/plans/{made['id']}/items/0", json={"quantity": 0}))
    assert ok(shop.get(f"/v1/plans/{made['id']}"))["expected_fill_rate"]["units"] == pytest.approx(
        0.8 - 1 / 6, abs=0.02
    )

    page = shop.get(f"/console/buy?plan={made['id']}").text
    assert 'id="fill"' in page
    assert "its share of the overall one" in shop.get(f"/console/buy/line?plan={made['id']}&item=A2&row=2").text
    assert "Overall fill rate, by units" in html.unescape(shop.get(f"/console/buy/curve?plan={made['id']}").text)


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ({"fill_weight": None}, "invalid_request"),
        ({"service_level": 0.9}, "invalid_request"),
        ({"overall_fill_rate": None, "fill_weight": None, "fill_rate": 0.9, "min_fill_rate": 0.5}, "invalid_request"),
        ({"min_fill_rate": 0.9999}, "level_too_high"),
    ],
)
def test_terms_that_do_not_fit_are_refused(shop, terms, code):
    refused(ask(shop, STOCK, **OVERALL | terms), 422, code)


def test_a_backtest_holds_less_than_the_rules_that_serve_all_alike(shop):
    ok(shop.put("/v1/datasets/prices", content=STOCK.replace(" / ", "\n")))
    terms = OVERALL | {"dataset": "prices", "lead_time": 1, "periods": 15}
    policies = shop.finish(shop.post("/v1/models/shop/backtest", json=terms))["result"]["policies"]
    assert policies["fractile"]["fill_rate"] == pytest.approx(0.8, abs=0.04)
    assert policies["fractile"]["stock_value"] < policies["safety_stock"]["stock_value"] / 5


def test_very_dear_shortages_are_answered_as_far_as_the_history_reaches(api):
    trained(api, weekly_sales([f"A{number}" for number in range(150)]))

    def answer(shortage):
        terms = {"service_level": None, "costs": {"shortage": shortage, "holding": 1}, "unmet_demand": "backorder"}
        return plan(api, items=[{"key": {"sku": "A1"}}], **terms)["items"][0]

    high, higher, beyond, far_beyond = map(answer, (400, 2000, 1e6, 1e9))
    quantities = [one["quantity"] for one in (high, higher, beyond)]
    assert (np.diff(quantities) > 0).all()
    assert 80 < high["quantity"] < beyond["quantity"] == far_beyond["quantity"] < 115
    assert ("level_capped" in codes(higher), "level_capped" in codes(beyond)) == (False, True)
    assert "at most 0.999" in said(beyond, "level_capped")


def test_a_long_lot_under_a_fill_rate_has_a_level_to_order_up_to(shop):
    terms = {"service_level": None, "fill_rate": 0.8, "order_cost": 200, "unit_cost": 1, "holding_rate": 0.25}
    [answer] = plan(shop, items=[{"key": {"sku": "A1"}}], lead_time_days=1, **terms)["items"]
    assert answer["order_up_to"] == pytest.approx(answer["quantity"], rel=0.25)
    assert answer["quantity"] > 500


@pytest.mark.parametrize("goal", [{"fill_rate": 0.95}, {"costs": {"shortage": 100, "holding": 1}}])
def test_parts_that_have_ended_or_sold_once_are_not_bought_in_bulk(api, goal):
    random = np.random.default_rng(0)
    units = (random.random((60, 84)) < 0.1) * random.integers(1, 40, (60, 84))
    units[:3] = [np.arange(84) == 70, 5 * (np.arange(84) < 30), np.zeros(84)]
    learn(api, table_of(units, times(TODAY - timedelta(7), 84)), learner="smoothing")
    items = [{"key": {"sku": f"S{number}"}} for number in range(3)]
    reply = plan(api, items=items, unmet_demand="backorder", **{"service_level": None} | goal)
    assert [(one["quantity"], one["status"]) for one in reply["items"]] == [(2, "order"), (0, "dead"), (0, "dead")]
