from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from tests.caller import codes, csv, days, ok, refused, sales

TIMED = {"time": "day", "features": ["store"], "learner": {"kind": "ridge"}}
SERIES = {
    "time": "day",
    "series": {"keys": ["store", "sku"], "frequency": "day", "horizon": 3, "in_stock": "in_stock"},
    "learner": {"kind": "auto"},
    "calibration": {"kind": "auto"},
}


def stock(api, store="a", **request):
    return api.order({"store": store}, service_level=0.9, **request)["target_stock"]


def monitor(api, query=""):
    return ok(api.get(f"/v1/models/shop/monitor{query}"))


def items(numbers, **change):
    return days(numbers, **change).with_columns(sku=pl.int_range(pl.len()) % 30 // 3, in_stock=True)


@pytest.mark.parametrize(("jump", "spread"), [(3, 1), (-3, 1), (0, 2)])
def test_service_comes_back_after_a_change_and_the_monitor_shows_what_a_fixed_calibration_gave(api, jump, spread):
    api.learn(days(range(60)), **TIMED)
    api.append(days(range(60, 75), jump, spread))
    assert norm.cdf(stock(api), 100 + 10 * jump, 10 * spread) == pytest.approx(0.9, abs=0.03)
    found = monitor(api, "?periods=10")
    assert found["retrain"]
    assert "drifted" in found["overall"]["flags"]
    assert abs(found["overall"]["realised"] - 0.9) < 0.05 < abs(found["overall"]["fixed_realised"] - 0.9)
    assert [one["period"] for one in found["overall"]["by_period"]] == list(range(65, 75))
    assert codes(ok(api.decide("forecast", {"store": "a"}))) == ["retrain_advised"]


def test_a_change_in_one_store_moves_and_flags_that_store(api):
    api.learn(days(range(60)), **TIMED)
    api.append(days(range(60, 75), jump=3, only="a"))
    assert (stock(api), stock(api, "b")) == (pytest.approx(143, abs=4), pytest.approx(133, abs=3))
    assert [one["value"] for one in monitor(api)["segments"] if one["flags"]] == ["a"]


def test_every_figure_of_an_order_moves_together(api):
    api.learn(days(range(60)), **TIMED)
    api.append(days(range(60, 80), jump=3))
    order = api.order({"store": "a"}, costs={"underage": 9, "overage": 1}, tolerance=20)
    assert order["demand"]["mean"] == pytest.approx(130, abs=2)
    assert order["stockout_probability"] == pytest.approx(0.1, abs=0.01)
    assert order["risk"]["estimate"] == pytest.approx(0.3, abs=0.1)
    assert order["risk"]["upper_bound"] < 0.45


def test_a_row_is_scored_against_what_was_said_before_it_came(api):
    api.learn(days(range(60)), **TIMED)
    api.append(days(range(60, 63), jump=3))
    said, new = {store: stock(api, store) for store in "abc"}, days([63], jump=3)
    api.append(new)
    short = new["units"].to_numpy() - [said[store] for store in new["store"]]
    last = monitor(api)["overall"]["by_period"][-1]
    assert last["loss"] == pytest.approx(np.maximum(0.9 * short, -0.1 * short).mean(), rel=1e-3)


def test_each_row_counts_once_however_it_comes(any_api):
    history, new = days(range(30)), days(range(30, 36), jump=2)
    any_api.learn(history, **TIMED)
    parts = new.partition_by("store")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: any_api.append(parts[n], headers={"Idempotency-Key": str(n)}), [2, 2, 0, 1, 0, 1]))
    expected = monitor(any_api), stock(any_api)
    assert expected[0]["scored"] == len(new)
    any_api.append(new.filter(day=33), "&replace=day")
    assert (monitor(any_api), stock(any_api)) == expected
    any_api.upload(pl.concat([new, history]))
    assert (monitor(any_api), stock(any_api)) == expected
    any_api.delete("/v1/datasets/sales")
    assert stock(any_api) == expected[1]


def test_adaptation_can_be_turned_off_and_the_monitor_then_flags_the_service(api):
    api.learn(days(range(60)), **TIMED, adaptation={"kind": "none"})
    before = stock(api)
    api.append(days(range(60, 62), jump=3))
    assert (stock(api), monitor(api)["overall"]["flags"]) == (before, ["under_served", "drifted"])


