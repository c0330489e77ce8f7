"""A stored plan and an edit of it, beside the replenishment that it stores."""

from argparse import Namespace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks import report
from benchmarks.purchasing.many_suppliers import PURCHASING, datasets
from benchmarks.scale import ITEMS, SERIES, TRAINING
from tests.caller import parquet
from tests.live import Server

ROUNDS = 3


def stored_plans(options: Namespace) -> list[bool]:
    times: dict[str, list[float]] = {}
    with TemporaryDirectory() as store, Server(Path(store)) as server:

        def timed(step: str, method: str, path: str, body: dict) -> dict:
            response = server.client.request(method, f"/v1/{path}", json=body, timeout=900).raise_for_status()
            times.setdefault(step, []).append(response.elapsed.total_seconds())
            return response.json()

        for name, table in datasets(ITEMS, options.first).items():
            server.client.put(f"/v1/datasets/{name}", content=parquet(table)).raise_for_status()
        training = TRAINING | {"series": SERIES | {"horizon": 8}}
        server.client.post("/v1/models/all/train?wait=600", json=training, timeout=900).raise_for_status()
        for number in range(ROUNDS):
            timed("A replenishment", "POST", "models/all/replenishment", PURCHASING)
            plan = timed("A plan", "POST", "models/all/plans", PURCHASING)["id"]
            timed("An edit", "PATCH", f"plans/{plan}/items/{number}", {"quantity": 36})
            timed("An approval", "POST", f"plans/{plan}/approve", {})
    seconds = {step: median(own) for step, own in times.items()}
    report.table(f"Plans of {ITEMS:,} items", ["", "Seconds"], seconds.items())
    share = seconds["An edit"] / seconds["A plan"]
    return [report.target(f"an edit takes {share:.3f} of the plan's time, under a tenth", share < 0.1)]
