import numpy as np
import pytest
from pydantic import TypeAdapter

from app.services.decisions.plan_risks import PlanAudit
from app.services.decisions.risks import Audit
from app.services.serving.replies import Reply
from tests.api.test_series import first, learn, weekly
from tests.caller import FEATURES, codes, ok, refused, sales

COSTS = {"underage": 3, "overage": 1}
TRIANGLE = {"sense": "max", "a": [[1, 1], [-1, 0], [0, -1]], "b": [1, 0, 0]}


def test_an_orders_risk_is_that_of_the_stock_really_decided(shop):
    order = shop.order(costs=COSTS, on_hand=7, pack_size=50)
    response = shop.decide(
        "risk", costs=COSTS, on_hand=7, items=[{"features": FEATURES, "quantities": [order["quantity"]]}]
    )
    assert TypeAdapter(Reply[Audit]).validate_json(response.content, strict=True) == ok(response)
    [audited] = ok(response)["items"][0]["candidates"]
    assert (audited["risk"], audited["expected"]) == (order["risk"], order["expected"])
    assert order["risk"]["tolerance"] == pytest.approx(0.3 * order["demand"]["mean"])
    assert shop.order(costs=COSTS, unit_cost=1, budget=20)["risk"]["estimate"] == 1


def test_quantities_are_ranked_and_keep_their_order(shop):
    items = [
        {"features": FEATURES, "quantities": [60, 128, 150, 400]},
        {"features": FEATURES, "quantities": [128], "tolerance": 1e6},
    ]
    several, lax = (item["candidates"] for item in ok(shop.decide("risk", costs=COSTS, items=items))["items"])
    assert [(one["quantity"], one["rank"]) for one in several] == [(60, 3), (128, 1), (150, 2), (400, 4)]
    assert (lax[0]["rank"], lax[0]["risk"]["estimate"]) == (1, 0)


def test_without_features_the_figures_are_plain_counts(api):
    api.learn({"units": range(1, 101)})
    items = [{"quantities": [50, 10]}]
    middle, low = (
        one["risk"] for one in ok(api.decide("risk", costs=COSTS, tolerance=30, items=items))["items"][0]["candidates"]
    )
    # Demand from 20 to 60 is within the tolerance of 50, and anything up to 20 is within that of 10.
    assert (middle["estimate"], low["estimate"]) == pytest.approx((0.59, 0.8))
    assert middle["estimate"] < middle["upper_bound"] < 0.66 < middle["credo"] < middle["credo_e"] <= 1


def test_the_estimate_is_the_share_of_orders_that_really_pass_their_tolerance(shop):
    new = sales(3000, seed=1)
    orders = ok(shop.decide("order", costs=COSTS, items=[{"features": row} for row in new.drop("units").to_dicts()]))[
        "items"
    ]
    short = new["units"].to_numpy() - [order["quantity"] for order in orders]
    failed = np.maximum(3 * short, -short) > [order["risk"]["tolerance"] for order in orders]
    estimate, bound = (np.mean([order["risk"][name] for order in orders]) for name in ("estimate", "upper_bound"))
    assert failed.mean() == pytest.approx(estimate, abs=0.05)
    assert bound > estimate


def test_a_replenishment_that_arrives_at_once_has_the_risk_of_an_order(api):
    learn(api, weekly())
    order = first(api, "order", costs=COSTS, on_hand=10, tolerance=9)
    again = first(
        api,
        "replenishment",
        lead_time=0,
        costs={"shortage": 3, "holding": 1},
        on_hand=10,
        tolerance=9,
        unmet_demand="backorder",
    )
    assert again["quantity"] == order["quantity"]
    for name in ("tolerance", "estimate", "credo"):
        assert again["risk"][name] == pytest.approx(order["risk"][name], abs=0.04)


@pytest.fixture(scope="module")
def margins(shared):
    random = np.random.default_rng(0)
    summer = random.random(4000) < 0.5
    api = shared()
    api.upload({"summer": summer, "x": random.normal(-1 + 4 * summer), "y": random.normal(-1, 1, 4000)})
    job = api.finish(api.post("/v1/models/shop/train", json={"dataset": "sales", "outcomes": ["x", "y"]}))
    assert job["status"] == "succeeded", job
    return api


