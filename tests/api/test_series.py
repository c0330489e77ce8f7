from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from pydantic import TypeAdapter

from app.services.decisions.forecasts import Forecast
from app.services.decisions.orders import Order
from app.services.planning.reply import Replenishment, ReplyWithOrders
from app.services.serving.replies import Reply
from tests.caller import Caller, codes, csv, ok, refused

SERIES = {"keys": ["store", "sku"], "frequency": "week", "horizon": 4}
KEY = {"store": 7, "sku": "A"}
COSTS = {"shortage": 1, "holding": 0.2}
MONDAY = date(2024, 1, 1)


def weekly(weeks=range(60), factor=1):
    random = np.random.default_rng(0)
    items = [(store, sku, mean) for store in (7, 8, 9) for sku, mean in {"A": 40, "B": 10, "C": 1}.items()]
    return pl.DataFrame(
        [
            {"store": store, "sku": sku, "week": MONDAY + timedelta(weeks=week), "units": random.poisson(factor * mean)}
            for week in weeks
            for store, sku, mean in items
        ]
    )


def learn(api, table, time="week", features=None, **series):
    auto = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
    return api.learn(table, time=time, features=features, series=SERIES | series, **auto)


def ask(api, route, item=None, **request):
    return api.post(f"/v1/models/shop/{route}", json={"items": [{"key": KEY, **(item or {})}], **request})


def first(api, route, item=None, **request):
    return ok(ask(api, route, item, **request))["items"][0]


def report(api):
    return ok(api.get("/v1/models/shop/versions/1"))["report"]


@pytest.fixture(scope="module")
def chain(shared):
    extra = [(7, "young", MONDAY + timedelta(weeks=week), 20) for week in (57, 58, 59)]
    extra += [(7, "dead", MONDAY + timedelta(weeks=week), 20) for week in range(12)]
    api = shared()
    learn(api, pl.concat([weekly(), pl.DataFrame(extra, weekly().schema, orient="row")]))
    return api


@pytest.mark.parametrize(
    ("route", "shape", "terms"),
    [
        ("order", Order, {"service_level": 0.9, "periods": 2}),
        ("forecast", Forecast, {"periods": 2}),
        ("replenishment", Replenishment, {"lead_time": 2, "costs": COSTS}),
        ("replenishment", Replenishment, {"lead_time": {"1": 0.5, "2": 0.5}, "review_period": 2, "fill_rate": 0.9}),
    ],
)
def test_without_items_all_series_are_decided_each_as_if_alone(chain, route, shape, terms):
    response = chain.post(f"/v1/models/shop/{route}", json=terms)
    reply = ok(response)
    assert (
        TypeAdapter((ReplyWithOrders if route == "replenishment" else Reply)[shape]).validate_json(
            response.content, strict=True
        )
        == reply
    )
    assert (reply["first_period"], len(reply["items"])) == ("2025-02-24", 11)
    assert reply["items"] == [first(chain, route, {"key": item["key"]}, **terms) for item in reply["items"]]


def test_a_forecast_gives_the_total_and_each_period(chain):
    total = first(chain, "forecast", periods=3, levels=[0.9])
    assert total["mean"] == pytest.approx(120, rel=0.1)
    assert [one["period"] for one in total["by_period"]] == ["2025-02-24", "2025-03-03", "2025-03-10"]
    assert total["quantiles"][0] < sum(one["quantiles"][0] for one in total["by_period"])
    assert first(chain, "order", periods=3, service_level=0.9)["quantity"] == total["quantiles"][0]


def test_items_on_different_terms_do_not_affect_each_other(chain):
    own = [
        {},
        {"lead_time": 0},
        {"review_period": 2, "unmet_demand": "backorder"},
        {"service_level": 0.9, "pack_size": 12},
    ]
    shared = {"lead_time": 2, "costs": COSTS, "on_hand": 30}
    batch = ok(ask(chain, "replenishment", items=[{"key": KEY, **terms} for terms in own], **shared))["items"]
    assert batch == [first(chain, "replenishment", terms, **shared) for terms in own]
    assert batch[3]["quantity"] % 12 == 0


