"""A store with one model of each kind."""

from datetime import date

import numpy as np
import polars as pl

from app import demo, demo_wholesaler
from tests.api import test_networks as networks
from tests.api.test_series import weekly
from tests.buyer import day
from tests.caller import FEATURES, days, ok, sales
from tests.engine.chains import Chain

TREES = {"kind": "lightgbm", "trees": 8, "leaves": 4}
TABLES = {
    "auto": ({"kind": "auto"}, {"kind": "auto"}),
    "lightgbm": (TREES, {"kind": "global", "scores": "plain"}),
    "lightgbm_quantile": (TREES | {"kind": "lightgbm_quantile"}, {"kind": "none"}),
    "gradient_boosting": ({"kind": "gradient_boosting", "trees": 5}, {"kind": "group", "by": ["store"]}),
    "linear": ({"kind": "linear"}, {"kind": "nearest", "training": "local"}),
    "ridge": ({"kind": "ridge", "link": "log", "curved": True}, {"kind": "cluster"}),
    "neural": ({"kind": "neural", "hidden": [4], "steps": 100}, {"kind": "ball"}),
    "forecast_column": ({"kind": "forecast_column", "column": "temperature"}, {"kind": "rings"}),
}
OWN_SLOPES = {"kind": "glr", "own_slopes": True, "replicates": 20}
COSTS = {"costs": {"underage": 3, "overage": 1}}
OFFER = {"unit_cost": 1, "salvage": 0.2}
KEY = {"key": {"store": 7, "sku": "A"}}
TODAY = date(2026, 3, 4)


