"""A large batch takes faster ways, which must give the same answers."""

import json

import numpy as np
import pytest
from pydantic import TypeAdapter

from app.engine.risk import figures
from app.services.decisions import by_column
from app.services.decisions.orders import Order
from tests.caller import FEATURES, ok


@pytest.mark.parametrize("goal", [{"service_level": 0.9}, {"costs": {"underage": 3e-9, "overage": 1e-9}}])
def test_orders_that_are_written_by_column_are_those_written_one_by_one(shop, monkeypatch, goal):
    ids = [None, 7, '"items":0', "Käse\n"]
    items = [
        {"id": ids[n % 4], "features": FEATURES | {"temperature": n}, "pack_size": [1, 0.7, 10][n % 3]}
        for n in range(by_column.MANY)
    ]
    fast = shop.post("/v1/models/shop/order", json=goal | {"items": items})
    monkeypatch.setattr(by_column, "MANY", 10**9)
    slow = ok(shop.post("/v1/models/shop/order", json=goal | {"items": items}))
    assert json.dumps(ok(fast)) == json.dumps(slow)
    assert {type(one["quantity"]) for one in slow["items"]} == {int, float}
    assert slow["items"][-1]["warnings"][0]["code"] == "outside_history"
    assert TypeAdapter(list[Order]).validate_python(slow["items"]) == slow["items"]


def test_depths_that_are_looked_up_are_counted_exactly():
    random = np.random.default_rng(0)
    scores = np.sort(np.abs(random.standard_t(3, 1500)).round(2))
    depths = random.normal(1, 3, (500, 100))
    depths[0, :4], depths[1] = (np.inf, -np.inf, 0, scores[-1]), scores[::15]
    assert (figures._counts_up_to(scores, depths) == scores.searchsorted(depths, "right")).all()
