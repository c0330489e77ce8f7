import gzip
import json

import pytest

from tests.caller import FEATURES, Caller, csv, ok, parquet, refused, sales

ITEM = {"features": FEATURES}
SERIES = {"dataset": "sales", "target": "units", "time": "temperature", "series": {"frequency": "day", "horizon": 9}}


@pytest.mark.parametrize(
    ("limit", "route", "body", "status"),
    [
        ({"max_upload_mb": 1}, "PUT", b"1\n" * 2**20, 413),
        ({"max_upload_mb": 1}, "PUT", iter([b"1\n" * 2**18] * 4), 413),
        ({"max_upload_mb": 1}, "PUT", gzip.compress(b"1\n" * 2**20), 413),
        ({"max_request_mb": 1}, "order", b" " * 2**21, 413),
        ({"max_rows": 10}, "PUT", csv(sales(11)), 413),
        ({"max_rows": 10}, "PUT", parquet(sales(11)), 413),
        ({"max_rows": 10}, "PUT", sales(11).to_dicts(), 413),
        ({"max_rows": 1201}, "/v1/datasets/sales/rows", csv(sales(2)), 413),
        ({"max_columns": 3}, "PUT", csv(sales(2)), 413),
        ({"max_cells": 30}, "PUT", [{f"c{n}": 1} for n in range(6)], 413),
        ({"max_items": 2}, "order", {"items": [ITEM] * 3}, 422),
        ({"max_items": 2}, "order", {"items": [ITEM] * 5000}, 422),
        ({"max_items": 2}, "risk", {"items": [{"quantities": [1, 2, 3]}]}, 422),
        ({"max_figures": 99}, "forecast", {"items": [ITEM] * 5, "levels": [0.5] * 20}, 422),
        ({"max_figures": 99}, "order", [0] * 100, 422),
        ({"max_nesting": 16}, "order", b"[" * 100_000, 422),
        ({"max_nesting": 16}, "PUT", b"[" * 17 + b"]" * 17, 422),
        ({"max_horizon": 8}, "train", SERIES, 422),
    ],
    ids=lambda value: next(iter(value), "") if isinstance(value, dict) else type(value).__name__,
)
def test_past_a_limit_the_refusal_names_its_setting_and_nothing_changes(shop, limit, route, body, status):
    content = json.dumps(body) if isinstance(body, dict | list) else body
    with Caller(shop.context.settings.store, **limit) as api:
        if route == "PUT":
            response = api.put("/v1/datasets/sales", content=content)
        else:
            response = api.post(route if "/" in route else f"/v1/models/shop/{route}", content=content)
    assert f"FRACTILE_{next(iter(limit)).upper()}" in ok(response, status)["detail"]
    assert ok(shop.get("/v1/datasets/sales"))["revision"] == 1


def test_a_program_past_the_limit_is_refused(api):
    api.upload(sales(50))
    api.finish(api.post("/v1/models/shop/train", json={"dataset": "sales", "outcomes": ["units", "temperature"]}))
    with Caller(api.context.settings.store, max_program=5) as limited:
        response = limited.post("/v1/models/shop/plan-risk", json={"sense": "max", "a": [[1, 1]] * 3, "b": [1] * 3})
    refused(response, 422, "program_limit")


def test_a_full_queue_asks_to_come_back_but_answers_a_retry(api):
    api.upload(sales(50))
    with Caller(api.context.settings.store, max_queued=1) as limited:
        limited.headers["Idempotency-Key"] = "first"
        assert ok(limited.submit(), 202) == ok(limited.submit(), 202)
        limited.headers["Idempotency-Key"] = "second"
        refused(response := limited.submit(), 429, "queued_limit")
    assert response.headers["Retry-After"] == "5"


def test_a_large_body_is_checked_like_a_small_one(shop):
    items = [*[ITEM] * 3000, {"on_hand": "lots"}]
    problem = refused(shop.post("/v1/models/shop/order", json={"items": items}), 422, "invalid_request")
    assert problem["errors"][0]["field"] == "items.3000.on_hand"
