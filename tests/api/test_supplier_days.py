"""Order days, delivery days and closures. Today is a Monday."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from tests.buyer import TODAY, ask, day, file_rows, outcomes, plan, right, trained
from tests.caller import codes, ok, refused
from tests.demand import learn, table_of, times

NO_REVIEW = {"review_days": None}


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared())


def line(api, on_hand=0, **request):
    return plan(api, items=[{"key": {"sku": "A1"}, "on_hand": on_hand}], **NO_REVIEW | request)["items"][0]


@pytest.mark.parametrize(
    ("terms", "lead_time", "review"),
    [
        ({"order_days": ["mon", "thu"]}, 14, 3),
        ({"order_days": ["mon", "thu"], "today": day(3)}, 14, 4),
        ({"order_days": ["Monday"], "review_days": 10}, 14, 14),
        ({"delivery_days": ["fri"], "review_days": 1}, 18, 7),
        ({"order_days": ["mon", "tue"], "delivery_days": ["wed"]}, 16, 7),
        ({"closed": [{"from": day(5), "to": day(25)}], "review_days": 7}, 14, 28),
        ({"closed": [{"from": day(1), "to": day(20)}], "order_days": ["mon", "thu"]}, 14, 21),
        ({"closed": [{"from": day(8), "to": day(25)}], "review_days": 7}, 14, 7),
    ],
)
def test_an_order_covers_until_the_next_can_arrive(shop, terms, lead_time, review):
    answer = line(shop, **terms)
    plain = line(shop, lead_time_days=lead_time, review_days=review, today=terms.get("today", day(0)))
    fields = ("quantity", "order_up_to", "arrival_date", "stockout_probability")
    assert [answer[name] for name in fields] == [plain[name] for name in fields]
    assert ("covers_a_closure" in codes(answer)) == (review > 20)


def test_each_supplier_has_its_own_days_from_a_dataset(shop):
    stock = "sku,on_hand,supplier / A1,0,Acme / A2,0,Brix / A3,0,Core / A4,0,Dune / A5,0,Echo"
    suppliers = (
        f"supplier,order_days,closed_from,closed_to / Acme,Tue Fri,, / Brix,mon-fri,{day(1)},{day(20)} / Core,,, / "
        f"Dune,someday,, / Echo,,{day(3)},"
    )
    reply = plan(shop, stock, suppliers=suppliers, **NO_REVIEW)
    closed = line(shop, review_days=21)["quantity"]
    assert outcomes(reply) == [0, pytest.approx(closed, rel=0.1), right(shop, "A3", on_hand=0), *["invalid_cell"] * 2]
    assert "not_an_order_day" in codes(reply["items"][0])
    assert (reply["orders"][0]["lines"], day(1) in reply["orders"][0]["detail"]) == (0, True)


def test_a_column_of_numbers_named_delivery_days_is_no_weekday(shop):
    reply = plan(shop, "sku,on_hand,supplier / A1,0,Acme", suppliers="supplier,delivery_days / Acme,10")
    assert outcomes(reply) == [right(shop, on_hand=0)]


@pytest.mark.parametrize(
    ("terms", "code", "named"),
    [
        ({"closed": [{"from": day(1), "to": day(400)}]}, "no_open_day", "closed"),
        ({"closed": [{"from": "0001-01-01", "to": "9999-12-31"}]}, "no_open_day", "closed"),
        ({"order_days": []}, "invalid_request", "order_days"),
        ({"delivery_days": ["someday"]}, "invalid_request", "someday"),
        ({"closed": [{"from": day(9), "to": day(2)}]}, "invalid_request", "closed"),
    ],
)
def test_impossible_days_are_refused_by_name(shop, terms, code, named):
    assert named in refused(ask(shop, items=[{"key": {"sku": "A1"}}], **terms), 422, code)["detail"]


def test_a_projection_buys_ahead_of_a_closure_and_not_in_it(shop):
    closed = [{"from": day(8), "to": day(27)}]
    periods = line(shop, 60, lead_time_days=7, review_days=7, closed=closed, projection=True)["projection"]
    orders = [period["order"] for period in periods]
    assert (orders[2:4], orders[1]) == ([0, 0], pytest.approx(65, rel=0.2))
    assert min(period["stock"]["median"] for period in periods[:7]) > 5


def test_an_import_file_holds_on_any_day(shop):
    def rule(**terms):
        request = {"items": [{"key": {"sku": "A1"}}], "route": "replenishment?format=odoo&location=WH"}
        (row,) = file_rows(ask(shop, **request | terms))
        return row["product_min_qty"], row["product_max_qty"]

    assert rule(order_days=["tue", "fri"], **NO_REVIEW) == rule(review_days=4)


@pytest.fixture(scope="module")
def daily(shared):
    api = shared()
    units = np.random.default_rng(0).poisson(4, (60, 500))
    learn(api, table_of(units, times(TODAY - timedelta(1), 500, days=1)), "day", horizon=35, learner="smoothing")
    return api


def cost_of(monday, thursday):
    """Of a day, at Poisson 4, a lead time of 2, holding 1 and backorders 9. The optimum is 10.656, at 23 and 26."""
    units, total = np.arange(200), 0
    for level, days in ((monday, (3, 4, 5)), (thursday, (3, 4, 5, 6))):
        for waited in days:
            total += stats.poisson.pmf(units, 4 * waited) @ np.maximum(level - units, 9 * (units - level))
    return total / 7


def test_order_days_are_near_the_optimum(daily):
    terms = {"order_days": ["mon", "thu"], "lead_time_days": 2, "unmet_demand": "backorder"}
    terms |= {"costs": {"shortage": 9, "holding": 1}}
    levels = [
        [one["order_up_to"] for one in ok(daily.post("/v1/models/shop/replenishment", json=terms | today))["items"]]
        for today in ({}, {"today": day(3)})
    ]
    assert 10.5 < np.mean([cost_of(*pair) for pair in zip(*levels, strict=True)]) < 1.01 * 10.656


def test_the_service_level_holds_over_a_closure_in_a_backtest(daily):
    first = date(2026, 4, 20)
    terms = {"order_days": ["mon", "thu"], "lead_time_days": 3, "service_level": 0.9, "periods": 70}
    terms["closed"] = [{"from": str(first), "to": str(first + timedelta(20))}]
    outcome = daily.finish(daily.post("/v1/models/shop/backtest", json=terms))["result"]["policies"]["fractile"]
    assert outcome["service_level"] == pytest.approx(0.91, abs=0.03)
    assert outcome["fill_rate"] > 0.98
    assert 12 * 60 < outcome["lines"] <= 14 * 60