def test_backorders_must_be_made_up_and_lost_sales_need_not(chain):
    terms = {"lead_time": 2, "service_level": 0.9}
    lost, waiting = (first(chain, "replenishment", unmet_demand=way, **terms) for way in ("lost", "backorder"))
    assert lost["quantity"] == pytest.approx(49, abs=6)
    assert waiting["quantity"] == waiting["order_up_to"] == lost["order_up_to"] == pytest.approx(135, abs=12)
    assert lost["lead_time_demand"]["mean"] < lost["reorder_point"] < lost["order_up_to"]
    assert 0 < lost["safety_stock"] < 25
    stocked = first(chain, "replenishment", {"on_hand": 50, "on_order": [0, 30]}, unmet_demand="backorder", **terms)
    assert stocked["quantity"] == waiting["quantity"] - 80


def test_a_receipt_due_long_after_the_order_does_not_stop_it(chain):
    terms = {"lead_time": 2, "costs": COSTS}
    assert first(chain, "replenishment", {"on_order": [0] * 89 + [5000]}, **terms) == first(
        chain, "replenishment", **terms
    )


@pytest.mark.parametrize(
    ("route", "terms"),
    [("order", {"costs": {"underage": 3, "overage": 1}}), ("replenishment", {"lead_time": 1, "service_level": 0.9})],
)
def test_a_budget_is_kept_to_and_nearly_used_up(chain, route, terms):
    def orders(**more):
        return ok(chain.post(f"/v1/models/shop/{route}", json={"unit_cost": 2.5, "pack_size": 2, **terms, **more}))[
            "items"
        ]

    tight = orders(budget=201)
    assert sum(order["quantity"] for order in tight) == 80
    assert any("budget_reached" in codes(order) for order in tight)
    assert orders(budget=1e6) == orders()
    assert not any(order["quantity"] for order in orders(budget=0))
    refused(ask(chain, route, budget=10, **terms), 422, "unit_cost_needed")


@pytest.mark.parametrize(
    ("key", "code", "low", "high"),
    [
        ({"store": 7, "sku": "young"}, "short_history", 10, 30),
        ({"store": 7, "sku": "dead"}, "dormant_item", 0, 1),
        ({"store": 1, "sku": "A"}, "unknown_item", 30, 50),
        ({"store": 1, "sku": "Z"}, "unknown_item", 5, 25),
    ],
)
def test_short_dead_and_unknown_items_get_a_sensible_answer_and_a_warning(chain, key, code, low, high):
    before = first(chain, "order", service_level=0.5)
    order = first(chain, "order", {"key": key}, service_level=0.5)
    assert codes(order) == [code]
    assert low <= order["quantity"] <= high
    assert first(chain, "order", {"key": {"sku": "A", "store": "7"}}, service_level=0.5)["demand"] == before["demand"]


@pytest.mark.parametrize(
    ("route", "request_", "code", "field"),
    [
        ("replenishment", {"lead_time": 4, "costs": COSTS}, "beyond_horizon", "items.0.lead_time"),
        ("replenishment", {"lead_time": {"1": 0.9, "9": 0.1}, "costs": COSTS}, "beyond_horizon", "items.0.lead_time"),
        ("replenishment", {"lead_time": {"1": 0.5}, "costs": COSTS}, "invalid_request", "body"),
        ("replenishment", {"lead_time": -1, "costs": COSTS}, "invalid_request", "lead_time"),
        ("replenishment", {"costs": COSTS}, "lead_time_needed", "items.0.lead_time"),
        ("replenishment", {"lead_time": 1, "costs": COSTS, "fill_rate": 0.9}, "invalid_request", "body"),
        ("replenishment", {"lead_time": 1, "service_level": 0.9999}, "too_few_calibration_rows", "service_level"),
        ("forecast", {"periods": 5}, "beyond_horizon", "periods"),
        ("forecast", {"items": [{"key": {"sku": "A"}}]}, "invalid_key", "items.0.key"),
        ("forecast", {"items": [{"key": KEY, "future": [{"price": 1}]}]}, "unknown_feature", "items.0.future.0.price"),
    ],
)
def test_bad_requests_name_the_field(chain, route, request_, code, field):
    assert refused(ask(chain, route, **request_), 422, code)["errors"][0]["field"] == field


