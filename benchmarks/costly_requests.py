"""Can a valid request stall a real server? A seeded search over all decision routes, on loopback, for Linux only."""

import json
import resource
import socket
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

import httpx2
import numpy as np
import polars as pl
import psutil

from app import demo
from app.engine.risk.joint import MOST_DRAWS
from benchmarks import command, report
from benchmarks.measuring import seconds
from tests.live import Server

DEADLINE, GRACE = 2, 1.5
SPARE_MEMORY = 2 << 30
REQUESTS, CALLERS, ABANDONED = 240, 3, 45
ITEMS = 500
SERIES = {"daily": ("day", "1d", 900, 400), "weekly": ("week", "1w", 200, 60), "monthly": ("month", "1mo", 360, 150)}
"""The frequency, its step, the periods of history and the horizon."""
DAYS = {"daily": 400, "weekly": 420, "monthly": 4500}
OUTCOMES = 12
COSTS = {"holding": 0.01, "shortage": 3}
Request = tuple[str, dict[str, Any]]


def histories() -> Iterator[tuple[str, pl.DataFrame, dict[str, Any]]]:
    random = np.random.default_rng(0)
    for name, (frequency, step, periods, horizon) in SERIES.items():
        times = pl.date_range(date(1990, 1, 1), date(2020, 1, 1), step, eager=True)[:periods]
        table = pl.DataFrame({"sku": range(ITEMS)}).join(times.to_frame("time"), how="cross")
        price = random.choice([3, 3.5, 4], len(table))
        units = random.poisson(np.exp(random.normal(1, 2, ITEMS)).repeat(periods) * (4 / price) ** 2)
        asked = {"target": "units", "time": "time", "learner": {"kind": "smoothing"}, "features": []}
        asked["series"] = {"keys": ["sku"], "frequency": frequency, "horizon": horizon}
        yield name, table.with_columns(units=units), asked
        if name == "weekly":
            yield "priced-series", table.with_columns(units=units, price=price), asked | {"price": "price"}
    sales = pl.read_csv(demo.priced_sales())
    yield "priced", sales, {"target": "units", "price": "price"}
    outcomes = pl.DataFrame(random.normal(1, 1, (2000, OUTCOMES)))
    yield "joint", outcomes, {"outcomes": outcomes.columns, "features": []}


def _replenishment(random: Random) -> Request:
    def sometimes(chance: float, **terms: object) -> dict[str, object]:
        return terms if random.random() < chance else {}

    model, count = random.choice(list(SERIES)), random.choice([1, 1, 4, 50, ITEMS])
    review = min(random.choice([1, 1, 7, 30, 390]), DAYS[model] - 10)
    lead_time = min(random.choice([0, 5, 60, 300]), DAYS[model] - review - 5)
    spread = range(0, lead_time + 1, lead_time // 20 + 1)
    body = {"review_days": review, "lead_time_days": lead_time, "unit_cost": 2, "holding_rate": 0.25}
    body |= sometimes(0.3, lead_time_days=dict.fromkeys(spread, 1 / len(spread)))
    overall = {"overall_fill_rate": 0.9, "fill_weight": "units"}
    body |= random.choice([{"costs": COSTS}, {"service_level": 0.9}, {"fill_rate": 0.95}, overall])
    body |= sometimes(0.5, order_cost=50) | sometimes(0.4, projection=True) | sometimes(0.3, unmet_demand="backorder")
    body |= sometimes(0.3, budget=20 * count) | sometimes(0.2, pack_size=6)
    body |= sometimes(0.2, shelf_life_days=random.choice([3, 40, 300]), picking=0.5)
    body |= sometimes(0.2, price_breaks=[{"quantity": 10 * n, "unit_cost": 2 - n / 20} for n in range(1, 21)])
    items: list[dict[str, Any]] = [{"key": {"sku": sku}, "on_hand": 0} for sku in range(count)]
    if (tie := random.random()) < 0.3:
        names = [str(number) for number in range(random.choice([1, 10]))]
        body["suppliers"] = {name: {"order_cost": 200, "min_value": 500, "max_volume": 1e5} for name in names}
        items = [item | {"supplier": random.choice(names), "volume": 1} for item in items]
    elif tie < 0.45:
        items[1:] = [item | {"source": {"sku": 0}} for item in items[1:]]
        body = {term: body[term] for term in body.keys() - {*overall, "shelf_life_days", "picking", "price_breaks"}}
        body |= {} if body.keys() & {"costs", "fill_rate"} else {"service_level": 0.9}
    elif tie < 0.55:
        offers = [{"supplier": number, "unit_cost": 2 + number / 50, "min_order": number} for number in range(20)]
        items = [item | {"offers": offers} for item in items]
    return f"{model}/{random.choice(['replenishment'] * 3 + ['plans'])}", body | {"items": items}


def _of_one_period(random: Random) -> Request:
    route = random.choice(["order", "forecast", "risk", "price", "price"])
    model = random.choice(["priced", "priced-series", *([] if route == "price" else SERIES)])
    count = random.choice([1, 4, 4, 50, ITEMS, 10 * ITEMS])
    items = [{"features": {"promo": False, "price": 3}} for _ in range(count)]
    body: dict[str, Any] = {}
    if model != "priced":
        features = {"features": {"price": 3}} if model == "priced-series" else {}
        items = [{"key": {"sku": number % ITEMS}, **features} for number in range(count)]
        body["periods"] = random.choice([1, 1, 8, SERIES.get(model, SERIES["weekly"])[3]])
    if route == "order":
        body |= {"costs": {"underage": 3, "overage": 1}} | random.choice([{}, {"budget": count, "unit_cost": 1}])
    elif route == "forecast":
        body["levels"] = np.linspace(0.1, 0.9, random.choice([3, 1000])).tolist()
        body |= random.choice([{}, {} if model == "priced" else {"group_by": random.choice([[], ["sku"]])}])
    elif route == "risk":
        quantities = list(range(random.choice([1, 50, 1000])))
        body["costs"], items = (
            {"underage": 3, "overage": 1},
            [item | {"quantities": quantities} for item in items[:200]],
        )
    else:
        body |= {"unit_cost": 1, "curve": random.random() < 0.3}
        body |= random.choice([{}, {"prices": np.linspace(2, 6, random.choice([10, 1000])).tolist()}])
        body |= random.choice([{}, {"given_stock": True, "on_hand": 50, "pack_size": 6}])
    return f"{model}/{route}", body | {"items": items}


def _plan_risk(random: Random) -> Request:
    rows = np.random.default_rng(random.getrandbits(32)).random((random.choice([5, 200, 4000]), OUTCOMES))
    body = {"sense": "max", "a": np.vstack([rows, -np.eye(OUTCOMES)]).tolist(), "b": [1] * len(rows) + [0] * OUTCOMES}
    body |= {"draws": random.choice([50, MOST_DRAWS]), "limit": random.choice([1, 1000])}
    return "joint/plan-risk", body | {"tolerance": random.choice([0, 0.5]), "items": [{}] * random.choice([1, 2])}


def requests(seed: int, count: int) -> list[Request]:
    random = Random(seed)
    return [random.choices([_replenishment, _of_one_period, _plan_risk], [12, 7, 1])[0](random) for _ in range(count)]


@contextmanager
def _capped_server(**settings: object) -> Iterator[Server]:
    with TemporaryDirectory() as store, Server(Path(store), **settings) as server:
        for name, table, asked in histories():
            server.client.put(f"/v1/datasets/{name}", content=table.write_csv()).raise_for_status()
            job = server.client.post(f"/v1/models/{name}/train?wait=600", json={"dataset": name, **asked}).json()
            assert job["status"] == "succeeded", job
            # A model's first request builds its features, which the deadline leaves out.
            server.client.post(f"/v1/models/{name}/forecast", json={"items": [{"key": {"sku": 0}}]})
        process = psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + SPARE_MEMORY,) * 2)
        yield server


