"""Decisions over HTTP, beside MAPIE's. Each server is one process on its defaults, on the caller's machine."""

import json
import multiprocessing
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx2
import numpy as np
import polars as pl

from app import demo
from benchmarks import command, peer_service, report
from benchmarks.data import BIKE, JUICE, hold_out
from benchmarks.measuring import in_turns, seconds
from benchmarks.releases import ROOT, timed_training, unpack
from tests.live import Server

CALLERS = 8
COSTS = {"underage": 3, "overage": 1}

Call = tuple[int, str, list[bytes]]
"""A port, a path, and bodies to take in turn."""


@contextmanager
def calling(call: Call) -> Iterator[Callable[[], None]]:
    """With httpx, whose own time counts on both sides, as it does for a user."""
    port, path, bodies = call
    turns = iter(range(10**9))
    with httpx2.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client:

        def once() -> None:
            body = bodies[next(turns) % len(bodies)]
            client.post(path, content=body, headers={"Content-Type": "application/json"}).raise_for_status()

        yield once


def latency(call: Call, repeats: int) -> float:
    with calling(call) as once:
        once()
        return 1000 * float(np.median([seconds(once) for _ in range(repeats)]))


def throughput(call: Call) -> float:
    def keep_calling(end: float) -> int:
        with calling(call) as once:
            return sum(1 for _ in iter(lambda: once() or time.monotonic() < end, False))

    with ThreadPoolExecutor(CALLERS) as pool:
        return sum(pool.map(keep_calling, [time.monotonic() + 1] * CALLERS))


def trained(server: Server, name: str, table: pl.DataFrame, **asked: object) -> int:
    server.client.put(f"/v1/datasets/{name}", content=table.write_csv()).raise_for_status()
    job = server.client.post(f"/v1/models/{name}/train?wait=600", json={"dataset": name, **asked}).json()
    assert job["status"] == "succeeded", job
    return server.client.base_url.port


def _orders_on(history: pl.DataFrame, test: pl.DataFrame) -> list[float]:
    """Fractile's figure and then MAPIE's: for one order, for orders a second, and for 10,000 orders."""
    items = [{"features": row} for row in test.select(BIKE.features).to_dicts()]
    single = [json.dumps({"costs": COSTS, "items": [item]}).encode() for item in items]
    batch = [json.dumps({"costs": COSTS, "items": (items * 9)[:10_000]}).encode()]
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    rows = history.select(BIKE.features).to_numpy(), history[BIKE.target].to_numpy(), BIKE.features
    (peer := spawn.Process(target=peer_service.serve, args=(*rows, theirs), daemon=True)).start()
    theirs.close()
    other = ours.recv()
    with TemporaryDirectory() as store, Server(Path(store)) as server:
        port = trained(server, "bike", history, target=BIKE.target)
        routes = [(port, "/v1/models/bike/order"), (other, "/order")]
        one = in_turns(lambda call: latency(call, 100), [(*route, single) for route in routes])
        rate = in_turns(throughput, [(*route, single) for route in routes])
        many = in_turns(lambda call: latency(call, 1), [(*route, batch) for route in routes])
    peer.terminate()
    return [*one, *rate, *many]


def orders(options: Namespace) -> list[bool]:
    """`auto` picks another model on each split, and each must be fast."""
    table = BIKE.read(options.data)
    found = np.array([_orders_on(*hold_out(table, seed)) for seed in options.seeds])
    one, rate, many = found[:, 1] / found[:, 0], found[:, 2] / found[:, 3], found[:, 5] / found[:, 4]
    header = ["Split", "One order, ms", "MAPIE", "Orders a second", "MAPIE", "10,000 orders, ms", "MAPIE"]
    report.table(
        "Orders on bike sharing", header, [[seed, *row] for seed, row in zip(options.seeds, found, strict=True)]
    )
    return [
        report.target(f"one order at least 2.5 times as fast as MAPIE's: {one.min():.2f}", one.min() >= 2.5),
        report.target(f"at least twice as many a second: {rate.min():.2f}", rate.min() >= 2),
        report.target(f"10,000 orders at least twice as fast: {many.min():.2f}", many.min() >= 2),
    ]


def training(options: Namespace) -> list[bool]:
    with TemporaryDirectory() as folder:
        release, file = Path(folder), Path(folder) / "history.parquet"
        unpack("0.1.0", release)
        rows = []
        for seed in options.seeds:
            hold_out(BIKE.read(options.data), seed)[0].write_parquet(file)
            asked = {"dataset": "sales", "target": BIKE.target}
            rows.append([seed, *(timed_training(tree, file, asked)[0] for tree in (ROOT, release))])
    report.table("Seconds to train on bike sharing", ["Split", "Now", "Release 0.1.0"], rows)
    _, ours, theirs = np.sum(rows, axis=0)
    return [report.target(f"training takes {ours / theirs:.2f} of 0.1.0's time, at most half", 2 * ours <= theirs)]


def prices(options: Namespace) -> list[bool]:
    juice = JUICE.read(options.data)
    series = {"keys": ["store", "brand"], "frequency": "week", "horizon": 1, "missing": "unknown"}
    row = juice.row(0, named=True)
    models = {
        "demo": (pl.read_csv(demo.priced_sales()), {"target": "units"}, {"features": {"promo": False, "price": 3}}),
        "juice": (
            juice,
            {"target": JUICE.target, "categorical": ["store"], "learner": {"kind": "glr"}},
            {"features": row},
        ),
        "juice-series": (
            juice,
            {"target": JUICE.target, "time": "week", "features": ["feat"], "series": series},
            {"key": {"store": row["store"], "brand": row["brand"]}, "features": {"feat": 0, "price": row["price"]}},
        ),
    }
    rows = []
    with TemporaryDirectory() as store, Server(Path(store)) as server:
        for name, (table, asked, item) in models.items():
            port = trained(server, name, table, price="price", **asked)
            requests = {"price": {"unit_cost": 1}, "order": {"costs": COSTS}}
            calls = [
                (port, f"/v1/models/{name}/{route}", [json.dumps(terms | {"items": [item]}).encode()])
                for route, terms in requests.items()
            ]
            price, order = in_turns(lambda call: latency(call, 50), calls)
            rows.append([name, price, order, price / order])
    report.table("One price against one order", ["Model", "Price, ms", "Order, ms", "Ratio"], rows)
    return [report.target(f"{row[0]}: a price takes at most 5 orders' time", row[3] <= 5) for row in rows]


if __name__ == "__main__":
    command.run(__doc__, orders, training, prices)
