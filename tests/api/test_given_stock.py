from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from pydantic import TypeAdapter

from app.services.decisions.prices import Price
from app.services.serving.replies import Reply
from tests.caller import codes, ok, refused
from tests.engine.markets import MARKETS

TERMS = {"given_stock": True, "unit_cost": 2.0, "salvage": 0.5}
RANGE = {"price_range": {"min": 1.5, "max": 4.0}}
LADDER = {"prices": [3.99, 1.49, 1.99, 2.49, 2.99, 3.49]}
LEVELS = ((np.arange(100) + 0.5) / 100).tolist()


@pytest.fixture(scope="module")
def stall(shared):
    api = shared()
    table = MARKETS["G1 normal"].draw(600, np.random.default_rng(0)).with_columns(pl.col("units").round().clip(0))
    api.learn(table, price="price", learner={"kind": "glr", "replicates": 20}, calibration={"kind": "auto"})
    return api


def ask(api, items, route="price", **request):
    return ok(api.decide(route, items=items, **request))["items"]


def demands(api, prices, item=None, **request):
    items = [{**(item or {}), "features": {"price": price}} for price in prices]
    return np.array([answer["quantiles"] for answer in ask(api, items, "forecast", levels=LEVELS, **request)])


def profits(demand, price, stock, terms):
    """At each equally likely demand."""
    sold = np.minimum(demand, stock)
    unmet_margin = price - terms["emergency_cost"] if "emergency_cost" in terms else -terms.get("goodwill", 0)
    return price * sold + 0.5 * (stock - sold) - 2 * stock + unmet_margin * (demand - sold)


def assert_is_best(api, terms, quantities, item=None, **request):
    [found] = ask(api, [terms | (item or {})], **TERMS, **request)
    prices = np.array([found["price"], *terms.get("prices", np.linspace(1.5, 4, 51))])
    demand = demands(api, prices.tolist(), item, **request)
    stocks = terms["on_hand"] + np.array(quantities)
    best = max(profits(demand, prices[:, None], stock, terms).mean(axis=1).max() for stock in stocks)
    earned = profits(demand[0], found["price"], terms["on_hand"] + found["quantity"], terms).mean()
    margin = 0.005 * (best + 1.5 * terms["on_hand"])
    assert found["quantity"] in quantities
    assert earned >= best - margin
    assert found["expected_profit"] == pytest.approx(earned, abs=2 * margin)


@pytest.mark.parametrize("choice", [RANGE, LADDER | {"goodwill": 1}, RANGE | {"emergency_cost": 3}])
@pytest.mark.parametrize(
    ("supply", "quantities"),
    [
        ({"on_hand": 110, "max_order": 0}, [0]),
        ({"on_hand": 10, "max_order": 30}, range(31)),
        ({"on_hand": 5, "pack_size": 50}, [0, 50, 100, 150]),
        ({"on_hand": 20, "min_order": 90}, [0, *range(90, 130)]),
    ],
)
def test_no_allowed_price_and_quantity_earn_more(stall, choice, supply, quantities):
    assert_is_best(stall, choice | supply, quantities)


@pytest.mark.parametrize("terms", [RANGE | {"max_order": 0}, LADDER | {"max_order": 0, "emergency_cost": 3}, RANGE])
def test_the_price_never_rises_with_more_stock(stall, terms):
    stocks = [0, 1, *range(60, 100), 130, 200, 1e4, 1e12]
    prices = [found["price"] for found in ask(stall, [{"on_hand": stock} for stock in stocks], **TERMS, **terms)]
    assert prices == sorted(prices, reverse=True)
    assert prices[0] > prices[-1] == prices[-3]


def test_free_ordering_gives_the_ordinary_answer_up_to_the_target_stock(stall):
    [ordinary] = ask(stall, [{"given_stock": False}], **TERMS)
    target = ordinary["target_stock"]
    *reachable, flooded = ask(stall, [{"on_hand": stock} for stock in (0, 30, target, 2 * target)], **TERMS)
    for found in reachable:
        for name in ("price", "target_stock", "expected_profit", "confidence_intervals"):
            assert found[name] == ordinary[name]
    assert flooded["price"] < ordinary["price"]