def search(options: Namespace) -> list[bool]:
    with _capped_server(deadline_seconds=DEADLINE) as server, ThreadPoolExecutor(CALLERS) as callers:

        def ask(request: Request) -> tuple[int, str, float]:
            response = server.client.post(f"/v1/models/{request[0]}", json=request[1])
            code = response.json()["code"] if response.is_error else "answered"
            return response.status_code, code, response.elapsed.total_seconds()

        asked = requests(options.first, REQUESTS)
        found = list(callers.map(ask, asked))
        printed = [line for line in server.output.splitlines()[2:] if not line.startswith("{")]
    longest = {code: max(one[2] for one in found if one[1] == code) for _, code, _ in found}
    rows = [[*end, count, longest[end[1]]] for end, count in sorted(Counter(one[:2] for one in found).items())]
    report.table(f"Costly requests, with a deadline of {DEADLINE} s", ["Status", "End", "Requests", "Longest, s"], rows)
    faults = [(one, end) for one, end in zip(asked, found, strict=True) if end[0] >= 500 or end[2] > DEADLINE + GRACE]
    for (path, body), end in faults[:10]:
        print(*end, path, len(body["items"]), json.dumps(body | {"items": body["items"][-1:]})[:300])
    return [
        report.target("none gets a 500", all(status < 500 for status, _, _ in found)),
        report.target(f"none ends over {GRACE} s after the deadline", max(longest.values()) <= DEADLINE + GRACE),
        report.target("nothing but the log is printed", not printed),
    ]


def abandoned(options: Namespace) -> list[bool]:
    body = {"review_days": 1, "lead_time_days": 5, "order_cost": 50, "costs": COSTS, "projection": True}
    content = json.dumps(body | {"items": [{"key": {"sku": 0}, "on_hand": 0}]})
    head = f"POST /v1/models/monthly/replenishment HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}"
    order = {"service_level": 0.9, "items": [{"key": {"sku": 0}}]}
    with _capped_server() as server, httpx2.Client(base_url=server.client.base_url, trust_env=False) as client:
        process = psutil.Process(server.process.pid)

        def waits() -> list[float]:
            calls = [("GET", "/readyz", None), ("GET", "/metrics", None), ("POST", "/v1/models/weekly/order", order)]
            return [seconds(lambda c=c: client.request(c[0], c[1], json=c[2]).raise_for_status()) for c in calls]

        with ExitStack() as connections:
            for _ in range(ABANDONED):
                connection = connections.enter_context(socket.create_connection(("127.0.0.1", client.base_url.port)))
                connection.sendall(f"{head}\r\n\r\n{content}".encode())
            waiting = np.max([waits() for _ in range(5)], axis=0)
        left = np.max([waits() for _ in range(5)], axis=0)
        time.sleep(1)
        busy = process.cpu_percent(1) / 100
    header = ["Seconds, at most", "/readyz", "/metrics", "One order"]
    report.table(f"Beside {ABANDONED} costly requests", header, [["They wait", *waiting], ["They have left", *left]])
    return [
        report.target("each answers within a second", max(*waiting, *left) <= 1),
        report.target(f"a second later the server is idle: {busy:.0%} of a core", busy < 0.1),
    ]


if __name__ == "__main__":
    command.run(__doc__, search, abandoned)