def test_a_table_model_refuses_what_only_a_series_can_do(shop):
    for route, body in [("replenishment", {"lead_time": 1, "costs": COSTS}), ("forecast", {})]:
        refused(ask(shop, route, **body), 422, "not_a_series_model")
    refused(shop.decide("forecast", periods=2), 422, "not_a_series_model")
    refused(shop.post("/v1/models/shop/backtest"), 422, "not_a_series_model")
    refused(shop.post("/v1/models/shop/forecast", json={}), 422, "items_needed")


@pytest.mark.parametrize(
    "change",
    [{"time": None}, {"series": SERIES | {"horizon": 0}}, {"learner": {"kind": "linear"}}, {"features": ["sku"]}],
    ids=str,
)
def test_a_specification_that_does_not_suit_a_series_is_refused(api, change):
    api.upload(weekly())
    body = {"dataset": "sales", "target": "units", "time": "week", "series": SERIES, **change}
    refused(api.post("/v1/models/shop/train", json=body), 422, "invalid_request")


def test_new_rows_move_every_series_on_and_can_replace_a_period(any_api):
    api = any_api
    learn(api, weekly())
    before = first(api, "forecast")["mean"]
    job = ok(api.post("/v1/datasets/sales/rows?wait=9", content=csv(weekly(range(60, 66), factor=3))))
    assert [(one["model"], one["first_period"]) for one in job["result"]["models"]] == [("shop", "2025-04-07")]
    moved = ok(ask(api, "forecast"))
    assert (moved["version"], moved["first_period"]) == (1, "2025-04-07")
    assert moved["items"][0]["mean"] > 1.3 * before

    last = weekly(range(60, 66), factor=3).tail(9)
    api.post("/v1/datasets/sales/rows", content=csv(last))
    assert first(api, "forecast")["mean"] > moved["items"][0]["mean"]
    assert ok(api.post("/v1/datasets/sales/rows?replace=week&wait=9", content=csv(last)))["result"]["replaced"] == 18
    with Caller(api.context.settings.store, database_url=api.context.settings.database_url) as replica:
        assert ok(ask(api, "forecast")) == ok(ask(replica, "forecast")) == moved

    refused(
        api.post("/v1/datasets/sales/rows", content=csv(last.with_columns(week=date(9025, 1, 1)))), 409, "dataset_unfit"
    )
    refused(api.delete("/v1/datasets/sales"), 409, "dataset_in_use")
    assert ok(ask(api, "forecast")) == moved


def test_order_lines_are_summed_and_each_adjustment_is_counted(api):
    days = [datetime(2024, 1, 1, 9) + timedelta(days=day) for day in range(7 * 30 + 2)]
    lines = [(7, "A", day + timedelta(hours=hour), 5) for day in days for hour in (0, 5)]
    lines += [(7, "A", days[20], -10), (7, "A", days[20], 10), (7, "B", days[70], 3), (7, "B", days[90], -3)]
    result = learn(api, pl.DataFrame(lines, ["store", "sku", "at", "units"], orient="row"), time="at")
    assert codes(result) == ["unfinished_period"]
    assert report(api)["adjustments"] == {
        "rows_merged": 30 * 13 + 2,
        "returns": 2,
        "returns_matched": 1,
        "periods_filled": 18,
        "periods_unknown": 0,
        "periods_out_of_stock": 0,
        "rows_in_unfinished_periods": 4,
    }
    reply = ok(ask(api, "forecast", levels=[0.5]))
    assert reply["first_period"] == "2024-07-29"
    assert reply["items"][0]["quantiles"][0] == pytest.approx(70, abs=3)


@pytest.mark.parametrize(("missing", "mean"), [("zero", 5), ("unknown", 10)])
def test_days_without_a_row_follow_the_stated_rule(api, missing, mean):
    days = [MONDAY + timedelta(days=day) for day in range(203 + 1) if day % 7 in (0, 1, 4)]
    learn(
        api, {"day": days, "units": [10] * len(days)}, time="day", keys=[], frequency="day", horizon=2, missing=missing
    )
    reply = ok(api.post("/v1/models/shop/forecast", json={"periods": 2}))
    assert (report(api)["periods"], reply["first_period"]) == (204, "2024-07-23")
    assert reply["items"][0]["mean"] == pytest.approx(2 * mean, rel=0.1)


