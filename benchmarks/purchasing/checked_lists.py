"""What checking a buyer's lists adds to a plan, beside the last code that read them unchecked."""

import shutil
from argparse import Namespace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx2
import numpy as np
import polars as pl

from benchmarks import releases, report
from benchmarks.measuring import seconds
from benchmarks.purchasing.daily_plan import DAYS, datasets
from tests.caller import csv, parquet

ITEMS, SUPPLIERS, ROUNDS = 12_000, 200, 15
TODAY = np.datetime64("2025-01-06") + DAYS
TRAINING = {
    "dataset": "sales",
    "target": "units",
    "time": "day",
    "series": {"keys": ["sku"], "frequency": "week", "horizon": 8},
}
PLAIN = {"dataset": "stock", "service_level": 0.95, "lead_time_days": 14}
PLANS = {
    "A stock list": PLAIN,
    "With open orders": PLAIN | {"open_orders": "orders"},
    "With suppliers too": PLAIN | {"open_orders": "orders", "suppliers": "suppliers", "holding_rate": 0.25},
}


def _quantities(answers: list[dict]) -> list[float]:
    """Without the suppliers of a dormant item, which in the earlier code helped to fill their minimum."""
    dormant = {one.get("supplier") for one in answers if any(own["code"] == "dormant_item" for own in one["warnings"])}
    return [one["quantity"] for one in answers if one.get("supplier") not in dormant - {None}]


def checked_lists(options: Namespace) -> list[bool]:
    """Both answer from copies of one store, in turns. Half of the items have an open order."""

    def plan(server: httpx2.Client, body: dict) -> httpx2.Response:
        return server.post("/v1/models/all/replenishment", json=body).raise_for_status()

    tables, random = datasets(ITEMS, SUPPLIERS, options.first), np.random.default_rng(options.first)
    due = {"date": TODAY + random.integers(0, 20, ITEMS // 2), "quantity": random.integers(1, 30, ITEMS // 2)}
    tables["orders"] = pl.DataFrame({"sku": tables["stock"]["sku"].gather_every(2)} | due)
    with TemporaryDirectory() as folder:
        tree, old_store, new_store = (Path(folder, name) for name in ("tree", "old", "new"))
        releases.unpack("unchecked lists", tree)
        with releases.serving(tree, old_store) as server:
            for name, table in tables.items():
                server.put(
                    f"/v1/datasets/{name}", content=(parquet if name == "sales" else csv)(table)
                ).raise_for_status()
            server.post("/v1/models/all/train?wait=600", json=TRAINING).raise_for_status()
        shutil.copytree(old_store, new_store)
        with releases.serving(tree, old_store) as old, releases.serving(releases.ROOT, new_store) as new:
            rows = []
            for name, body in PLANS.items():
                before, now = (_quantities(plan(server, body).json()["items"]) for server in (old, new))
                rounds = [[seconds(partial(plan, server, body)) for server in (old, new)] for _ in range(ROUNDS)]
                times = [median(own) for own in zip(*rounds, strict=True)]
                rows.append([name, before == now, *times, median(new / old for old, new in rounds)])
    report.table("Seconds for 12,000 weekly items", ["Plan", "Same orders", "Unchecked", "Checked", "Ratio"], rows)
    return [
        report.target(f"{name}: the same orders in at most 5% more time", same and ratio <= 1.05)
        for name, same, *_, ratio in rows
    ]
