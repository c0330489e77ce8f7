from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from pydantic import TypeAdapter

from app.services.decisions.prices import Price
from app.services.serving.replies import Reply
from tests.caller import codes, csv, ok, refused
from tests.engine.markets import MARKETS

AUTO = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}, "price": "price"}
COSTS = {"unit_cost": 1.0, "salvage": 0.5, "goodwill": 1.0}


def market(rows=600):
    return MARKETS["G1 normal"].draw(rows, np.random.default_rng(0)).with_columns(pl.col("units").round().clip(0))


def price(api, features=None, **request):
    return ok(api.decide("price", features or {}, **request))["items"][0]


@pytest.fixture(scope="module")
def stall(shared):
    api = shared()
    api.learn(market(), **AUTO)
    return api


def test_the_defaults_find_the_best_price_and_stock_and_say_how_sure_they_are(stall):
    response = stall.decide("price", {}, curve=True, **COSTS)
    assert TypeAdapter(Reply[Price]).validate_json(response.content, strict=True) == ok(response)
    [found] = ok(response)["items"]
    assert MARKETS["G1 normal"].profit(found["price"], found["quantity"]) > 0.995 * 178.74
    assert found["elasticity"] == pytest.approx(-1.38, abs=0.15)
    assert codes(found) == []
    for name, bounds in found["confidence_intervals"].items():
        assert 0.9 * found[name] < bounds["lower"] < found[name] < bounds["upper"] < 1.1 * found[name]
    peak = max(found["curve"], key=lambda point: point["expected_profit"])
    assert (peak["price"], peak["expected_profit"]) == pytest.approx(
        (found["price"], found["expected_profit"]), rel=0.015
    )


def test_the_quantity_is_the_order_at_that_price(stall):
    terms = {"pack_size": 12, "on_hand": 10}
    found = price(stall, **COSTS, **terms)
    order = stall.order({"price": found["price"]}, costs={"price": found["price"], **COSTS}, **terms)
    shared = ("quantity", "target_stock", "service_level", "demand", "stockout_probability", "calibration")
    assert [found[name] for name in shared] == [order[name] for name in shared]
    assert found["expected_profit"] == pytest.approx(
        (found["price"] - 1) * order["demand"]["mean"] - order["expected"]["cost"]
    )


def test_a_batch_with_ladders_ranges_and_emergency_orders_equals_its_items(stall):
    items = [{}, {"prices": [3.99, 2.49, 3.49]}, {"price_range": {"min": 2, "max": 2.5}}, {"emergency_cost": 3}]
    batch = ok(stall.decide("price", items=items, unit_cost=1, salvage=0.5))["items"]
    assert batch == [price(stall, items=[item], unit_cost=1, salvage=0.5) for item in items]
    assert (batch[1]["price"], batch[2]["price"], codes(batch[2])) == (3.49, 2.5, ["price_at_edge"])
    assert batch[3]["service_level"] == 0.8


def test_a_price_never_tried_is_flagged(stall):
    assert codes(price(stall, unit_cost=3.5, price_range={"min": 1, "max": 6})) == ["price_outside_history"]


@pytest.mark.parametrize(
    ("terms", "code"),
    [
        ({}, "inconsistent_costs"),
        ({"unit_cost": 1, "salvage": 1}, "inconsistent_costs"),
        ({"unit_cost": 1, "emergency_cost": 1}, "inconsistent_costs"),
        ({"unit_cost": 1, "emergency_cost": 3, "goodwill": 1}, "inconsistent_costs"),
        ({"unit_cost": 9}, "inconsistent_costs"),
        ({"unit_cost": 1, "price_range": {"min": 3, "max": 2}}, "invalid_request"),
        ({"unit_cost": 1, "price_range": {"min": 2, "max": 3}, "prices": [2]}, "invalid_request"),
        ({"unit_cost": 1, "prices": [0]}, "invalid_request"),
    ],
)
def test_inconsistent_costs_are_refused(stall, terms, code):
    refused(stall.decide("price", {}, **terms), 422, code)


def test_a_forecast_needs_a_price_and_a_price_needs_a_priced_model(stall, shop):
    refused(stall.decide("forecast", {}), 422, "feature_needed")
    refused(stall.decide("forecast", {"price": 0}), 422, "invalid_feature")
    refused(shop.decide("price", **COSTS), 422, "not_a_priced_model")
    refused(stall.submit(price="price"), 422, "invalid_request")


