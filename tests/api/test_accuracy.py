"""Accuracy equals what is worked out by hand from the forecasts that were asked for before each append."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.caller import codes, ok, refused
from tests.demand import learn, steady, table_of, times

WEEKS = times(date(2026, 6, 1), 70)
LEARNED, HORIZON = 62, 4


def history(seed=0, items=6):
    table = table_of(steady(seed, items, len(WEEKS))[0], WEEKS)
    return table.with_columns(category=pl.col("sku").is_in(["S0", "S1"]).replace_strict({True: "tea", False: "cups"}))


def accuracy(api, query=""):
    return ok(api.get(f"/v1/models/shop/accuracy?{query}"))


def asked(api, **request):
    answers = ok(api.post("/v1/models/shop/forecast", json={"periods": HORIZON, "levels": [0.1, 0.9], **request}))
    return [
        (item["key"]["sku"], date.fromisoformat(one["period"]), ahead, one["mean"], *one["quantiles"])
        for item in answers["items"]
        for ahead, one in enumerate(item["by_period"], 1)
    ]


def beside_sales(forecasts, table):
    names = ["sku", "date", "ahead", "mean", "lower", "upper"]
    return pl.DataFrame(forecasts, names, orient="row").join(table, ["sku", "date"])


def assert_by_hand(figures, rows):
    sold, error = rows["units"], rows["mean"] - rows["units"]
    assert (figures["forecasts"], figures["sales"]) == (len(rows), sold.sum())
    is_met = sold <= rows["upper"]
    by_hand = (
        error.abs().sum() / sold.sum(),
        error.sum() / sold.sum(),
        is_met.mean(),
        (is_met & (sold >= rows["lower"])).mean(),
    )
    found = [figures[name] for name in ("wape", "bias", "coverage", "interval_coverage")]
    assert found == pytest.approx(by_hand, abs=2e-6)


def test_figures_are_those_of_the_forecasts_that_were_served(any_api):
    api, table, forecasts = any_api, history(), []
    learn(api, table.filter(pl.col("date") < WEEKS[LEARNED]), horizon=HORIZON, learner="smoothing")
    first_day = accuracy(api)
    assert {one["source"] for one in first_day["by_period"]} == {"calibration"}
    assert (len(first_day["by_period"]), codes(first_day)) == (13, ["calibration_origins"])
    assert 0.7 < first_day["overall"]["wape"] / first_day["overall"]["last_period"]["wape"] * 1.2 < 1.1

    for number, week in enumerate(WEEKS[LEARNED:]):
        if number == 3:
            assert api.finish(api.post("/v1/models/shop/train"))["status"] == "succeeded"
        forecasts += asked(api)
        if number == 5:
            api.upload(table.filter(pl.col("date") <= week))
        else:
            api.append(table.filter(date=week))
    # A correction changes the sales, and not what was forecast.
    table = table.with_columns(units=pl.col("units") + 9 * (pl.col("date") == WEEKS[-4]))
    api.append(table.filter(date=WEEKS[-4]), "&replace=date")

    rows = beside_sales(forecasts, table)
    for ahead in (1, 3):
        own = rows.filter(ahead=ahead)
        found = accuracy(api, f"by=category&ahead={ahead}&periods={9 - ahead}")
        assert_by_hand(found["overall"], own)
        for group in found["groups"]:
            assert_by_hand(group, own.filter(category=group["value"]))
        for name, weeks in (("last_period", ahead), ("last_year", 52)):
            naive = own.join(table.with_columns(pl.col("date") + timedelta(weeks=weeks)), ["sku", "date"])
            by_hand = (naive["units_right"] - naive["units"]).abs().sum() / naive["units"].sum()
            assert found["overall"][name]["wape"] == pytest.approx(by_hand, abs=1e-6)
        assert (len(found["groups"]), found["warnings"]) == (2, [])
    periods = accuracy(api)["by_period"]
    assert [(one["source"], one["version"]) for one in periods[4:]] == [("calibration", 2)] + [("served", 1)] * 3 + [
        ("served", 2)
    ] * 5
    assert_by_hand(accuracy(api, "source=served&by=key&only=S3")["overall"], rows.filter(ahead=1, sku="S3"))
    assert len(pl.read_csv(api.get("/v1/models/shop/accuracy?by=abc&format=csv").content)) == 3
    assert "category" in refused(api.get("/v1/models/shop/accuracy?by=categry"), 422, "unknown_column")["detail"]


def test_an_append_of_several_periods_scores_the_one_forecast_that_there_was(api):
    table = history().with_columns(promo=pl.int_range(pl.len()) % 5 == 0, in_stock=pl.int_range(pl.len()) != LEARNED)
    table = table.with_columns(units=pl.col("units") * (1 + pl.col("promo")))
    learn(api, table.filter(pl.col("date") < WEEKS[LEARNED]), horizon=HORIZON, features=["promo"], in_stock="in_stock")
    new = table.filter(pl.col("date").is_in(WEEKS[LEARNED : LEARNED + 3]))
    items = [
        {"key": {"sku": sku}, "future": own.select("promo").to_dicts(), "features": {"promo": False}}
        for (sku,), own in new.group_by("sku")
    ]
    forecasts = asked(api, items=items)
    api.append(new)
    found = accuracy(api, "source=served")
    assert ([one["ahead"] for one in found["by_period"]], found["sold_out"]) == ([1, 2, 3], 1)
    assert_by_hand(found["overall"], beside_sales(forecasts, new).filter("in_stock"))


def test_edits_and_adjustments_are_judged_by_what_then_sold(api):
    table = table_of(np.random.default_rng(0).poisson(100, (4, len(WEEKS))), WEEKS)
    today = WEEKS[LEARNED]
    doubled = pl.col("date").is_in(WEEKS[LEARNED : LEARNED + 2]) & (pl.col("sku") == "S0")
    table = table.with_columns(units=pl.col("units") * (1 + doubled))
    api.upload({"sku": ["S0"], "from": [today], "to": [today + timedelta(13)], "factor": [2]}, "events")
    learn(api, table.filter(pl.col("date") < today), horizon=8, learner="smoothing", adjustments="events")
    stock = {
        "sku": ["S0", "S1", "S2", "S3"],
        "on_hand": 120,
        "supplier": ["A", "A", "B", "B"],
        "unit_cost": [1, 50, 1, 1],
    }
    api.upload(stock, "stock")
    terms = {"dataset": "stock", "service_level": 0.95, "lead_time_days": 7, "review_days": 7, "today": str(today)}
    plan = ok(api.post("/v1/models/shop/plans", json=terms))
    for place, quantity in ((1, 500), (2, 10)):
        ok(api.patch(f"/v1/plans/{plan['id']}/items/{place}", json={"quantity": quantity}))
    ok(api.post(f"/v1/plans/{plan['id']}/approve", json={}))

    purchases = pl.read_csv(api.get("/console/review/download?table=purchases").content)
    approved = dict(purchases.group_by("supplier").agg(pl.sum("approved")).rows())
    assert approved == {"A": plan["items"][0]["quantity"] + 500 * 50, "B": 10 + plan["items"][3]["quantity"]}
    # Six more weekly orders arrive within the horizon. With the stock and today's, they last to its end.
    assert purchases.filter(supplier="B")["planned"].sum() + approved["B"] + 240 == pytest.approx(1600 + 50, rel=0.06)
    assert purchases.filter(supplier="B").select("month", "is_complete").rows() == [
        ("2026-04", True),
        ("2026-05", True),
    ]

    api.append(table.filter(date=today))
    assert (accuracy(api)["edits"], accuracy(api)["edits_waiting"]) == ([], 2)
    api.append(table.filter(date=WEEKS[LEARNED + 1]))
    found = accuracy(api, "by=supplier&source=served")
    sold = dict(
        table.filter(pl.col("date").is_in(WEEKS[LEARNED : LEARNED + 2])).group_by("sku").agg(pl.sum("units")).rows()
    )
    judged = [(one["outcome"], one["needed"]) for one in found["edits"]]
    assert judged == [("raised_and_left", sold["S1"] - 120), ("cut_and_ran_out", sold["S2"] - 120)]
    adjustments = found["adjustments"]
    assert (adjustments["forecasts"], adjustments["helped"], adjustments["wape"] < 0.2) == (2, 2, True)
    assert adjustments["unadjusted_wape"] == pytest.approx(0.5, abs=0.1)
    worst = found["costliest"][0]
    assert (worst["name"], worst["error_value"]) == ("S1", pytest.approx(50 * worst["absolute_error"], abs=0.01))
    assert [one["value"] for one in found["groups"]] == ["A", "B"]


def test_a_table_model_has_none(shop):
    refused(shop.get("/v1/models/shop/accuracy"), 422, "not_a_series_model")
