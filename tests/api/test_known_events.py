"""Promotions, declared adjustments, closures and a first season leave the baseline where it was."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.caller import codes, ok
from tests.demand import WEEKS, ask, learn, means_ahead, replenish, steady, table_of, times, true_stock

NEXT = [WEEKS[-1] + timedelta(weeks=step) for step in range(1, 14)]


@pytest.mark.parametrize(
    ("seed", "items", "level", "lift", "flag"),
    [(0, 20, 20, 4, (0, 1)), (1, 8, 150, 2, (False, True)), (2, 60, 50, 3, ("none", "leaflet"))],
)
def test_a_promotion_that_has_just_ended_is_no_lasting_rise(api, seed, items, level, lift, flag):
    random = np.random.default_rng(seed)
    _, means = steady(seed, items, first=level)
    promoted = np.repeat(random.random((items, 35)) < 0.1, 3, axis=1)[:, :104]
    promoted[0, -6:] = [False] * 3 + [True] * 3
    units = random.poisson(means[:, None] * np.where(promoted, lift, 1))
    learn(api, table_of(units, WEEKS).with_columns(promo=np.array(flag)[promoted.ravel() * 1]), features=["promo"])

    for promo, mean in zip(flag, (level, level * lift), strict=True):
        answer = ask(api, "replenishment", features={"promo": promo}, lead_time=2, service_level=0.95)
        assert answer["order_up_to"] == pytest.approx(true_stock(3 * mean), rel=0.12)


@pytest.mark.parametrize(("seed", "items", "level", "weekend"), [(0, 10, 2000, 1), (1, 30, 300, 1.5), (2, 3, 80, 1)])
def test_three_closed_days_do_not_echo(api, seed, items, level, weekend):
    random, days = np.random.default_rng(seed), times(date(2026, 10, 20), 500, days=1)
    pattern = np.array([weekend if day.weekday() >= 5 else 1 for day in days + days[-7:]])
    means = level * np.append(1, random.uniform(0.5, 2, items - 1))[:, None] * pattern
    units = random.poisson(means[:, :500] * random.gamma(400, 1 / 400, (items, 500)))
    units[:, -12:-9] = 0
    learn(api, table_of(units[:, :-30], days[:-30]), "day", horizon=7)
    api.append(table_of(units[:, -30:-9], days[-30:-9]))

    for today in range(491, 500):
        api.append(table_of(units[:, [today]], [days[today]]))
        ahead = means[0, today + 1 : today + 4]
        right = ahead.sum() + 1.645 * np.sqrt((ahead + ahead**2 / 400).sum())
        assert replenish(api)["order_up_to"] == pytest.approx(right, rel=0.07)


@pytest.mark.parametrize(("seed", "items", "level", "peak"), [(0, 40, 50, 4), (1, 12, 200, 2), (2, 100, 10, 3)])
def test_a_second_december_is_expected_if_many_items_shared_the_first(api, seed, items, level, peak):
    random, weeks = np.random.default_rng(seed), times(date(2026, 11, 23), 70)
    _, means = steady(seed, items, first=level)
    season = np.array([peak if week.month == 12 and week.day < 21 else 1 for week in weeks])
    learn(
        api, table_of(random.poisson(means[:, None] * season * random.gamma(50, 1 / 50, (items, 70))), weeks), horizon=6
    )

    answer = ask(api, "forecast", periods=5, levels=[0.05, 0.95])
    low, high = answer["quantiles"]
    assert answer["mean"] == pytest.approx(level * (3 * peak + 2), rel=0.15)
    assert low < level * (3 * peak + 2) < high < 1.7 * level * (3 * peak + 2)
    assert "season_seen_once" in codes(answer)


def test_one_items_past_peak_is_no_season(api):
    weeks = times(date(2026, 11, 23), 70)
    units, _ = steady(0, 30, 70, first=50)
    units[0, 18:21] *= 4
    learn(api, table_of(units, weeks), horizon=6)
    answer = ask(api, "forecast", periods=4)
    assert (answer["mean"], codes(answer)) == (pytest.approx(200, rel=0.2), [])


def keep(api, *rows, header="sku,from,to,factor"):
    return api.put("/v1/datasets/plans", content="\n".join([header, *rows]))


def doubling(weeks, name="S0"):
    return f"{name},{weeks[0]},{weeks[-1] + timedelta(6)},2"


@pytest.mark.parametrize(("seed", "items", "learner"), [(0, 20, "auto"), (1, 4, "smoothing"), (2, 60, "auto")])
def test_a_kept_adjustment_counts_once_while_its_sales_arrive_and_not_after(api, seed, items, learner):
    units, means = steady(seed, items, 114, first=100)
    units[0, 104:110] = np.random.default_rng(seed).poisson(200, 6)
    ok(keep(api))
    learn(api, table_of(units[:, :104], WEEKS), learner=learner, adjustments="plans")
    assert means_ahead(api, 1) == pytest.approx([100], rel=0.07)

    ok(keep(api, doubling(NEXT[:6])))
    assert "adjusted_demand" in codes(replenish(api))
    for week in range(10):
        right = [200 if step < 6 else 100 for step in range(week, week + 3)]
        assert means_ahead(api, 3) == pytest.approx(right, rel=0.1)
        api.append(table_of(units[:, [104 + week]], [NEXT[week]]))
    after = replenish(api)
    assert (after["order_up_to"], codes(after)) == (pytest.approx(true_stock(300), rel=0.07), [])
    assert means_ahead(api, 1, "S1") == pytest.approx([means[1]], rel=0.2, abs=0.5)


@pytest.fixture
def doubled(api):
    """The items of a category have sold twice as much for six weeks, which is not yet declared."""
    units, _ = steady(0, 10, 110, first=100)
    units[:3, 104:] *= 2
    sales = table_of(units, WEEKS + NEXT[:6]).with_columns(category=np.repeat(["toys"] * 3 + ["tools"] * 7, 110))
    ok(keep(api))
    history, new = (sales.filter((pl.col("date") > WEEKS[-1]) == is_new) for is_new in (False, True))
    learn(api, history, learner="smoothing", attributes=["category"], adjustments="plans")
    api.append(new)
    return api


def test_an_adjustment_that_is_declared_after_its_sales_takes_them_out_too(doubled):
    assert replenish(doubled)["order_up_to"] > 450
    ok(keep(doubled, doubling(NEXT[:6], "Toys"), header="category,from,to,factor"))
    assert replenish(doubled)["order_up_to"] == pytest.approx(true_stock(300), rel=0.07)


def test_a_requests_adjustment_of_the_past_names_kept_ones(doubled):
    adjustments = [{"from": str(NEXT[0]), "to": str(NEXT[8]), "factor": 2}]
    reply = ok(doubled.post("/v1/models/shop/replenishment", json={
        "items": [{"key": {"sku": "S0"}, "adjustments": adjustments}], "lead_time": 2, "service_level": 0.95
    }))  # fmt: skip
    (warning,) = [one for one in reply["items"][0]["warnings"] if one["code"] == "adjustment_in_history"]
    assert "series.adjustments" in warning["detail"]


def test_a_bad_adjustment_holds_its_item_alone(doubled):
    ok(keep(doubled, doubling(NEXT[:6]), doubling(NEXT[:6], "S1"), f"S2,{NEXT[0]},soon,2"))
    doubled.upload({"sku": ["S0", "S2"], "on_hand": [0, 0]}, "stock")
    request = {"dataset": "stock", "lead_time": 2, "service_level": 0.95}
    reply = ok(doubled.post("/v1/models/shop/replenishment", json=request))
    assert [(one["quantity"] > 0, bool(one["held"])) for one in reply["items"]] == [(True, False), (False, True)]
    assert "adjustments_left_out" in codes(reply)


def test_adjustments_that_cannot_be_read_are_never_passed_over(doubled):
    ok(keep(doubled, doubling(NEXT[:6])))
    before = replenish(doubled)
    assert "model_not_caught_up" in codes(ok(keep(doubled, doubling(NEXT[:6]), header="article,from,to,factor")))
    problem = doubled.post("/v1/models/shop/forecast", json={}).json()
    assert (problem["status"], "'article'" in problem["detail"]) == (409, True), problem
    ok(keep(doubled, doubling(NEXT[:6])))
    assert doubled.delete("/v1/datasets/plans").status_code == 409
    assert replenish(doubled) == before


def test_an_adjustment_of_some_days_counts_by_what_those_sell(api):
    days = times(date(2026, 5, 31), 560, days=1)
    means = np.array([75 if day.weekday() >= 5 else 10 for day in days])
    units = np.random.default_rng(0).poisson(means, (5, 560))
    units[0, -42:] *= means[-42:] == 10
    saturdays = [days[-2] + timedelta(weeks=week) for week in range(-5, 2)]
    rows = [f"S0,{day},{day + timedelta(1)},0" for day in saturdays]
    ok(keep(api, *rows, "S1,2026-06-01,2026-06-04,0", "S1,2026-06-05,2026-06-07,0"))
    learn(api, table_of(units, days), learner="smoothing", adjustments="plans")

    assert means_ahead(api, 2) == pytest.approx([50, 200], rel=0.1)
    assert means_ahead(api, 2, "S1") == pytest.approx([0, 200], rel=0.1, abs=0.5)
    weekdays = ask(api, "replenishment", lead_time_days=0, review_days=5, service_level=0.95)
    assert weekdays["quantity"] == pytest.approx(true_stock(50), rel=0.15)


def test_a_new_item_has_its_own_adjustments_and_not_those_of_its_model(doubled):
    ok(keep(doubled, f"S5,{NEXT[6]},{NEXT[12]},0", doubling(NEXT[7:], "NEW")))
    request = {"items": [{"key": {"sku": "NEW"}, "like": {"key": {"sku": "S5"}}}], "periods": 2}
    (answer,) = ok(doubled.post("/v1/models/shop/forecast", json=request))["items"]
    ok(keep(doubled))
    (usual,) = means_ahead(doubled, 1, "S5")
    assert [period["mean"] for period in answer["by_period"]] == pytest.approx([usual, 2 * usual], rel=0.1)
    assert "adjusted_demand" in codes(answer)


def test_a_percentage_is_no_factor_and_a_column_of_codes_is_not_passed_over(doubled):
    assert "1.2" in ok(keep(doubled, f"S0,{NEXT[6]},{NEXT[9]},+20%"))["warnings"][-1]["detail"]
    reply = ok(keep(doubled, f"toys,S0,{NEXT[6]},{NEXT[9]},2", header="category,Item,from,to,factor"))
    assert "'Item'" in reply["warnings"][-1]["detail"]


def test_a_first_promotion_after_training_is_learned_from_its_own_sales(api):
    units, _ = steady(0, 10, 107, first=50)
    promoted = np.zeros(units.shape, dtype=int)
    promoted[0, 104:] = 1
    sales = table_of(units * (1 + 3 * promoted), WEEKS + NEXT[:3]).with_columns(promo=promoted.ravel())
    learn(api, sales.filter(pl.col("date") <= WEEKS[-1]), features=["promo"])
    api.append(sales.filter(pl.col("date") > WEEKS[-1]))
    means = [ask(api, "forecast", features={"promo": promo})["mean"] for promo in (0, 1)]
    assert means == pytest.approx([50, 200], rel=0.2)