def fill(api):
    """Trains the models, and gives the calls whose answers are to be kept."""

    def train(name, dataset, **asked):
        job = api.finish(api.post(f"/v1/models/{name}/train", json={"dataset": dataset, **asked}))
        assert job["status"] == "succeeded", job

    price = 2 + pl.int_range(pl.len()) % 7 / 4
    api.upload(
        sales(400).with_columns(units=pl.col("units") + (pl.col("temperature") - 15).abs().cast(pl.Int64) * 9), "table"
    )
    api.upload(pl.read_csv(demo.priced_sales()).head(120), "priced")
    api.upload(pl.read_csv(demo.margins()).head(100), "joint")
    api.upload(weekly(range(40)).with_columns(price=price, units=pl.col("units") * 8 // price**2), "weekly")
    api.upload(days(range(20), rows=6))
    for name, (learner, calibration) in TABLES.items():
        train(name, "table", target="units", learner=learner, calibration=calibration)
        yield "POST", f"/v1/models/{name}/order", {**COSTS, "items": [{"features": FEATURES, "pack_size": 6}]}
    api.upload(sales(400).with_columns(units=pl.col("units") * pl.when(store="a").then(0.37).otherwise(1)), "weighed")
    train("weighed", "weighed", target="units", learner={"kind": "ridge"})
    yield (
        "POST",
        "/v1/models/weighed/order",
        {**COSTS, "items": [{"features": FEATURES | {"store": one}} for one in "ab"]},
    )
    train("featureless", "table", target="units", features=[])
    yield "POST", "/v1/models/featureless/order", {**COSTS, "items": [{}]}
    for kind in ("glr", "mqr", "sqr"):
        train(kind, "priced", target="units", price="price", learner={"kind": kind, "replicates": 20})
        yield "POST", f"/v1/models/{kind}/price", {**OFFER, "items": [{"features": {"promo": False}}]}
    chain = Chain.draw(3, 2, random := np.random.default_rng(0))
    api.upload(chain.history(30, random), "chain")
    train("pooled", "chain", target="units", price="price", time="week", features=["store", "sku", "promo"])
    train("own-slopes", "chain", target="units", price="price", features=["sku"], learner=OWN_SLOPES)
    items = [{"features": {"store": store, "sku": "p1", "promo": False}} for store in ("s0", "new")]
    for name in ("pooled", "own-slopes"):
        yield "POST", f"/v1/models/{name}/price", {**chain.terms(1), "items": items}
    clearance = {"given_stock": True, "on_hand": 400, "max_order": 0}
    yield "POST", "/v1/models/pooled/price", {**chain.terms(1), **clearance, "items": items}
    train("joint", "joint", outcomes=["sorbet", "waffles", "cocoa"])
    yield "POST", "/v1/models/joint/plan-risk", demo.PLAN_RISK | {"draws": 50, "limit": 2}

    series = {"keys": ["store", "sku"], "frequency": "week", "horizon": 3}
    train("series", "weekly", target="units", time="week", series=series)
    train("priced-series", "weekly", target="units", time="week", series=series, price="price")
    for kind in ("smoothing", "boosted_mean", "direct_quantiles"):
        train(kind, "weekly", target="units", time="week", series=series, learner={"kind": kind})
        yield "POST", f"/v1/models/{kind}/forecast", {"periods": 2, "items": [KEY]}
    yield from _purchasing(api, train)
    yield from _network(api, train)
    train("timed", "sales", target="units", time="day", features=["store"], learner={"kind": "ridge"})
    api.append(days(range(20, 28), jump=3, rows=6))
    ok(api.post("/v1/datasets/weekly/rows", content=weekly(range(40, 46)).with_columns(price=price).write_csv()), 202)
    ok(api.put("/v1/models/series/schedule", json=demo.SCHEDULE))
    yield "POST", "/v1/models/series/replenishment", {**demo.POLICY, "items": [KEY | {"on_hand": 9}]}
    yield "POST", "/v1/models/series/forecast", {"periods": 3, "items": [KEY]}
    yield "POST", "/v1/models/priced-series/price", {**OFFER, "items": [KEY]}
    yield "POST", "/v1/models/timed/risk", {**COSTS, "items": [{"features": {"store": "a"}, "quantities": [130]}]}
    for path in (
        "models/timed/monitor?periods=2",
        "models/series/schedule",
        "models/series/accuracy?periods=3",
        "datasets/weekly",
        "datasets/weekly/rows?limit=2",
    ):
        yield "GET", f"/v1/{path}", None


def _network(api, train):
    """Totals, a warehouse, a kit, and a plan whose transfers are approved."""
    api.upload(networks.sales(), "sites")
    series = {"keys": ["site", "sku"], "frequency": "week", "horizon": 6}
    train("network", "sites", target="units", time="day", series=series, learner={"kind": "smoothing"})
    yield "POST", "/v1/models/network/forecast", {"group_by": ["site"], "periods": 2}
    kit = networks.item("DC", "K", components=[{"key": {"sku": "A"}, "quantity": 2}], stocked=False)
    items = [*networks.stores(10, 30), networks.item("DC", on_hand=90, supplier="Acme", unit_cost=2), kit]
    terms = {"today": day(0), "service_level": 0.95, "items": items, **networks.WEEKLY}
    path = f"/v1/plans/{ok(api.post('/v1/models/network/plans', json=terms))['id']}"
    ok(api.patch(f"{path}/items/0", json={"quantity": 5}))
    ok(api.post(f"{path}/approve", json={"transfers": True}))
    yield "GET", path, None
    yield "POST", "/v1/models/network/replenishment", terms | {"approved_orders": True}


def _purchasing(api, train):
    """Days and dates, lots, suppliers, learned lead times, linked datasets and the check of a history."""
    for name, content in {"sales": demo_wholesaler.sales(TODAY), **demo_wholesaler.lists(TODAY)}.items():
        ok(api.put(f"/v1/datasets/buying-{name}", content=content))
    series = {"keys": ["sku"], "frequency": "week", "horizon": 8}
    history = {"target": "units", "time": "week", "series": series, "learner": {"kind": "smoothing"}}
    train("buying", "buying-sales", **history)
    yield "POST", "/v1/models/buying/check", {"dataset": "buying-sales", **history}

    path = "/v1/models/buying/replenishment"
    terms = {"today": TODAY.isoformat(), "review_days": 7, "service_level": 0.95, "holding_rate": 0.25}
    linked = ("suppliers", "open_orders", "customer_orders", "receipts")
    yield (
        "POST",
        path,
        {**terms, "dataset": "buying-stock", **{one: f"buying-{one.replace('_', '-')}" for one in linked}},
    )
    line = {
        "key": {"sku": "Primer 1 l"},
        "supplier": "Northern",
        "on_hand": 20,
        "unit_cost": 11,
        "volume": 0.01,
        "order_cost": 5,
        "price_breaks": [{"quantity": 200, "unit_cost": 10}],
        "open_orders": [{"date": "2026-03-09", "quantity": 24}],
        "customer_orders": [{"date": "2026-03-12", "quantity": 60}],
        "adjustments": [{"from": "2026-03-16", "to": "2026-03-29", "factor": 1.3}],
    }
    suppliers = {"Northern": {"lead_time_days": {"5": 0.7, "12": 0.3}, "order_cost": 25, "max_volume": 3}}
    yield "POST", path, {**terms, "suppliers": suppliers, "projection": True, "budget": 5000, "items": [line]}