def test_a_batch_equals_its_items_and_leaves_the_others_alone(stall):
    items = [{"on_hand": 150, "given_stock": False}, {"on_hand": 150}, LADDER | {"pack_size": 50}, {"max_order": 0}]
    response = stall.decide("price", items=items, curve=True, **TERMS)
    assert TypeAdapter(Reply[Price]).validate_json(response.content, strict=True) == ok(response)
    batch = ok(response)["items"]
    assert batch == [ask(stall, [item], curve=True, **TERMS)[0] for item in items]
    assert batch[:1] == ask(stall, [{"on_hand": 150}], curve=True, unit_cost=2, salvage=0.5)


def test_a_clearance_may_sell_below_cost_but_not_below_salvage(stall):
    clearance = {"given_stock": True, "on_hand": 120, "max_order": 0, "salvage": 0.5, "curve": True}
    cheap, dear = ask(stall, [{"unit_cost": 1}, {"unit_cost": 9}], **clearance, prices=[0.4, 2, 3, 4])
    assert cheap["price"] == dear["price"] == 3
    assert cheap["expected_profit"] - dear["expected_profit"] == pytest.approx(8 * 120)
    assert (codes(cheap), codes(dear)) == ([], ["no_profit"])
    assert cheap["risk"] == dear["risk"]
    assert [point["price"] for point in dear["curve"]] == [2, 3, 4]
    assert dear["curve"][1]["expected_profit"] == pytest.approx(dear["expected_profit"])
    refused(stall.decide("price", {}, **clearance, unit_cost=1, prices=[0.4, 0.5]), 422, "inconsistent_costs")


def test_no_stock_is_flagged(stall):
    [found] = ask(stall, [{"max_order": 0}], **TERMS, prices=[1.6, 1.9])
    assert (found["price"], found["expected_profit"], codes(found)) == (1.9, 0, ["no_stock", "deep_discount"])


@pytest.mark.parametrize("shortage", [{}, {"goodwill": 3}, {"emergency_cost": 2.5}, {"emergency_cost": 9}])
def test_risk_is_the_chance_of_a_shortfall_and_the_intervals_are_for_the_stock(stall, shortage):
    [found] = ask(stall, [{"on_hand": 90, "max_order": 0}], **TERMS, **shortage)
    outcomes = profits(demands(stall, [found["price"]])[0], found["price"], 90, shortage)
    short = outcomes < found["expected_profit"] - found["risk"]["tolerance"]
    assert found["risk"]["estimate"] == pytest.approx(short.mean(), abs=0.015)
    for name in ("price", "expected_profit"):
        bounds = found["confidence_intervals"][name]
        assert 0.85 * found[name] < bounds["lower"] <= found[name] <= bounds["upper"] < 1.15 * found[name]


def test_a_very_wide_range_finds_the_same_price(stall):
    ranges = [RANGE, {"price_range": {"min": 0.01, "max": 1e6}}]
    usual, wide = ask(stall, ranges, **TERMS, on_hand=110, max_order=0)
    assert wide["price"] == pytest.approx(usual["price"], abs=0.03)


def test_a_series_is_cleared_over_several_periods(api):
    random = np.random.default_rng(0)
    prices = random.uniform(1.5, 4, 440).round(2)
    weeks = [date(2020, 1, 6) + timedelta(weeks=number) for number in range(220)]
    table = {"week": weeks * 2, "sku": ["a"] * 220 + ["b"] * 220, "price": prices}
    table["units"] = random.poisson(500 * prices**-2.5)
    series = {"keys": ["sku"], "frequency": "week", "horizon": 2}
    api.learn(table, time="week", series=series, price="price", learner={"kind": "auto"}, calibration={"kind": "auto"})
    assert_is_best(api, RANGE | {"on_hand": 150, "max_order": 0}, [0], {"key": {"sku": "a"}}, periods=2)


def test_a_stock_list_sets_it_by_row(stall):
    stall.upload({"id": ["a", "b"], "on_hand": [150, 150], "given_stock": [True, None]}, "stock")
    cleared, ordinary = ask(stall, None, dataset="stock", unit_cost=2, salvage=0.5)
    assert cleared["price"] < ordinary["price"]
