"""Batches and shelf lives in requests, stock lists, plans and backtests. Ten items sell 20 a day, from a Monday."""

from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from tests.buyer import TODAY, ask, day, outcomes, plan
from tests.caller import codes, ok, refused
from tests.demand import learn, table_of, times

DAILY = {"lead_time_days": 1, "review_days": 1}
COSTS = {"service_level": None, "costs": {"shortage": 1, "holding": 0.01}, "unit_cost": 1}


def grocer(api):
    learn(
        api,
        table_of(np.random.default_rng(0).poisson(20, (10, 140)), times(TODAY - timedelta(1), 140, 1)),
        "day",
        8,
        "smoothing",
    )
    return api


@pytest.fixture(scope="module")
def shop(shared):
    return grocer(shared())


def batches(**by_day):
    return [{"quantity": quantity, "expires": day(int(name[1:]))} for name, quantity in by_day.items()]


def answer(api, item=(), **request):
    return plan(api, items=[{"key": {"sku": "S0"}, **dict(item)}], **DAILY | request)["items"][0]


def test_stock_that_expires_today_does_not_serve_tomorrow(shop):
    old, empty = answer(shop, {"batches": batches(d0=100), "unit_cost": 2}), answer(shop)
    assert old["quantity"] == empty["quantity"] == pytest.approx(stats.poisson.ppf(0.95, 20), abs=2)
    assert (old["expiring"], old["expiring_value"]) == pytest.approx((80, 160), rel=0.03)
    assert (old["expected"]["waste"], old["days_of_cover"], old["stockout_date"]) == (old["expiring"], 1, day(1))
    assert answer(shop, {"on_hand": 100})["quantity"] == 0
    assert "waste" not in empty["expected"]


def test_a_life_of_one_day_is_the_newsvendor(shop):
    for waste, level in ((None, 0.5), (0.25, 0.8)):
        costs = COSTS | {"costs": COSTS["costs"] | {"waste": waste}}
        found = answer(shop, shelf_life_days=1, **costs)
        assert found["quantity"] == pytest.approx(stats.poisson.ppf(level, 20), abs=1)
        assert found["expected"]["waste"] == pytest.approx(found["expected"]["leftover"], rel=0.05)


def test_ages_are_assumed_and_said_to_be(shop):
    assumed = answer(shop, {"on_hand": 80}, shelf_life_days=3, lead_time_days=2)
    given = answer(shop, {"batches": batches(d0=40, d1=40)}, shelf_life_days=3, lead_time_days=2)
    assert (codes(assumed), codes(given)) == (["ages_assumed"], [])
    assert (assumed["quantity"], assumed["expiring"]) == (given["quantity"], given["expiring"])


def test_reserved_and_expired_stock_do_not_count(shop):
    item = {"batches": [*batches(d0=30, d2=10), {"quantity": 500, "expires": day(-1)}], "reserved": 30}
    found = answer(shop, item, shelf_life_days=3)
    assert found["quantity"] == answer(shop, {"batches": batches(d2=10)}, shelf_life_days=3)["quantity"]
    assert codes(found) == ["expired_stock"]


def test_between_order_days_a_short_life_leaves_the_shelf_empty(shop):
    found = answer(shop, shelf_life_days=2, order_days=["mon"], review_days=None)
    assert found["quantity"] == answer(shop, shelf_life_days=2, review_days=2)["quantity"]
    assert (found["stockout_probability"], found["expected"]["fill_rate"]) == pytest.approx((1, 2 / 7), abs=0.02)
    assert "expires_too_soon" in codes(found)


@pytest.mark.parametrize(
    ("item", "request_terms", "code"),
    [
        ({"batches": batches(d3=5), "shelf_life_days": 3}, {}, "expiry_beyond_life"),
        ({"shelf_life_days": 0}, {}, "invalid_request"),
        ({"batches": batches(d0=5), "on_hand": 5}, {}, "invalid_request"),
        ({"shelf_life_days": 2, "picking": "fifo"}, {}, "invalid_request"),
        ({"shelf_life_days": 2}, COSTS | {"unit_cost": None}, "unit_cost_needed"),
    ],
)
def test_terms_that_cannot_be_are_refused(shop, item, request_terms, code):
    refused(ask(shop, items=[{"key": {"sku": "S0"}, **item}], **DAILY | request_terms), 422, code)


