"""A buyer's terms through the API. Sales are steady and Poisson, so the right answers are known."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.caller import codes, ok, refused

MONDAY = date(2026, 3, 2)
"""The first day of period 1."""
WEEKLY = {"nut": 140, "bolt": 70, "washer": 35, "hinge": 14, "clamp": 1.4}
PATTERN = np.array([1, 1, 1, 1, 2, 1, 0]) / 7


def day(number):
    return str(MONDAY + timedelta(number))


def daily_sales(weeks=80, seed=1):
    """Fridays sell double, and Sundays nothing. One item stopped over a year ago."""
    random, days = np.random.default_rng(seed), np.arange(-7 * weeks, 0)
    means = {sku: mean * PATTERN[days % 7] for sku, mean in WEEKLY.items()} | {
        "rivet": 5.0 * (days < -400) * (days % 7 < 6)
    }
    dates = [MONDAY + timedelta(one) for one in days.tolist()]
    return pl.concat(
        pl.DataFrame({"day": dates, "sku": sku, "units": random.poisson(mean)}) for sku, mean in means.items()
    )


def trained(api, table, frequency, horizon):
    series = {"keys": ["sku"], "frequency": frequency, "horizon": horizon}
    api.learn(
        table, time="day", features=None, series=series, learner={"kind": "smoothing"}, calibration={"kind": "auto"}
    )
    return api


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared(), daily_sales(), "week", 8)


def ask(api, *items, route="replenishment", **request):
    goal = {} if {"costs", "fill_rate"} & request.keys() else {"service_level": 0.95}
    body = {"items": [{"key": {"sku": "bolt"}, **item} for item in items] or None, **goal, **request}
    return api.post(f"/v1/models/shop/{route}", json=body)


def one(api, item=None, **request):
    return ok(ask(api, item or {}, **request))["items"][0]


def of(sku, **terms):
    return {"key": {"sku": sku}, **terms}


@pytest.mark.parametrize("goal", [{}, {"fill_rate": 0.9}, {"costs": {"shortage": 4, "holding": 1}}])
@pytest.mark.parametrize("unmet_demand", ["lost", "backorder"])
def test_whole_weeks_in_days_are_the_same_as_periods(shop, goal, unmet_demand):
    terms = {"on_hand": 50, "unmet_demand": unmet_demand, **goal}
    in_days = one(shop, {"open_orders": [{"date": day(7), "quantity": 30}]}, lead_time_days=14, review_days=14, **terms)
    in_days.pop("advice", None)
    assert in_days == one(shop, {"on_order": [0, 30]}, lead_time=2, review_period=2, **terms)


@pytest.mark.parametrize(("today", "lead_time", "review"), [(0, 10, 7), (4, 0, 1), (5, 1, 1), (3, 2, 3), (9, 20, 2)])
def test_part_of_a_week_follows_the_weekdays(shop, today, lead_time, review):
    reply = ok(ask(shop, {}, today=day(today), lead_time_days=lead_time, review_days=review))
    mean = 70 * PATTERN[np.arange(today, today + lead_time + review) % 7].sum()
    assert reply["items"][0]["order_up_to"] == pytest.approx(stats.poisson.ppf(0.95, mean), rel=0.06, abs=2)
    assert (reply["today"], reply["items"][0]["arrival_date"]) == (day(today), day(today + lead_time))
    assert ("stale_history" in codes(reply)) == (today >= 7)


def test_totals_by_month_are_spread_evenly(api):
    months = [date(2023 + month // 12, month % 12 + 1, 1) for month in range(36)]
    units = np.random.default_rng(0).poisson(304, 36 * 5)
    trained(api, pl.DataFrame({"day": months * 5, "sku": np.repeat(list(WEEKLY), 36), "units": units}), "month", 2)
    answer = one(api, {"on_hand": 95}, today="2026-01-20", lead_time_days=10, review_days=7)
    assert answer["order_up_to"] == pytest.approx(stats.poisson.ppf(0.95, 174), rel=0.05)
    assert (answer["stockout_date"], answer["status"]) == ("2026-01-29", "short")


def test_an_overdue_order_is_not_on_the_shelf_and_is_not_bought_again(shop):
    terms = {"today": day(2), "lead_time_days": 10, "unmet_demand": "backorder"}
    late, due = (one(shop, {"open_orders": [{"date": day(n), "quantity": 500}]}, **terms) for n in (1, 2))
    assert (late["status"], late["stockout_date"], late["quantity"], codes(late)) == (
        "short",
        day(2),
        0,
        ["overdue_order"],
    )
    assert (due["status"], codes(due)) == ("excess", [])


def test_a_receipt_late_in_the_cycle_does_not_hide_the_days_before_it(shop):
    answer = one(shop, {"open_orders": [{"date": day(5), "quantity": 900}]}, lead_time_days=0)
    assert answer["quantity"] == pytest.approx(stats.poisson.ppf(0.95, 60), abs=4)


def test_customer_orders_consume_the_forecast(shop):
    def level(quantity):
        booked = {"customer_orders": [{"date": day(3), "quantity": quantity}]}
        return one(shop, booked, lead_time_days=7)["order_up_to"]

    assert level(30) == level(0)
    assert level(300) == pytest.approx(300 + stats.poisson.ppf(0.95, 70), abs=4)


def test_a_customer_order_outside_the_cycle_does_not_hide_its_demand(shop):
    terms = {"today": day(3), "lead_time_days": 10, "unmet_demand": "backorder"}
    overdue, later = (one(shop, {"customer_orders": [{"date": day(n), "quantity": 70}]}, **terms) for n in (-9, 20))
    assert overdue["quantity"] == one(shop, **terms)["quantity"] + 70
    assert codes(later) == ["forecast_consumed"]
    awaited = of("rivet", on_hand=50, customer_orders=[{"date": day(9), "quantity": 50}])
    assert [one(shop, awaited, **terms)[name] for name in ("status", "excess")] == ["ok", 0]


def test_a_rare_long_lead_time_does_not_bring_a_distant_open_order_forward(shop):
    item = {"on_hand": 100, "open_orders": [{"date": day(39), "quantity": 400}]}
    rarely_late = one(shop, item, lead_time_days={"10": 0.99, "40": 0.01})
    assert rarely_late["quantity"] == pytest.approx(one(shop, item, lead_time_days=10)["quantity"], abs=3)


def test_an_adjustment_scales_its_days_and_says_so(shop):
    answer = one(shop, {"adjustments": [{"from": day(4), "to": day(4), "factor": 3}]}, lead_time_days=7)
    usual = one(shop, lead_time_days=7)
    assert answer["lead_time_demand"]["mean"] - usual["lead_time_demand"]["mean"] == pytest.approx(40, rel=0.1)
    assert (codes(answer), codes(usual)) == (["adjusted_demand"], [])


def test_each_status_with_its_cover_date_excess_and_value(shop):
    stock = [("bolt", 25), ("bolt", 170), ("bolt", 260), ("bolt", 1400), ("rivet", 40)]
    items = ok(ask(shop, *(of(sku, on_hand=n) for sku, n in stock), lead_time=2, unit_cost=2))["items"]
    short, due, _, excess, dead = items
    assert [item["status"] for item in items] == ["short", "order", "ok", "excess", "dead"]
    assert (short["stockout_date"], short["shortfall"]) == (day(2), pytest.approx(115, rel=0.06))
    assert (short["days_of_cover"], excess["days_of_cover"]) == pytest.approx((2.5, 140), rel=0.08)
    assert [item["excess"] for item in items] == [0, 0, 0, 1400 - excess["order_up_to"], 40]
    assert (due["value"], excess["stockout_date"], dead["value"]) == (2 * due["quantity"], None, 0)
    assert dead["days_of_cover"] is None


LOTS = {"lead_time_days": 7, "unit_cost": 5, "holding_rate": 0.25, "order_cost": 30}


def test_an_order_cost_gives_about_the_eoq_and_keeps_the_level_at_every_position(shop):
    terms = LOTS | {"unmet_demand": "backorder"}
    items = ok(ask(shop, *({"on_hand": n} for n in range(100, 220)), **terms))["items"]
    point, level = items[0]["reorder_point"], items[0]["order_up_to"]
    assert point + 1 == one(shop, lead_time_days=7)["order_up_to"]
    assert level - point + 35 == pytest.approx(np.sqrt(2 * 30 * 3650 / 1.25), rel=0.15)
    assert [item["quantity"] for item in items] == [(level - n) * (n <= point) for n in range(100, 220)]
    assert max(item["stockout_probability"] for item in items) <= 0.05


@pytest.mark.parametrize("unmet_demand", ["lost", "backorder"])
@pytest.mark.parametrize("fill_rate", [0.8, 0.9, 0.98])
def test_an_empty_shelf_is_filled_however_long_the_lot(shop, unmet_demand, fill_rate):
    terms = LOTS | {"lead_time_days": 10, "unit_cost": 1, "order_cost": 50, "unmet_demand": unmet_demand}
    assert one(shop, fill_rate=fill_rate, **terms)["quantity"] == pytest.approx(np.sqrt(2 * 50 * 3650 / 0.25), rel=0.25)


def test_a_lot_that_max_order_caps_is_as_large_as_it_may_be(shop):
    assert one(shop, {"on_hand": 100, "max_order": 100}, **LOTS)["quantity"] == 100


def test_a_price_break_is_taken_when_it_pays(shop):
    def answer(price):
        return one(shop, {"price_breaks": [{"quantity": 2000, "unit_cost": price}]}, **LOTS)

    assert (answer(4.5)["quantity"], answer(4.5)["value"]) == (2000, 9000)
    assert (answer(4.95)["quantity"], answer(4.95)["unit_cost"]) == (one(shop, **LOTS)["quantity"], 5)


def test_an_erp_rule_keeps_the_reorder_point_of_a_lot(shop):
    answer = one(shop, **LOTS)
    file = ask(shop, {}, route="replenishment?format=odoo&review=periodic", **LOTS)
    [rule] = csv.DictReader(io.StringIO(file.text))
    assert float(rule["product_min_qty"]) == pytest.approx(answer["reorder_point"], abs=1)
    [weekly] = csv.DictReader(io.StringIO(ask(shop, {}, route="replenishment?format=odoo", review_days=7, **LOTS).text))
    assert float(weekly["product_min_qty"]) == pytest.approx(answer["reorder_point"], abs=2)


def from_acme(api, supplier, stock=1.5, **request):
    items = [of(sku, on_hand=round(stock * mean), pack_size=6, volume=0.1) for sku, mean in WEEKLY.items()]
    terms = {"supplier": "Acme", "unit_cost": 2, "holding_rate": 0.25, **request}
    reply = ok(ask(api, *items, suppliers={"Acme": {"lead_time_days": 7, **supplier}}, **terms))
    [order] = reply["orders"]
    assert order["value"] == sum(item["value"] for item in reply["items"])
    assert order["lines"] == sum(item["quantity"] > 0 for item in reply["items"])
    assert all(item["quantity"] % 6 == 0 for item in reply["items"])
    return order, reply["items"]


def test_an_order_is_filled_to_its_minimum_or_waits(shop):
    plain, needs = from_acme(shop, {})
    assert (plain["changed_by"], plain["arrival_date"]) == ([], day(7))
    for minimum in (1.2 * plain["value"], 2000):
        order, items = from_acme(shop, {"min_value": minimum})
        assert (minimum <= order["value"] < minimum + 24, order["changed_by"]) == (True, ["min_value"])
        assert all(item["quantity"] >= need["quantity"] for item, need in zip(items, needs, strict=True))
    order, items = from_acme(shop, {"min_value": 500_000})
    assert (order["lines"], order["changed_by"], codes(items[0])) == (0, ["min_value"], ["supplier_waits"])


def test_an_order_is_cut_to_its_capacity_and_its_budget(shop):
    order, items = from_acme(shop, {"max_volume": 10})
    assert (9.4 < order["volume"] <= 10, order["changed_by"]) == (True, ["max_volume"])
    assert "capacity_reached" in codes(items[0])
    assert 288 <= from_acme(shop, {"min_value": 250}, budget=300)[0]["value"] <= 300
    assert from_acme(shop, {"min_value": 250}, budget=240)[0]["value"] == 0


def test_a_capacity_is_used_for_a_backlog_too(shop):
    terms = {"supplier": "A", "weight": 1, "suppliers": {"A": {"max_weight": 120}}, "unmet_demand": "backorder"}
    assert ok(ask(shop, of("nut"), of("hinge"), lead_time_days=10, **terms))["orders"][0]["weight"] == 120


def test_a_budget_goes_to_what_runs_out_before_it_goes_to_a_larger_lot(shop):
    items = [of("nut", on_hand=250, order_cost=90), of("hinge", on_hand=14), of("washer", on_hand=35)]
    reply = ok(ask(shop, *items, lead_time=1, unit_cost=2, holding_rate=0.25, order_cost=5, budget=500))
    assert max(item["stockout_probability"] for item in reply["items"]) <= 0.05


def test_a_suppliers_order_cost_makes_it_wait_and_then_buy_for_longer(shop):
    costly = {"order_cost": 80}
    assert from_acme(shop, costly, stock=6)[0]["lines"] == 0
    weeks = np.sqrt(2 * 80 / (0.25 * 2 * 260.4 / 52))
    assert from_acme(shop, costly)[0]["value"] == pytest.approx(2 * 260.4 * weeks, rel=0.2)


def test_an_items_term_wins_over_its_suppliers_and_that_over_the_requests(shop):
    items = [{"supplier": "A", "lead_time_days": 1}, {"supplier": "A"}, {"supplier": "B"}]
    reply = ok(ask(shop, *items, lead_time_days=3, suppliers={"A": {"lead_time_days": 2}, "B": {}}))
    assert [item["arrival_date"] for item in reply["items"]] == [day(1), day(2), day(3)]


def test_the_projection_adds_up_and_keeps_the_level(shop):
    answer = one(shop, {"on_hand": 150}, projection=True, unmet_demand="backorder", **LOTS)
    periods = answer["projection"]
    assert ([period["period"] for period in periods], periods[0]["order"]) == (
        [day(7 * n) for n in range(8)],
        answer["quantity"],
    )
    stock = 150 + np.cumsum([period["receipts"] - period["demand"] for period in periods])
    assert [period["stock"]["median"] for period in periods] == pytest.approx(stock, abs=6)
    assert min(stock) > 0
    assert sum(period["order"] > 0 for period in periods) == 2
    assert all(period["stock"]["lower"] < period["stock"]["median"] < period["stock"]["upper"] for period in periods)


def test_datasets_give_what_the_request_would(shop):
    stock = {"Code": ["bolt", "nut"], "on_hand": [60, 0], "Vendor": [7, 7], "unit_cost": [2, 1], "volume": [1, 2]}
    shop.upload(stock | {"price_breaks_1_quantity": [None, 900], "price_breaks_1_unit_cost": [None, 0.8]}, "stock")
    shop.upload({"supplier": [7], "Lead": [9], "order_cost": [25], "max_volume": [0]}, "vendors")
    shop.upload({"Code": ["bolt", "bolt", "bolts"], "date": [day(3), day(8), day(3)], "quantity": [20, 30, 1]}, "open")
    shop.upload({"sku": ["nut"], "Due": [day(12)], "quantity": [400]}, "booked")
    columns = {"sku": "Code", "supplier": "Vendor", "suppliers.lead_time_days": "Lead", "customer_orders.date": "Due"}
    names = {"dataset": "stock", "suppliers": "vendors", "open_orders": "open", "customer_orders": "booked"}
    reply = ok(ask(shop, **names, columns=columns, holding_rate=0.2))

    orders = [{"date": day(3), "quantity": 20}, {"date": day(8), "quantity": 30}]
    bolt = of("bolt", on_hand=60, unit_cost=2, volume=1, open_orders=orders)
    nut = of("nut", unit_cost=1, volume=2, customer_orders=[{"date": day(12), "quantity": 400}])
    nut["price_breaks"] = [{"quantity": 900, "unit_cost": 0.8}]
    sent = ok(
        ask(shop, bolt, nut, supplier="7", suppliers={"7": {"lead_time_days": 9, "order_cost": 25}}, holding_rate=0.2)
    )
    assert (reply["items"], reply["orders"]) == (sent["items"], sent["orders"])
    assert "orders_of_unknown_items" in codes(reply)
    file = ask(shop, route="replenishment?format=csv", **names, columns=columns, holding_rate=0.2)
    rows = list(csv.DictReader(io.StringIO(file.text)))
    assert [(row["supplier"], float(row["value"])) for row in rows] == [("7", item["value"]) for item in sent["items"]]


def test_orders_in_a_stock_list_are_neither_lost_nor_split(shop):
    shop.upload({"sku": ["bolt"], "date": [day(5)], "quantity": [500]}, "open")
    shop.upload({"sku": ["bolt"], "on_hand": [100], "open_orders_quantity": [0]}, "slots")
    assert ok(ask(shop, dataset="slots", open_orders="open", lead_time_days=10))["items"][0]["quantity"] == 0
    shop.upload(
        {"sku": "bolt", "on_hand": 100, "open_orders_date": [day(5), day(6)], "open_orders_quantity": 30}, "lines"
    )
    refused(ask(shop, dataset="lines", lead_time_days=10), 422, "orders_on_several_rows")


def test_a_list_that_worked_is_not_refused_for_columns_that_were_unused(shop):
    columns = {"sku": ["bolt"], "lead_time_days": [3], "order_cost": [9], "weight": ["2 kg"]}
    shop.upload(columns, "old")
    reply = ok(ask(shop, dataset="old", lead_time=1))
    assert (reply["items"], "columns_unused" in codes(reply)) == ([one(shop, lead_time=1)], True)


def past_orders(supplier, lead_times):
    ordered = [MONDAY - timedelta(60 + 7 * number) for number in range(len(lead_times))]
    received = [placed + timedelta(days) for placed, days in zip(ordered, lead_times, strict=True)]
    return pl.DataFrame({"supplier": supplier, "ordered": ordered, "received": received})


def test_lead_times_are_learned_where_none_is_given(shop):
    shop.upload(pl.concat([past_orders("Near", [4] * 30), past_orders("Far", [20, 24, 28] * 10)]), "receipts")
    items = [{"supplier": "Near"}, {"supplier": "Far"}, {"supplier": "Far", "lead_time_days": 1}, {"supplier": "New"}]
    reply = ok(ask(shop, *items, receipts="receipts", lead_time_days=9))
    assert [item["arrival_date"] for item in reply["items"]] == [day(4), day(24), day(1), day(9)]
    assert reply["items"][1]["order_up_to"] > one(shop, lead_time_days=24)["order_up_to"]


ACME = {"supplier": "Acme", "lead_time_days": 3, "unit_cost": 2}


@pytest.mark.parametrize(
    ("item", "terms", "code", "words"),
    [
        ({"lead_time": 1}, {"lead_time_days": 7}, "days_with_periods", "`lead_time_days` and `lead_time`"),
        ({}, {"lead_time_days": 7, "review_period": 1}, "days_with_periods", "`review_period`"),
        (
            {"on_order": [1], "open_orders": [{"date": day(1), "quantity": 1}]},
            {"lead_time": 1},
            "days_with_periods",
            "on_order",
        ),
        ({}, {"lead_time_days": 50}, "beyond_horizon", "9 weeks"),
        ({}, {"lead_time_days": 30, "today": day(21)}, "beyond_horizon", "append"),
        ({}, {"lead_time": 0, "today": day(-1)}, "today_too_early", day(0)),
        ({}, {"lead_time": 0, "today": "9999-12-31"}, "beyond_horizon", "Append"),
        (ACME, {"suppliers": {"Acne": {}}}, "unknown_supplier", "'Acne'"),
        (ACME | {"volume": 1}, {"suppliers": {"Acme": {"min_value": 500, "max_volume": 99}}}, "limits_cross", "198"),
        (ACME, {"suppliers": {"Acme": {"max_weight": 99}}}, "weight_needed", "max_weight"),
        (ACME, {"order_cost": 5}, "holding_rate_needed", "order_cost"),
        (ACME | {"unit_cost": None}, {"suppliers": {"Acme": {"min_value": 5}}}, "unit_cost_needed", "min_value"),
        (ACME | {"price_breaks": [{"quantity": 9, "unit_cost": 3}]}, {}, "price_rises", "above `unit_cost`"),
        (
            ACME | {"adjustments": [{"from": day(0), "to": day(n), "factor": 2} for n in (1, 2)]},
            {},
            "adjustments_overlap",
            day(0),
        ),
        (ACME, {"suppliers": "absent"}, "dataset_not_found", "absent"),
        (ACME, {"open_orders": "sales"}, "unknown_column", "open_orders.date"),
    ],
)
def test_terms_that_conflict_are_named(shop, item, terms, code, words):
    assert words in refused(ask(shop, item, **terms), 422, code)["detail"]


def test_a_backtest_replays_days_suppliers_and_each_items_terms(shop):
    items = [of(sku, supplier="Acme", unit_cost=2, on_hand=5) for sku in ("nut", "bolt", "washer", "new")]
    terms = {"suppliers": {"Acme": {"lead_time_days": {"4": 0.5, "16": 0.5}, "order_cost": 20}}, "holding_rate": 0.25}
    result = shop.finish(ask(shop, *items, route="backtest", periods=30, review_days=3, **terms))["result"]
    ours, rule = result["policies"]["fractile"], result["policies"]["safety_stock"]
    assert codes(result) == ["terms_unused", "unknown_item"]
    assert (ours["service_level"] >= 0.95, ours["stock_value"]) == (True, pytest.approx(2 * ours["stock"]))
    assert 7 <= ours["orders"] <= 14 < rule["orders"]


def test_sales_by_day_and_by_week_give_the_same_order(shop, api):
    trained(api, daily_sales(), "day", 21)
    terms = {"today": day(2), "lead_time_days": 10}
    for sku in ("nut", "bolt", "washer"):
        by_day = one(api, of(sku), review_days=7, **terms)["order_up_to"]
        assert one(shop, of(sku), **terms)["order_up_to"] == pytest.approx(by_day, rel=0.05)
