"""Is a worker's memory flat over 100 trainings? Each is small, and learns from a newly uploaded history."""

import time
from argparse import Namespace
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
import psutil

from benchmarks import command, report
from tests.caller import csv, ok, sales
from tests.live import Api, Command

TRAININGS = 100
WARM_UP = 10
WINDOW = 10
"""Readings are medians over so many trainings, as the allocator returns memory at moments of its own."""
MOST_GROWTH = 1.05
SETTLING_SECONDS = 0.2
"""A job is seen to end a moment before its worker has let go of its memory."""

TABLE = {"learner": {"kind": "lightgbm", "trees": 20}}
SERIES = {"time": "week", "series": {"keys": ["sku"], "frequency": "week", "horizon": 2}}


def weekly_sales(seed: int, items: int = 6, weeks: int = 40) -> pl.DataFrame:
    mondays = np.datetime64("2024-01-01") + 7 * np.arange(weeks)
    units = np.random.default_rng(seed).poisson(20, items * weeks)
    skus = np.repeat([f"item {number}" for number in range(items)], weeks)
    return pl.DataFrame({"sku": skus, "week": np.tile(mondays, items), "units": units})


def megabytes_after_each(histories: list[pl.DataFrame], specification: dict[str, Any]) -> list[float]:
    readings = []
    with TemporaryDirectory() as store, Api(store) as server, Command(store, "worker") as worker:
        process = psutil.Process(worker.process.pid)
        for history in histories:
            ok(server.client.put("/v1/datasets/sales", content=csv(history)))
            body = {"dataset": "sales", "target": "units", **specification}
            job = ok(server.client.post("/v1/models/shop/train?wait=600", json=body))
            assert job["status"] == "succeeded", job
            time.sleep(SETTLING_SECONDS)
            readings.append(process.memory_info().rss / 1e6)
    return readings


def trainings(options: Namespace) -> list[bool]:
    seeds = range(options.first, options.first + TRAININGS)
    runs = {
        "table": megabytes_after_each([sales(600, seed) for seed in seeds], TABLE),
        "series": megabytes_after_each([weekly_sales(seed) for seed in seeds], SERIES),
    }
    starts = (WARM_UP, TRAININGS // 2, TRAININGS - WINDOW)
    medians = {kind: [median(run[start : start + WINDOW]) for start in starts] for kind, run in runs.items()}
    header = ["Model", *(f"Trainings {start + 1} to {start + WINDOW}" for start in starts)]
    report.table("The worker's resident memory, MB", header, [[kind, *row] for kind, row in medians.items()])
    return [
        report.target(f"{kind}: memory grows by under {MOST_GROWTH - 1:.0%}", row[-1] < MOST_GROWTH * row[0])
        for kind, row in medians.items()
    ]


if __name__ == "__main__":
    command.run(__doc__, trainings)
