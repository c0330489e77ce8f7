"""Items that are new, are like another, start, end, sell out or stop."""

from datetime import timedelta

import numpy as np
import pytest

from tests.buyer import ask as ask_for_plan
from tests.buyer import day, outcomes, plan, right, trained, weekly_sales
from tests.caller import codes, ok, refused
from tests.demand import WEEKS, ask, learn, replenish, steady, table_of, true_stock

TERMS = {"today": None, "lead_time_days": None, "review_days": None, "lead_time": 2}


def forecast(api, periods, levels=(0.5,), **item):
    request = {"items": [{"key": {"sku": "NEW"}} | item], "periods": periods, "levels": levels}
    return ok(api.post("/v1/models/shop/forecast", json=request))["items"][0]


@pytest.mark.parametrize(("seed", "boilers", "screws"), [(0, 10, 10), (1, 3, 40), (2, 30, 5)])
def test_a_new_item_is_forecast_from_its_category(api, seed, boilers, screws):
    counts = [boilers, screws]
    units = np.random.default_rng(seed).poisson(np.repeat([2, 500], counts)[:, None], (sum(counts), 104))
    category = np.repeat(np.repeat(["boilers", "screws"], counts), 104)
    learn(api, table_of(units, WEEKS).with_columns(category=category), attributes=["category"])

    stock = (
        f"sku,category,on_hand,starts / S0,boilers,0, / N1,Boilers,0,{day(0)} / N2,screws,0,{day(0)} / N3,boilers,0,"
    )
    reply = plan(api, stock, **TERMS, unmet_demand="backorder")
    _, boiler, screw, unannounced = outcomes(reply)
    assert 10 <= boiler <= 18
    assert screw == pytest.approx(true_stock(1500), rel=0.1)
    assert (unannounced, reply["items"][3]["order_up_to"]) == ("no_history", boiler)


@pytest.mark.parametrize(("seed", "spread"), [(0, 0.3), (1, 1.0)])
def test_a_new_items_range_is_that_of_past_launches_and_narrows_as_it_sells(api, seed, spread):
    random = np.random.default_rng(seed)
    means = np.append(np.full(60, 100), 30 * random.lognormal(0, spread, 120))
    first = np.append(np.zeros(60), random.integers(20, 96, 120))
    learn(api, table_of(random.poisson(means[:, None] * (np.arange(104) >= first[:, None])), WEEKS), horizon=4)

    low, high = forecast(api, 4, [0.1, 0.9])["quantiles"]
    assert [low, high] == pytest.approx(120 * np.exp([-1.28 * spread, 1.28 * spread]), rel=0.4)
    for week in range(8):
        sold = table_of(random.poisson(np.append(means, 30))[:, None], [WEEKS[-1] + timedelta(weeks=week + 1)])
        api.append(sold)
    later = forecast(api, 4, [0.1, 0.9], key={"sku": "S180"})["quantiles"]
    assert later[0] < 120 < later[1] < later[0] + 0.7 * (high - low)


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared())


def test_an_item_like_another_follows_it_until_its_own_sales_outweigh_that(api):
    trained(api)
    like = {"key": {"sku": "A1"}, "factor": 3}
    new = forecast(api, 4, [0.1, 0.9], like=like)
    assert (new["mean"], codes(new)) == (pytest.approx(240, rel=0.1), ["like_item"])
    assert 120 < new["quantiles"][0] < 180 < 300 < new["quantiles"][1] < 420

    means = []
    for week in range(14):
        api.append(weekly_sales(["A1", "A2", "A3", "A4", "A5", "A6", "NEW"], range(14), [20] * 6 + [100])[week::14])
        means.append(forecast(api, 1, like=like)["mean"])
    assert 65 < means[0] < 105
    assert means[3:] == pytest.approx([100] * 11, rel=0.15)
    assert forecast(api, 1, like=like) == forecast(api, 1)


