import numpy as np
import polars as pl
import pytest

from tests.caller import FEATURES, codes, ok, refused, sales


def test_the_report_of_the_defaults_says_what_was_tried_what_won_and_what_it_saves(api):
    api.learn(sales(480), learner={"kind": "auto"}, calibration={"kind": "auto"})
    report = ok(api.get("/v1/models/shop/versions/1"))["report"]
    for contest in (report["learner"]["selection"], report["calibration"]["selection"]):
        assert len(contest["tried"]) > 2
        assert sum(entry["weight"] for entry in contest["tried"]) == pytest.approx(1)
    assert all(e["name"] in report["learner"]["chosen"] for e in report["learner"]["selection"]["tried"] if e["weight"])
    held_out = report["held_out"]
    assert all(0.6 < baseline["saving"] < 0.9 for baseline in held_out["baselines"].values())
    assert all(at["coverage"] == pytest.approx(at["service_level"], abs=0.05) for at in held_out["levels"])
    assert {one["value"] for one in held_out["segments"] if one["by"] == "store"} == {"a", "b", "c"}
    assert report["importance"][-1]["feature"] == "temperature"


def test_a_stance_orders_at_an_end_of_the_confidence_interval(shop):
    for goal in ({"service_level": 0.75}, {"costs": {"underage": 3, "overage": 1}}):
        neutral = shop.order(**goal)
        lean, protective = (shop.order(stance=stance, **goal)["quantity"] for stance in ("lean", "protective"))
        assert neutral["confidence_interval"] == {"lower": lean, "upper": protective}
        assert lean < neutral["quantity"] < protective
        assert shop.order(stance="protective", confidence=0.99, **goal)["quantity"] > protective
        assert shop.order(stance="lean", items=[{"features": FEATURES, "stance": "neutral"}], **goal) == neutral


def test_a_small_or_new_group_falls_back_with_a_warning(api):
    table = sales(3000).with_columns(store=pl.when(pl.int_range(3000) < 15).then(pl.lit("tiny")).otherwise("store"))
    api.learn(table, calibration={"kind": "group", "by": ["store"]})
    own = api.order(service_level=0.9)
    assert (own["calibration"]["kind"], own["calibration"]["guarantee"], codes(own)) == ("group", "per_group", [])
    assert own["calibration"]["size"] < 150
    for store, level in [("tiny", 0.9), ("new", 0.9), ("b", 0.995)]:
        order = api.order(FEATURES | {"store": store}, service_level=level)
        assert order["calibration"] == {"kind": "global", "size": 300, "guarantee": "approximate"}
        assert "pooled_calibration" in codes(order)
    assert (np.diff(api.quantiles([0.9, 0.98, 0.99, 0.993, 0.996])) >= 0).all()


def test_a_forecast_column_is_corrected_and_cannot_be_left_out(api):
    plan = np.random.default_rng(0).uniform(20, 200, 1500)
    table = {"plan": [None, *plan[1:].tolist()], "units": np.random.default_rng(1).poisson(plan + 15)}
    assert codes(api.learn(table, features=[], learner={"kind": "forecast_column", "column": "plan"})) == [
        "rows_skipped"
    ]
    assert api.quantiles([0.5], {"plan": 100})[0] == pytest.approx(115, abs=3)
    refused(api.decide("forecast", {"plan": None}), 422, "feature_needed")


def test_no_calibration_claims_no_guarantee(api):
    api.learn(calibration={"kind": "none"})
    assert api.order(service_level=0.999)["calibration"] == {"kind": "none", "size": 0, "guarantee": "none"}


@pytest.mark.parametrize(
    ("specification", "code", "field"),
    [
        ({"learner": {"kind": "forecast_column", "column": "plan"}}, "unknown_column", "learner.column"),
        ({"learner": {"kind": "forecast_column", "column": "store"}}, "wrong_column_type", "learner.column"),
        ({"learner": {"kind": "forecast_column", "column": "units"}}, "target_as_feature", "learner.column"),
        ({"calibration": {"kind": "group", "by": ["shop"]}}, "unknown_column", "calibration.by"),
        ({"calibration": {"kind": "nearest", "neighbours": 0}}, "invalid_request", "calibration.nearest.neighbours"),
        ({"calibration": {"kind": "global", "by": ["store"]}}, "invalid_request", "calibration.global.by"),
    ],
)
def test_options_are_checked_up_front(api, specification, code, field):
    api.upload(sales(30))
    assert refused(api.submit(**specification), 422, code)["errors"][0]["field"] == field
