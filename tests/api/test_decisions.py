import numpy as np
import pytest
from pydantic import TypeAdapter

from app.services.decisions.forecasts import Forecast
from app.services.decisions.orders import Order
from app.services.serving.replies import Reply
from tests.caller import FEATURES, codes, ok, refused, sales

COSTS = {"underage": 3, "overage": 1}


def test_promises_hold_on_new_rows(shop):
    new = sales(3000, seed=1)
    items = [{"features": row} for row in new.drop("units").to_dicts()]
    for level in (0.5, 0.9):
        orders = ok(shop.decide("order", service_level=level, items=items))["items"]
        served = new["units"].to_numpy() <= [order["quantity"] for order in orders]
        assert served.mean() == pytest.approx(level, abs=0.09)
        assert max(order["stockout_probability"] for order in orders) <= 1 - level + 1e-9


@pytest.mark.parametrize(("route", "item", "terms"), [("order", Order, {"costs": COSTS}), ("forecast", Forecast, {})])
def test_replies_are_as_documented(shop, route, item, terms):
    response = shop.decide(route, **terms)
    assert TypeAdapter(Reply[item]).validate_json(response.content, strict=True) == ok(response)


def test_an_order_adds_up(shop):
    order = shop.order(costs=COSTS, on_hand=4, pack_size=6)
    expected, mean = order["expected"], order["demand"]["mean"]
    assert mean == pytest.approx(120, rel=0.1)
    assert isinstance(order["quantity"], int)
    assert order["quantity"] % 6 == 0
    assert abs(order["quantity"] + 4 - order["target_stock"]) < 6
    assert [order["target_stock"]] == shop.quantiles([order["service_level"]]) == shop.quantiles([0.75])
    assert order["safety_stock"] == pytest.approx(order["target_stock"] - mean)
    assert expected["cost"] == pytest.approx(3 * expected["shortage"] + expected["leftover"])
    assert expected["leftover"] - expected["shortage"] == pytest.approx(order["quantity"] + 4 - mean)
    assert expected["fill_rate"] == pytest.approx(1 - expected["shortage"] / mean)


def test_erp_costs_are_underage_and_overage_by_another_name(shop):
    assert shop.order(costs={"price": 4.5, "unit_cost": 2, "salvage": 1, "goodwill": 0.5}) == shop.order(costs=COSTS)


def test_a_minimum_is_ordered_only_where_it_pays_or_the_service_level_needs_it(shop):
    assert shop.order(costs=COSTS, min_order=150)["quantity"] == 150
    assert shop.order(costs=COSTS, min_order=1000)["quantity"] == 0
    assert shop.order(service_level=0.75, min_order=1000)["quantity"] == 1000
    assert shop.order(service_level=0.75, min_order=1000, on_hand=500)["quantity"] == 0


def test_a_maximum_that_bites_is_flagged(shop):
    order = shop.order(service_level=0.9, pack_size=6, max_order=100)
    assert (order["quantity"], codes(order)) == (96, ["max_order_reached"])
    assert order["stockout_probability"] > 0.5


def test_a_batch_equals_its_items_one_by_one_and_items_override_the_request(shop):
    own = [{}, {"service_level": 0.3}, {"pack_size": 1, "on_hand": 0}, {"costs": {"underage": 9, "overage": 1}}]
    rows = sales(4).drop("units").to_dicts()
    items = [{"id": n, "features": row, **terms} for n, (row, terms) in enumerate(zip(rows, own, strict=True))]
    shared = {"costs": COSTS, "pack_size": 10, "on_hand": 3}
    batch = ok(shop.decide("order", items=items, **shared))["items"]
    assert batch == [shop.order(items=[item], **shared) for item in items]
    assert [(order["id"], order["service_level"]) for order in batch] == [(0, 0.75), (1, 0.3), (2, 0.75), (3, 0.9)]
    assert batch[2]["quantity"] == batch[2]["target_stock"]


def test_quantiles_never_cross_within_a_call_or_between_calls(api):
    api.learn(sales(100).with_columns(units=np.random.default_rng(0).gamma(1, 10, 100)))
    levels = [0.9, 0.1, 0.5, 0.3, 0.7]
    together = api.quantiles(levels)
    assert together == [api.quantiles([level])[0] for level in levels]
    assert np.argsort(together).tolist() == np.argsort(levels).tolist()


