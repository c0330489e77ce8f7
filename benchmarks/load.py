"""Does a real server stay well under load, and at each of its limits? All on loopback, and for Linux only."""

import gzip
import json
import resource
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx2
import numpy as np
import polars as pl
import psutil

from app import demo
from app.limits import Limits
from benchmarks import command, report
from tests.caller import parquet
from tests.live import Server

SECONDS = 90
SPARE_MEMORY = 1 << 30
ORDER = f"/v1/models/{demo.NAME}/order"


def soak(options: Namespace) -> list[bool]:
    """Single orders, batches of 10,000, appends and trainings, all at once."""
    batch = json.dumps(demo.ORDER | {"items": demo.ORDER["items"] * 10_000})
    calls: dict[str, Callable[[httpx2.Client], httpx2.Response]] = {
        "one order": lambda client: client.post(ORDER, json=demo.ORDER),
        "10,000 orders": lambda client: client.post(ORDER, content=batch),
        "an append": lambda client: time.sleep(1) or client.post(f"/v1/datasets/{demo.NAME}/rows", json=demo.ROWS),
        "a training": lambda client: client.post(f"/v1/models/{demo.NAME}/train?wait=600"),
    }
    with TemporaryDirectory() as store, Server(Path(store), "--demo", cached_models=2) as server:
        end, memory = time.monotonic() + SECONDS, []

        def keep_calling(name: str) -> list[tuple[float, bool]]:
            with httpx2.Client(base_url=server.client.base_url, timeout=660, trust_env=False) as client:
                results = []
                while time.monotonic() < end:
                    response = calls[name](client)
                    failed = response.is_error or (len(response.content) < 9999 and '"failed"' in response.text)
                    results.append((response.elapsed.total_seconds(), failed))
                return results

        with ThreadPoolExecutor(len(calls)) as pool:
            results = pool.map(keep_calling, calls)
            while time.monotonic() < end:
                memory.append([process.memory_info().rss >> 20 for process in server.family()[:2]])
                time.sleep(0.2)
    found = dict(zip(calls, map(np.array, results), strict=True))
    rows = [[name, len(one), int(one[:, 1].sum()), *np.quantile(one[:, 0], [0.5, 0.99])] for name, one in found.items()]
    report.table(f"{SECONDS} s of mixed load", ["Request", "Sent", "Errors", "Median, s", "99th percentile, s"], rows)
    thirds = np.array([np.quantile(third, 0.9, axis=0) for third in np.array_split(np.array(memory), 3)]).T
    report.table("Memory by thirds of the run, MB", ["API", "Worker"], thirds.T.astype(int))
    return [
        report.target("no errors", not any(one[:, 1].any() for one in found.values())),
        report.target(
            "memory grows under 10% from the second third to the last", (thirds[:, 2] < 1.1 * thirds[:, 1]).all()
        ),
        report.target("one order waits for less than a batch takes", rows[0][4] < rows[1][3]),
    ]


def _too_much(most: Limits) -> Iterator[tuple[str, str, object]]:
    megabyte, upload, model = b"1\n" * (1 << 19), "/v1/datasets/huge", f"/v1/models/{demo.NAME}"
    yield "upload", upload, repeat(megabyte, most.max_upload_mb + 1)
    yield "upload, unpacked", upload, gzip.compress(megabyte) * 20 * most.max_upload_mb
    yield "request", ORDER, repeat(megabyte, most.max_request_mb + 1)
    yield "rows", upload, parquet(pl.select(units=pl.repeat(True, most.max_rows + 1)))
    yield "columns", upload, ",".join(f"c{n}" for n in range(1_000_000)) + "\n1"
    yield "cells", upload, parquet(pl.select(pl.repeat(True, most.max_cells // 99).alias(f"c{n}") for n in range(100)))
    yield "items", ORDER, {"items": [{}] * (most.max_items + 1)}
    yield "values sent", ORDER, '{"items": [' + "{}," * 40_000_000 + "{}]}"
    yield "values asked for", f"{model}/forecast", {"items": [{}] * 100_000, "levels": [0.5] * 1000}
    yield "nesting", ORDER, "[" * 50_000_000
    series = demo.SERIES_TRAINING["series"] | {"horizon": most.max_horizon + 1}
    yield "horizon", f"{model}/train", demo.SERIES_TRAINING | {"series": series}
    program = {"a_eq": [[1, 1, 1]] * 5000, "b_eq": [1] * 5000}
    yield "program", f"/v1/models/{demo.JOINT}/plan-risk", demo.PLAN_RISK | program
    yield from repeat(("", f"{model}/train", {}), most.max_queued)
    yield "queued jobs", f"{model}/train", {}


def limits(options: Namespace) -> list[bool]:
    """The limits are the defaults, except that of a program, which the demo's three outcomes could not reach."""
    rows = []
    with TemporaryDirectory() as store, Server(Path(store), "--demo", "--no-worker", max_program=20_000) as server:
        client, process = server.client, psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + SPARE_MEMORY,) * 2)
        for name, route, body in _too_much(Limits()):
            content = json.dumps(body) if isinstance(body, dict) else body
            response = client.request("PUT" if "datasets" in route else "POST", route, content=content)
            if name:
                rows.append([name, response.status_code, response.json().get("code"), response.elapsed.total_seconds()])
        client.post(ORDER, json=demo.ORDER).raise_for_status()
    report.table("Past each limit, with 1 GB of memory to spare", ["Limit", "Status", "Code", "Seconds"], rows)
    return [report.target("each is refused for its limit", all(row[1] in (413, 422, 429) for row in rows))]


if __name__ == "__main__":
    command.run(__doc__, soak, limits)