@pytest.mark.parametrize(
    ("frequency", "times", "following"),
    [
        ("month", [date(2020 + n // 12, n % 12 + 1, 1) for n in range(38)], "2023-03-01"),
        ("month", [date(2020 + n // 12, n % 12 + 1, 1) - timedelta(days=1) for n in range(1, 39)], "2023-03-01"),
        ("week", [date(2024, 1, 7) + timedelta(weeks=n) for n in range(30)], "2024-08-04"),
        ("hour", [datetime(2024, 1, 1) + timedelta(hours=n) for n in range(100)], "2024-01-05T04:00"),
        ("week", list(range(40, 80)), 80),
    ],
)
@pytest.mark.parametrize("units", [0, 6])
def test_every_frequency_works_on_constant_and_zero_demand(api, frequency, times, following, units):
    learn(api, {"week": times, "units": [units] * len(times)}, keys=[], frequency=frequency, horizon=2)
    reply = ok(api.post("/v1/models/shop/replenishment", json={"lead_time": 1, "service_level": 0.8}))
    assert (reply["first_period"], reply["items"][0]["quantity"]) == (following, units)


def test_a_history_shorter_than_its_horizon_fails_with_the_periods_needed(api):
    api.upload(weekly(range(5)))
    job = api.finish(
        api.post(
            "/v1/models/shop/train", json={"dataset": "sales", "target": "units", "time": "week", "series": SERIES}
        )
    )
    assert "needs at least 7 finished periods" in job["error"]["detail"]
    learn(api, weekly(range(7)))
    assert first(api, "order", service_level=0.5)["quantity"] == pytest.approx(40, abs=10)


def test_known_features_come_from_the_request_or_from_rows_for_later_periods(api):
    table = weekly().with_columns(promo=np.random.default_rng(1).random(540) < 0.25)
    learn(api, table.with_columns(pl.col("units") * (1 + pl.col("promo"))), features=["promo"])
    planned = first(api, "forecast", {"future": [{"promo": False}, {"promo": True}]}, periods=2)
    assert [one["mean"] for one in planned["by_period"]] == pytest.approx([40, 80], rel=0.15)
    assert first(api, "forecast", {"features": {"promo": False}, "future": [{}, {"promo": True}]}, periods=2) == planned

    problem = refused(ask(api, "forecast", {"future": [{"promo": False}]}, periods=2), 422, "future_needed")
    assert "Item '7 / A' has no 'promo' for period 2 (2025-03-03)" in problem["detail"]
    api.post(
        "/v1/datasets/sales/rows", content="store,sku,week,units,promo\n7,A,2025-02-24,,false\n7,A,2025-03-03,,true\n"
    )
    assert first(api, "forecast", periods=2) == planned


def test_a_backtest_compares_three_policies_in_total_and_by_segment(chain):
    body = {"lead_time": 2, "costs": COSTS, "periods": 20}
    result = chain.finish(chain.post("/v1/models/shop/backtest", json=body))["result"]
    assert (result["first_period"], result["periods"]) == ("2024-10-07", 20)
    ours, cover, textbook = (result["policies"][name] for name in ("fractile", "moving_average", "safety_stock"))
    assert ours["cost"] < cover["cost"]
    assert ours["cost"] < 1.1 * textbook["cost"]
    assert 0.6 < ours["service_level"] < ours["fill_rate"] < 1
    for by in ("abc_class", "store", "sku"):
        parts = [one["policies"]["fractile"]["cost"] for one in result["segments"] if one["by"] == by]
        assert sum(parts) == pytest.approx(ours["cost"])
    assert chain.finish(chain.post("/v1/models/shop/backtest"))["result"]["policies"]["fractile"]["cost"] is None
    refused(chain.post("/v1/models/shop/backtest", json=body | {"lead_time": 4}), 422, "beyond_horizon")


@pytest.mark.parametrize("quiet", [range(50), range(14, 50)], ids=["launched late", "back after a long sleep"])
def test_an_item_that_springs_to_life_leaves_the_orders_of_others_alone(api, quiet):
    sleeping = pl.col("week").is_in([MONDAY + timedelta(weeks=week) for week in quiet])
    loud = weekly(factor=5).filter(sku="A").with_columns(sku=pl.lit("D"), units=pl.col("units") * ~sleeping)
    learn(api, pl.concat([weekly(), loud]))
    assert first(api, "order", service_level=0.95)["quantity"] == pytest.approx(51, abs=12)
    assert first(api, "order", {"key": KEY | {"sku": "B"}}, service_level=0.95)["quantity"] < 30
    assert first(api, "replenishment", lead_time=1, fill_rate=0.95)["quantity"] == pytest.approx(42, abs=10)


def test_an_item_with_no_history_follows_its_own_plans(api):
    table = weekly().with_columns(promo=(np.random.default_rng(1).random(540) < 0.25) | (np.arange(540) >= 531))
    learn(api, table.with_columns(pl.col("units") * (1 + pl.col("promo"))), features=["promo"])
    key = {"store": 1, "sku": "A"}
    plain, promoted = (first(api, "forecast", {"key": key, "features": {"promo": promo}}) for promo in (False, True))
    assert (plain["mean"], promoted["mean"]) == pytest.approx((40, 80), rel=0.15)
    refused(ask(api, "forecast", {"key": key}), 422, "future_needed")
    api.post("/v1/datasets/sales/rows", content="store,sku,week,units,promo\n1,A,2025-02-24,,true\n7,A,2025-02-24,,\n")
    planned = first(api, "forecast", {"key": key})
    assert (planned["mean"], codes(planned)) == (pytest.approx(80, rel=0.15), ["unknown_item"])
    refused(ask(api, "forecast"), 422, "future_needed")


def test_a_mistyped_year_is_refused_and_period_numbers_that_jump_are_flagged(api):
    learn(api, weekly())
    typo = api.post("/v1/datasets/sales/rows", content="store,sku,week,units\n7,A,2026-02-23,40\n")
    assert "between 2025-02-17 and 2026-02-23" in refused(typo, 409, "dataset_unfit")["detail"]
    months = [100 * year + month for year in (1, 2, 3) for month in range(1, 13)]
    assert codes(learn(api, {"week": months, "units": [20] * 36}, keys=[], frequency="month")) == ["empty_periods"]


def test_a_key_may_be_a_time_or_be_named_twice(api):
    learn(api, weekly().filter(store=7, sku="A").with_columns(batch=datetime(2020, 1, 1, 10)), keys=["batch", "batch"])
    [item] = ok(api.post("/v1/models/shop/forecast", json={}))["items"]
    assert first(api, "forecast", {"key": {"batch": "2020-01-01T10:00:00"}}) == item


def test_a_backtest_refuses_a_level_that_replenishment_would(chain):
    refused(chain.post("/v1/models/shop/backtest", json={"service_level": 0.99999}), 422, "level_too_high")


def test_a_date_that_is_weeks_off_is_refused_and_a_lost_or_partial_week_is_flagged(api):
    learn(api, weekly())
    typo = pl.concat([weekly([60]), weekly([62]).head(1)])
    refused(api.post("/v1/datasets/sales/rows", content=csv(typo)), 409, "dataset_unfit")
    for new, expected in (
        (weekly([60]).head(1), ["thin_last_period"]),
        (weekly([60]).tail(8), []),
        (weekly([62]), ["empty_periods"]),
        (weekly([61]), []),
    ):
        assert codes(api.append(new)["models"][0]) == codes(ok(ask(api, "forecast"))) == expected


def test_a_week_that_has_just_begun_is_called_unfinished_and_not_thin(api):
    days = [{"store": 7, "sku": "A", "at": MONDAY + timedelta(days=day), "units": 5} for day in range(7 * 30 + 1)]
    assert codes(learn(api, pl.DataFrame(days), time="at")) == ["unfinished_period"]


def test_a_version_whose_dataset_is_gone_does_not_replace_one_that_answers(api):
    learn(api, weekly(range(20)))
    api.learn({"units": [1, 2, 3]})
    refused(api.post("/v1/models/shop/versions/1/activate"), 409, "dataset_unfit")
    api.delete("/v1/datasets/sales")
    refused(api.post("/v1/models/shop/versions/1/activate"), 409, "dataset_unfit")
    assert ok(api.get("/v1/models/shop"))["active_version"] == 2