def test_misses_without_end_give_a_flagged_finite_answer(api):
    api.learn(days(range(60)), **TIMED)
    api.append(days(range(60, 140)).with_columns(units=pl.col("units") * 1.3 ** (pl.col("day") - 59)))
    reply = ok(api.decide("order", {"store": "a"}, service_level=0.99))
    assert codes(reply) == ["retrain_advised"]
    assert 200 < reply["items"][0]["quantity"] < 1e6


def test_without_time_new_rows_are_monitored_and_the_guarantee_is_left_alone(api):
    api.learn()
    assert (monitor(api)["overall"], monitor(api)["adapts"]) == (None, False)
    before = api.order(service_level=0.9)
    api.append(sales(400, seed=1))
    found = monitor(api)
    assert (found["scored"], found["retrain"], api.order(service_level=0.9)) == (400, False, before)
    assert found["overall"]["loss"] == pytest.approx(found["overall"]["expected_loss"], rel=0.25)
    api.upload(pl.concat([sales(400, seed=1), sales()]).sort("store"))
    assert monitor(api)["scored"] == 400


def test_rows_that_a_table_model_cannot_use_are_stored_with_a_warning(api):
    api.learn(days(range(30)), **TIMED)
    assert codes(api.upload({"other": [1]})) == ["model_not_caught_up"]
    assert stock(api) == pytest.approx(113, abs=4)
    refused(api.get("/v1/models/shop/monitor?service_level=0.8"), 422, "invalid_request")


def test_a_series_widens_single_periods_and_totals_when_its_spread_doubles(api):
    api.learn(items(range(90)), **SERIES)
    api.append(items(range(90, 115), spread=2))
    for periods in (1, 3):
        orders = ok(api.post("/v1/models/shop/order", json={"service_level": 0.9, "periods": periods}))["items"]
        means = [periods * (100 + 20 * "abc".index(order["key"]["store"])) for order in orders]
        service = norm.cdf([order["target_stock"] for order in orders], means, 20 * periods**0.5)
        assert service.mean() == pytest.approx(0.9, abs=0.04)


def test_sales_from_an_empty_shelf_are_not_taken_for_demand(api):
    api.learn(items(range(90)), **SERIES)
    ceiling = 95 + 20 * (pl.col("store").rank("dense") - 1)
    new = items(range(90, 115)).with_columns(
        in_stock=pl.col("units") < ceiling, units=pl.min_horizontal("units", ceiling)
    )
    ok(api.post("/v1/datasets/sales/rows", content=csv(new)), 202)
    orders = ok(api.post("/v1/models/shop/order", json={"service_level": 0.9}))["items"]
    assert np.mean([order["target_stock"] for order in orders]) == pytest.approx(133, abs=5)
    assert monitor(api, "?periods=25")["overall"]["censored"] == (~new["in_stock"]).sum()


def test_a_mistyped_time_that_would_hide_all_new_rows_is_named_at_training_and_at_each_append(api):
    assert codes(api.learn(pl.concat([days(range(30)), days([3000], rows=1)]), **TIMED)) == ["stray_time"]
    assert codes(api.append(days([30]))["models"][0]) == ["rows_not_new"]


def test_a_fall_in_demand_is_flagged_with_few_rows_a_period(api):
    api.learn(days(range(200), rows=3), **TIMED)
    api.append(days(range(200, 213), jump=-4, rows=3))
    assert monitor(api)["retrain"]


@pytest.mark.parametrize(("jump", "since"), [(4, 6), (-4, 6), (4, 12)])
def test_training_soon_after_a_shift_calibrates_for_the_new_level(api, jump, since):
    api.learn(pl.concat([days(range(120)), days(range(120, 120 + since), jump)]), **TIMED)
    levels = [0.1, 0.9, 0.995]
    quantiles = [api.quantiles(levels, {"store": store}) for store in "abc"]
    service = norm.cdf(quantiles, np.array([[100], [120], [140]]) + 10 * jump, 10).mean(axis=0)
    assert service == pytest.approx(levels, abs=0.05)