def test_a_stock_list_has_a_row_for_each_batch(shop):
    stock = (
        f"sku,on_hand,Best before,shelf_life_days / S0,40,{day(0)},3 / S0,10,{day(2)},3 / S1,5,{day(9)},3 / "
        f"S2,5,{day(0)},0 / S3,50,, / S4,5,{day(0)},3 / S5,5,{day(0)},3"
    )
    reply = plan(shop, stock, **DAILY)
    sent = answer(shop, {"batches": batches(d0=40, d2=10), "shelf_life_days": 3})
    keeps = answer(shop, {"key": {"sku": "S3"}, "on_hand": 50})
    assert outcomes(reply)[:5] == [sent["quantity"], 0, "expiry_beyond_life", "invalid_cell", keeps["quantity"]]
    assert [one["expiring"] for one in reply["items"][:2]] == [sent["expiring"], 0]


def test_columns_that_only_share_a_name_are_left_alone(shop):
    assert outcomes(plan(shop, "sku,on_hand,picking,waste / S0,0,A-01,3", **DAILY)) == [answer(shop)["quantity"]]


def test_waste_follows_an_edit_and_the_page_lists_what_will_expire(shop):
    stock = f"sku,on_hand,expires,unit_cost / S0,60,{day(0)},1 / S1,40,{day(0)},9 / S2,5,{day(1)},99"
    made = ok(ask(shop, stock, "plans", shelf_life_days=2, **DAILY))
    edited = ok(shop.patch(f"/v1/plans/{made['id']}/items/2", json={"quantity": 200}))["item"]
    assert edited["expected"]["waste"] == pytest.approx(160, abs=3)
    page = shop.get(f"/console/buy?plan={made['id']}").text.partition('id="expiring"')[2].partition("</section>")[0]
    assert (page.index(">S1<") < page.index(">S0<"), ">S2<" in page) == (True, False)


def test_what_was_thrown_away_is_not_taken_for_a_late_order(api):
    """A day's life at a high level wastes a quarter of each order."""
    grocer(api)
    for today in range(4):
        stock = f"sku,on_hand,expires / S0,0,{day(today)}"
        made = ok(ask(api, stock, "plans", today=day(today), shelf_life_days=1, **DAILY))
        [line] = made["items"]
        assert [one["date"] for one in line.get("approved_orders", ())] == [day(today)] * (today > 0)
        assert line["quantity"] == pytest.approx(28, abs=2)
        ok(api.post(f"/v1/plans/{made['id']}/approve", json={}))
        api.append(table_of(np.full((10, 1), 20), [TODAY + timedelta(today)]))


def test_a_backtest_gives_waste_beside_a_tuned_rule(shop):
    terms = COSTS | DAILY | {"shelf_life_days": 2, "picking": "newest_first", "periods": 30}
    policies = shop.finish(shop.post("/v1/models/shop/backtest", json=terms))["result"]["policies"]
    ours, tuned, plain = (policies[name] for name in ("fractile", "expected_waste", "safety_stock"))
    assert 0 < ours["waste"] < plain["waste"] / 2
    assert 0.7 * tuned["cost"] < ours["cost"] < 1.02 * tuned["cost"] < plain["cost"]
    assert "Thrown away" in shop.get("/console/models/shop").text


@pytest.mark.parametrize("holding", [0.01, 1e-4, 1e-7])
def test_waste_limits_the_order_however_cheap_holding_is(shop, holding):
    found = answer(shop, shelf_life_days=1, **COSTS | {"costs": {"shortage": 2, "holding": holding}})
    assert (found["quantity"], "level_capped" in codes(found)) == (pytest.approx(22, abs=1), False)


@pytest.mark.parametrize(
    ("offer", "terms"), [({"min_order": 200}, {}), ({"pack_size": 200}, {}), ({}, {"order_days": ["mon"]})]
)
def test_a_cheaper_offer_loses_if_its_goods_would_expire(shop, offer, terms):
    item = {"offers": [{"supplier": "X", "unit_cost": 1}, {"supplier": "Y", "unit_cost": 0.8, **offer}]}
    chosen = [
        answer(shop, item, suppliers={"X": {}, "Y": terms}, shelf_life_days=life)["supplier"] for life in (2, 300)
    ]
    assert chosen == ["X", "Y"]


def test_each_rows_date_and_reservation_are_its_own(shop):
    stock = (
        f"sku,on_hand,expires,reserved,supplier / S0,90,{day(0)},0,X / S0,40,{day(2)},40,X / S1,30,{day(0)},0,X / "
        f"S1,30,{day(2)},0,Y / S2,90,9999-12-31,0,X"
    )
    assert outcomes(plan(shop, stock, **DAILY)) == [answer(shop)["quantity"], 0, *["stock_repeated"] * 2, 0]


def test_a_lead_time_that_varies_beyond_the_life_is_pointed_out(shop):
    uneven = {"lead_time_days": {"1": 0.5, "4": 0.5}}
    found = ["deliveries_uneven" in codes(answer(shop, shelf_life_days=life, **uneven)) for life in (3, 4)]
    assert found == [True, False]