@pytest.mark.parametrize(("rows", "level", "quantity"), [(19, 0.9, 18), (9, 0.9, 9), (99, 0.55, 55)])
def test_without_features_the_order_is_the_exact_rank(api, rows, level, quantity):
    api.learn({"units": range(1, rows + 1)})
    order = api.order({}, service_level=level)
    assert order["quantity"] == quantity
    assert order["calibration"] == {"kind": "global", "size": rows, "guarantee": "marginal"}


def test_a_level_out_of_reach_names_the_rows_needed(api):
    api.learn({"units": range(18)})
    for response in (api.decide("order", {}, service_level=0.95), api.decide("forecast", {}, levels=[0.5, 0.95])):
        detail = refused(response, 422, "too_few_calibration_rows")["detail"]
        assert "needs 19 calibration rows, and version 1 has 18. Ask for 0.947 or less" in detail


def test_an_interval_out_of_reach_is_flagged(api):
    api.learn({"units": range(15)})
    [warning] = ok(api.decide("order", {}, service_level=0.5))["warnings"]
    assert "needs 19 calibration rows" in warning["detail"]
    assert codes(ok(api.decide("order", {}, service_level=0.5, confidence=0.8))) == []


@pytest.mark.parametrize(
    ("features", "code"),
    [
        (FEATURES | {"store": "new"}, "unseen_label"),
        (FEATURES | {"temperature": 75}, "outside_history"),
        ({"store": "b", "promo": True}, "missing_feature"),
    ],
)
def test_an_unfamiliar_item_gets_an_answer_and_a_warning_and_leaves_no_trace(shop, features, code):
    before = shop.order(costs=COSTS)
    order = shop.order(features, costs=COSTS)
    assert codes(order) == [code]
    assert 60 < order["quantity"] < 200
    assert shop.order(costs=COSTS) == before


def test_a_whole_row_of_the_history_may_be_sent_and_as_text(shop):
    row = {"store": "b", "temperature": "20", "promo": "true", "units": 3}
    assert shop.order(row, costs=COSTS) == shop.order(costs=COSTS)


@pytest.mark.parametrize(
    ("terms", "code", "field"),
    [
        *(({"service_level": level}, "invalid_request", "service_level") for level in (-5, 0, 1, 95)),
        ({}, "goal_needed", "items.0.costs"),
        ({"costs": COSTS, "service_level": 0.5}, "invalid_request", "body"),
        ({"costs": {"underage": 3}}, "invalid_request", "costs"),
        ({"costs": {"underage": 3, "overage": 0}}, "invalid_request", "costs.overage"),
        ({"costs": COSTS | {"price": 3}}, "invalid_request", "costs"),
        ({"costs": {"price": 1, "unit_cost": 2}}, "invalid_request", "costs"),
        ({"costs": {"price": 3, "unit_cost": 2, "salvage": 2}}, "invalid_request", "costs"),
        ({"costs": {"underage": 1e15, "overage": 1e-9}}, "too_few_calibration_rows", "costs"),
        ({"costs": COSTS, "pack_size": -6}, "invalid_request", "pack_size"),
        ({"costs": COSTS, "min_order": 9, "max_order": 8}, "limits_cross", "items.0.min_order"),
        ({"costs": COSTS, "onhand": 1}, "invalid_request", "onhand"),
        ({"costs": COSTS, "items": []}, "invalid_request", "items"),
        ({"costs": COSTS, "features": {"temperatur": 1}}, "unknown_feature", "items.0.features.temperatur"),
        ({"costs": COSTS, "features": {"temperature": "warm"}}, "invalid_feature", "items.0.features.temperature"),
        ({"costs": COSTS, "features": {"temperature": "nan"}}, "invalid_feature", "items.0.features.temperature"),
        ({"costs": COSTS, "features": {"temperature": [1]}}, "invalid_request", "items.0.features.temperature"),
    ],
)
def test_bad_input_is_refused_and_the_field_is_named(shop, terms, code, field):
    assert [error["field"] for error in refused(shop.decide("order", **terms), 422, code)["errors"]] == [field]


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ('{"service_level": NaN, "items": [{}]}', "invalid_request"),
        ('{"service_level": 0.5, "items": [{"features": {"temperature": Infinity}}]}', "invalid_request"),
        ('{"service_level": 0.5', "invalid_json"),
        ("[" * 5000, "nesting_limit"),
        ("", "invalid_request"),
    ],
)
def test_a_body_that_is_not_finite_json_is_refused(shop, body, code):
    refused(shop.post("/v1/models/shop/order", content=body), 422, code)


def test_json_is_read_whatever_type_curl_gives_it(shop):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert ok(shop.post("/v1/models/shop/forecast", content='{"items": [{}]}', headers=headers))["version"] == 1