@pytest.mark.parametrize("kind", ["glr", "mqr", "sqr"])
def test_each_estimator_can_be_asked_for(api, kind):
    api.learn(market(200), **AUTO | {"learner": {"kind": kind, "replicates": 20}})
    bounds = price(api, **COSTS)["confidence_intervals"]["price"]
    assert 3 < bounds["lower"] < bounds["upper"] < 4


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"price": 2.0}, "price_never_varied"),
        ({"price": pl.int_range(100) % 2 + 1, "sku": (pl.int_range(100) % 2).cast(str) + "x"}, "price_never_varied"),
        ({"price": pl.col("price") - 2}, "invalid_cell"),
        ({"units": 5}, "demand_never_varied"),
    ],
)
def test_a_history_that_cannot_show_a_price_effect_fails_to_train(api, columns, code):
    api.upload(market(100).with_columns(**columns))
    assert api.finish(api.submit(**AUTO))["error"]["code"] == code


@pytest.mark.parametrize("learner", ["auto", "glr"])
def test_demand_that_rises_with_price_is_flagged(api, learner):
    api.learn(market(200).with_columns(price=5.5 - pl.col("price")), **AUTO | {"learner": {"kind": learner}})
    assert "demand_rises_with_price" in codes(price(api, **COSTS))
    if learner == "auto":
        low, high = (ok(api.decide("forecast", {"price": at}))["items"][0]["mean"] for at in (2, 3.5))
        assert high == pytest.approx(low, rel=0.01)


def products(periods):
    """Two products in two stores, with their own price levels and elasticities. Promotions come with lower prices."""
    random, tables = np.random.default_rng(0), []
    for store, (sku, usual, elasticity) in ((s, p) for s in (1, 2) for p in (("tea", 2, -3), ("pot", 20, -2))):
        promo = random.random(periods) < 0.25
        prices = (usual * random.uniform(0.75, 1.25, periods) * (1 - 0.2 * promo)).round(2)
        units = random.poisson(100 * store * (prices / usual) ** elasticity * (1 + 0.5 * promo))
        week = [date(2020, 1, 6) + timedelta(weeks=n) for n in range(periods)]
        tables.append(
            pl.DataFrame({"week": week, "store": store, "sku": sku, "promo": promo, "price": prices, "units": units})
        )
    return pl.concat(tables)


def test_each_product_of_a_table_gets_its_own_elasticity_and_range(api):
    api.learn(products(150).drop("week"), categorical=["store"], **AUTO)
    for sku, cost, elasticity in (("tea", 1.2, -3), ("pot", 9, -2)):
        found = price(api, {"store": 1, "sku": sku, "promo": False}, unit_cost=cost, salvage=0.9 * cost)
        assert found["elasticity"] == pytest.approx(elasticity, abs=0.15)
        assert found["price"] == pytest.approx(cost * elasticity / (1 + elasticity), rel=0.07)
        assert codes(found) == []


def test_a_series_model_sets_prices_and_orders_at_a_given_one(api):
    series = {"keys": ["store", "sku"], "frequency": "week", "horizon": 2}
    api.learn(products(150), time="week", features=["promo"], series=series, **AUTO)
    api.post("/v1/datasets/sales/rows", content=csv(products(1).with_columns(store=0)))

    def ask(route, sku, features, **terms):
        item = {"key": {"store": 2, "sku": sku}, "features": {"promo": False, **features}}
        return ok(api.post(f"/v1/models/shop/{route}", json={"items": [item], **terms}))["items"][0]

    for sku, cost, elasticity in (("tea", 1.2, -3), ("pot", 9, -2), ("new", 5, None)):
        found = ask("price", sku, {}, unit_cost=cost, salvage=0.9 * cost, periods=2)
        assert found["confidence_intervals"]["price"]["lower"] <= found["price"]
        if elasticity is not None:
            assert found["elasticity"] == pytest.approx(elasticity, abs=0.15)
            assert found["price"] == pytest.approx(cost * elasticity / (1 + elasticity), rel=0.07)
    means = [ask("forecast", "tea", {"price": at})["mean"] for at in (1.6, 1.8, 2, 2.2, 2.4)]
    assert means == pytest.approx([200 * (at / 2) ** -3 for at in (1.6, 1.8, 2, 2.2, 2.4)], rel=0.12)
    assert (np.diff(means) < 0).all()


def test_limits_on_stock_change_the_profit_and_not_the_intervals_for_the_best(stall):
    free, flooded = price(stall, **COSTS), price(stall, on_hand=5000, **COSTS)
    assert flooded["expected_profit"] < 0 == flooded["quantity"]
    assert (flooded["confidence_intervals"], codes(flooded)) == (free["confidence_intervals"], [])


def test_a_very_wide_range_finds_the_same_price(stall):
    wide = price(stall, price_range={"min": 1, "max": 1e6}, **COSTS)
    assert wide["price"] == pytest.approx(price(stall, **COSTS)["price"], abs=0.02)


def test_a_row_id_is_only_warned_of(api):
    assert codes(api.learn(market(60).with_columns(id="n" + pl.int_range(60).cast(str)), **AUTO)) == ["row_id"]
