"""Does a real server keep its promises? Uploads bike sharing, trains with the defaults, and orders over HTTP."""

from argparse import Namespace
from tempfile import TemporaryDirectory

import httpx2
import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.distribution.loss import pinball
from benchmarks import command, report
from benchmarks.data import BIKE, hold_out
from tests.live import Server

LEVELS = np.array([0.5, 0.75, 0.9, 0.95])


def measure(client: httpx2.Client, history: pl.DataFrame, test: pl.DataFrame) -> Floats:
    client.put("/v1/datasets/bike", content=history.write_csv()).raise_for_status()
    job = client.post("/v1/models/bike/train?wait=600", json={"dataset": "bike", "target": BIKE.target}).json()
    assert job["status"] == "succeeded", job
    items = [{"features": row} for row in test.select(BIKE.features).to_dicts()]
    replies = [client.post("/v1/models/bike/order", json={"service_level": at, "items": items}) for at in LEVELS]
    quantities = np.array([[order["quantity"] for order in reply.json()["items"]] for reply in replies]).T
    demand = test[BIKE.target].to_numpy()
    return np.array([(demand[:, None] <= quantities).mean(axis=0), pinball(quantities, demand, LEVELS).mean(axis=0)])


def orders(options: Namespace) -> list[bool]:
    table = BIKE.read(options.data)
    with TemporaryDirectory() as store, Server(store) as server:
        runs = [measure(server.client, *hold_out(table, seed)) for seed in options.seeds]
    service, loss = np.mean(runs, axis=0)
    rows = zip(map(str, LEVELS), service, loss, strict=True)
    report.table("Orders over HTTP, bike sharing", ["Promised", "Realised", "Pinball loss"], rows)
    return [
        report.target("service within 0.025 of the promise", np.abs(service - LEVELS).max() <= 0.025),
        report.target("pinball loss at 0.75 under 10", loss[1] < 10),
    ]


if __name__ == "__main__":
    command.run(__doc__, orders)