def audited(api, plans=None, summer=False, **request):
    items = [{"features": {"summer": summer}, "plans": plans}]
    return ok(api.decide("plan-risk", items=items, **TRIANGLE | request))["items"][0]["candidates"]


def test_a_plan_is_audited_as_in_the_papers_first_setting_and_repeats_exactly(margins):
    response = margins.decide("plan-risk", {"summer": False}, **TRIANGLE)
    assert TypeAdapter(Reply[PlanAudit]).validate_json(response.content, strict=True) == ok(response)
    listed = audited(margins)
    assert listed == audited(margins)
    assert listed[0]["plan"] == [0, 0]
    assert sorted(one["plan"] for one in listed[1:]) == [[0, 1], [1, 0]]
    [given] = audited(margins, [[0, 0]])
    assert [given["risk"][name] for name in ("estimate", "upper_bound", "credo")] == pytest.approx(
        [0.29, 0.31, 0.86], abs=0.05
    )
    assert listed[0]["risk"]["upper_bound"] > given["risk"]["upper_bound"]
    assert ok(margins.get("/v1/models/shop/versions/1"))["report"]["explained"] == pytest.approx(
        {"x": 0.8, "y": 0}, abs=0.03
    )


def test_features_the_sense_equalities_and_a_tolerance_all_count(margins):
    assert audited(margins, summer=True)[0]["plan"] == [1, 0]
    assert audited(margins, summer=True, sense="min")[0]["plan"] == [0, 1]
    on_a_line = audited(margins, a_eq=[[1, 1]], b_eq=[1])
    assert [one["risk"]["estimate"] for one in on_a_line] == pytest.approx([0.5, 0.5], abs=0.07)
    inside = [audited(margins, [[0.1, 0.1]], tolerance=tolerance)[0] for tolerance in (0, 1)]
    assert (inside[0]["risk"]["estimate"], codes(inside[0])) == (1, ["not_a_vertex"])
    assert inside[1]["risk"]["estimate"] < 0.15


@pytest.mark.parametrize("tolerance", [0, 0.5])
def test_infeasible_plans_and_empty_or_unbounded_regions_are_told(margins, tolerance):
    [broken] = audited(margins, [[2, 0]], tolerance=tolerance)
    assert (codes(broken), broken["risk"]["upper_bound"], broken["risk"]["credo"]) == (["infeasible_plan"], 1, 1)
    refused(margins.decide("plan-risk", {}, **TRIANGLE | {"b": [-1, 0, 0]}), 422, "empty_region")
    quadrant = {"sense": "max", "a": [[-1, 0], [0, -1]], "b": [0, 0], "tolerance": tolerance}
    reply = ok(margins.decide("plan-risk", {"summer": False}, **quadrant))
    assert codes(reply) == ["unbounded_region"]
    assert reply["items"][0]["candidates"][0]["risk"]["estimate"] == pytest.approx(0.29, abs=0.05)
    assert audited(margins, a=[[1, 0]], b=[1], tolerance=tolerance, draws=20) == []
    assert audited(margins, [[1, 0]], a=[[1, 0]], b=[1], tolerance=tolerance, draws=20)[0]["risk"]["estimate"] == 1


def test_requests_that_do_not_suit_the_model_are_refused(margins, shop):
    refused(margins.decide("order", {}, costs=COSTS), 422, "not_a_demand_model")
    refused(shop.decide("plan-risk", **TRIANGLE), 422, "not_a_joint_model")
    refused(margins.decide("plan-risk", {}, **TRIANGLE | {"a": [[1], [1], [1]]}), 422, "wrong_length")
    refused(margins.decide("plan-risk", {}, **TRIANGLE | {"b": [1]}), 422, "invalid_request")
    for body in ({}, {"target": "x", "outcomes": ["y"]}, {"outcomes": ["x", "x"]}):
        refused(margins.post("/v1/models/other/train", json={"dataset": "sales", **body}), 422, "invalid_request")