def test_a_stock_list_names_what_an_item_is_like(shop):
    stock = "sku,on_hand,like,like_factor / NEW1,0,a1,2 / NEW2,0,B9, / A2,0,, / A3,0,,"
    like = right(shop, "NEW1", on_hand=0, like={"key": {"sku": "A1"}, "factor": 2})
    new, unknown, *_ = outcomes(plan(shop, stock))
    assert (new, unknown) == (like, "unknown_item")
    assert 40 < like < 140


@pytest.mark.parametrize(
    ("item", "code"),
    [
        ({"like": {"key": {"sku": "B9"}}}, "unknown_item"),
        ({"attributes": {"colour": "red"}}, "unknown_attribute"),
        ({"starts": day(9), "ends": day(2)}, "invalid_request"),
    ],
)
def test_terms_of_a_life_that_cannot_be_are_refused(shop, item, code):
    refused(ask_for_plan(shop, items=[{"key": {"sku": "NEW"}, **item}]), 422, code)


def test_there_is_no_demand_before_the_start_or_after_the_end(shop):
    answer = forecast(shop, 5, key={"sku": "A1"}, starts=day(7), ends=day(24))
    usual = forecast(shop, 1, key={"sku": "A1"})["mean"]
    means = [period["mean"] for period in answer["by_period"]]
    assert means == pytest.approx(usual * np.array([0, 1, 1, 4 / 7, 0]), abs=0.7)
    assert answer["mean"] == pytest.approx(usual * (2 + 4 / 7), rel=0.04)


def test_nothing_is_bought_before_it_is_needed_for_a_start(shop):
    assert right(shop, on_hand=0, starts=day(21)) == 0
    assert right(shop, on_hand=0, starts=day(14)) == pytest.approx(true_stock(20), abs=3)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"order_cost": 500, "unit_cost": 1, "holding_rate": 0.2},
        {"price_breaks": [{"quantity": 200, "unit_cost": 1}], "unit_cost": 9, "holding_rate": 0.2},
    ],
)
def test_nothing_is_bought_for_after_the_end(shop, terms):
    assert right(shop, on_hand=0, ends=day(13), **terms) == 0
    assert 0 <= right(shop, on_hand=0, ends=day(17), **terms) <= true_stock(20 * 4 / 7) + 4
    assert right(shop, on_hand=0, ends=day(34), **terms) <= true_stock(60) + 8
    assert right(shop, on_hand=0, ends=day(3000), **terms) == right(shop, on_hand=0, **terms) > 0


def test_an_ended_item_is_not_short_and_fills_no_minimum(shop):
    stock = f"sku,on_hand,ends,supplier,unit_cost / A1,0,{day(-1)},Acme,1 / A2,0,{day(20)},Acme,1 / A3,0,,Acme,1"
    ended, ending, going = plan(shop, stock, suppliers="supplier,min_value / Acme,150")["items"]
    assert (ended["quantity"], ended["status"], ended["stockout_probability"]) == (0, "dead", 0)
    assert 20 < ending["quantity"] < 35
    assert ending["quantity"] + going["quantity"] == 150


def silent(api, seed, items, weeks):
    units, _ = steady(seed, items)
    units[0, -weeks:] = 0
    learn(api, table_of(units, WEEKS), horizon=8)


@pytest.mark.parametrize(("seed", "items", "weeks"), [(0, 20, 6), (1, 4, 3), (2, 60, 10)])
def test_an_empty_shelf_explains_a_steady_sellers_silence(api, seed, items, weeks):
    silent(api, seed, items, weeks)
    terms = TERMS | {"unmet_demand": "backorder"}
    empty, _ = plan(api, "sku,on_hand / S0,0 / S1,0", **terms)["items"]
    assert (empty["held"]["code"], empty["quantity"]) == ("sold_out_or_ended", 0)
    assert empty["order_up_to"] == pytest.approx(true_stock(60), rel=0.12)

    still_bought = plan(api, "sku,on_hand,on_order / S0,0,10 / S1,0,0", **terms)
    assert outcomes(still_bought)[0] == pytest.approx(true_stock(60) - 10, rel=0.15)
    stocked = plan(api, "sku,on_hand / S0,80 / S1,0", **terms)["items"][0]
    assert (stocked["held"], stocked["quantity"], codes(stocked)[0]) == (None, 0, "dormant_item")


@pytest.mark.parametrize(("seed", "weeks"), [(0, 6), (1, 12), (2, 30)])
def test_an_item_that_has_stopped_fills_no_minimum(api, seed, weeks):
    silent(api, seed, 20, weeks)
    stock = "sku,on_hand,supplier,unit_cost / S0,5,Acme,1 / S1,0,Acme,1"
    stopped, going = outcomes(plan(api, stock, **TERMS))
    filled = plan(api, stock, suppliers=f"supplier,min_value / Acme,{stopped + 2 * going}", **TERMS)
    assert outcomes(filled) == [stopped, 2 * going]


@pytest.mark.parametrize(("seed", "items", "stopped"), [(0, 20, 1), (1, 10, 2), (2, 60, 6)])
def test_items_that_stop_do_not_widen_the_ranges_of_the_others(api, seed, items, stopped):
    random = np.random.default_rng(seed)
    units = random.poisson(100, (items, 104))
    for item in range(1, stopped + 1):
        units[item, -random.integers(4, 30) :] = 0
    learn(api, table_of(units, WEEKS))
    low, high = ask(api, "forecast", periods=3, levels=[0.05, 0.95])["quantiles"]
    assert high - low == pytest.approx(2 * 1.645 * np.sqrt(300), rel=0.25)
    assert replenish(api)["order_up_to"] == pytest.approx(true_stock(300), rel=0.05)


@pytest.mark.parametrize(("seed", "items", "weeks"), [(0, 8, 6), (1, 40, 4), (2, 20, 10)])
def test_an_item_that_is_back_after_selling_out_is_ordered_as_before(api, seed, items, weeks):
    units, _ = steady(seed, items, 120, first=100)
    units[0, 104 : 104 + weeks] = 0
    when = WEEKS + [WEEKS[-1] + timedelta(weeks=week) for week in range(1, 17)]
    learn(api, table_of(units[:, :104], WEEKS))
    api.append(table_of(units[:, 104 : 104 + weeks], when[104 : 104 + weeks]))
    for week in range(104 + weeks, 110 + weeks):
        api.append(table_of(units[:, [week]], [when[week]]))
        assert replenish(api)["order_up_to"] == pytest.approx(true_stock(300), rel=0.08)


def test_a_sold_out_item_is_held_by_order_too_and_is_replayed_by_a_backtest(api):
    silent(api, 0, 5, 6)
    api.upload({"sku": ["S0", "S1"], "on_hand": [0, 0]}, "stock")
    request = {"dataset": "stock", "service_level": 0.95}
    assert outcomes(ok(api.post("/v1/models/shop/order", json=request)))[0] == "sold_out_or_ended"
    result = api.finish(api.post("/v1/models/shop/backtest", json=request | {"lead_time": 2}))["result"]
    (segment,) = [one for one in result["segments"] if one["value"] == "S0"]
    assert segment["policies"]["fractile"]["fill_rate"] > 0.9


def test_a_launch_that_has_never_sold_is_held(shop):
    stock = f"sku,on_hand,like,starts / N1,0,A1,{day(-40)} / N2,0,A1,{day(-5)} / A2,0,,{day(-400)}"
    late, fresh, old = outcomes(plan(shop, stock))
    assert (late, fresh > 0, old > 0) == ("never_sold", True, True)


def test_the_levels_of_an_ending_item_stop_at_what_it_will_sell(shop):
    item = {"key": {"sku": "A1"}, "on_hand": 0, "ends": day(41), "unit_cost": 1, "holding_rate": 0.2, "order_cost": 500}
    (answer,) = plan(shop, items=[item])["items"]
    assert 60 < answer["order_up_to"] <= 125
    assert "outlasts_the_item" in codes(plan(shop, items=[item | {"min_order": 1000}])["items"][0])
