"""Daily appends to a dataset that a series model follows, through real servers on SQLite. The sales are generated."""

import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import psutil

from benchmarks import command, report
from benchmarks.releases import ROOT, serving, unpack
from tests.caller import csv, parquet
from tests.live import Api, Worker

ITEMS, STORES, APPENDS = 300, 10, 100
CASES = [(365, 14), (730, 28)]
"""The days of history, and the horizon."""
TIMED = 5
"""The first so many appends are timed in turns with the last so many. The days between come in one append."""
POLICY = {"lead_time": 7, "review_period": 7, "costs": {"shortage": 1, "holding": 0.02}}
PAUSE_SECONDS = 3
LARGE_ITEMS, LARGE_DAYS = 5000, 1095


def daily_sales(days: int, seed: int, items: int = ITEMS) -> list[pl.DataFrame]:
    """Each day's rows, with a weekly pattern and wandering levels."""
    random, item = np.random.default_rng(seed), np.arange(items)
    log_mean = random.normal(1, 1.3, items) + random.normal(0, 0.015, (days, items)).cumsum(axis=0)
    log_mean += 0.3 * np.cos(2 * np.pi * np.arange(days) / 7)[:, None]
    units = random.poisson(np.exp(log_mean) * random.gamma(8, 1 / 8, log_mean.shape))
    dates = np.datetime64("2023-01-02") + np.arange(days)
    return [
        pl.DataFrame({"store": item % STORES, "sku": item // STORES, "day": date.repeat(items), "units": sold})
        for date, sold in zip(dates, units, strict=True)
    ]


@dataclass(frozen=True)
class Time:
    seconds: float
    processor_seconds: float
    """The server's, which a busy machine distorts less."""

    @classmethod
    def of(cls, server: Api, path: str, **body: object) -> "Time":
        process = psutil.Process(server.process.pid)
        start, processor_start = time.perf_counter(), sum(process.cpu_times()[:2])
        server.client.post(path, **body).raise_for_status()
        return cls(time.perf_counter() - start, sum(process.cpu_times()[:2]) - processor_start)

    @classmethod
    def typical(cls, times: list["Time"]) -> "Time":
        return cls(median(one.seconds for one in times), median(one.processor_seconds for one in times))


def append(server: Api, name: str, days: list[pl.DataFrame]) -> Time:
    return Time.of(server, f"/v1/datasets/{name}/rows", content=csv(pl.concat(days)))


def replenish(server: Api, name: str) -> Time:
    return Time.of(server, f"/v1/models/{name}/replenishment", json=POLICY)


def longest_upload(server: Api, during: Callable[[], object]) -> float:
    """Of small uploads to another dataset, one after another."""
    waits = []
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(during)
        while not running.done():
            start = time.perf_counter()
            server.client.put("/v1/datasets/other", content=b"n\n1\n").raise_for_status()
            waits.append(time.perf_counter() - start)
            time.sleep(0.05)
        running.result()
    return max(waits)


def train(server: Api, store: Path, names: list[str], history: pl.DataFrame, horizon: int) -> None:
    series = {"keys": ["store", "sku"], "frequency": "day", "horizon": horizon}
    with Worker(store, worker_timeout=60):
        for name in names:
            server.client.put(f"/v1/datasets/{name}", content=parquet(history)).raise_for_status()
            training = {"dataset": name, "target": "units", "time": "day", "series": series}
            server.client.post(f"/v1/models/{name}/train?wait=600", json=training).raise_for_status()
            replenish(server, name)


def measure(history_days: int, horizon: int, seed: int) -> tuple[dict[str, Time], float]:
    days = daily_sales(history_days + APPENDS + TIMED + 1, seed)
    history, new = pl.concat(days[:history_days]), days[history_days:]
    times: dict[str, list[Time]] = {}

    def note(name: str, measured: Time) -> None:
        times.setdefault(name, []).append(measured)

    with TemporaryDirectory() as folder, Api(Path(folder)) as server, Api(Path(folder)) as other:
        train(server, Path(folder), ["early", "late"], history, horizon)
        append(server, "late", new[: APPENDS - TIMED])
        for day in range(TIMED):
            note("First appends", append(server, "early", [new[day]]))
            note("Last appends", append(server, "late", [new[APPENDS - TIMED + day]]))
            note("First replenishment after an append", replenish(server, "late"))
            note("A later replenishment", replenish(server, "late"))

        replenish(other, "late")
        for day in range(APPENDS, APPENDS + TIMED):
            append(server, "late", [new[day]])
            time.sleep(PAUSE_SECONDS)
            note(f"First replenishment in another process, {PAUSE_SECONDS} s after", replenish(other, "late"))
            note("A later one in that process", replenish(other, "late"))
        wait = longest_upload(other, lambda: note("An append in a process new to it", append(other, "late", new[-1:])))
    return {name: Time.typical(own) for name, own in times.items()}, wait


def daily_appends(options: Namespace) -> list[bool]:
    met = []
    for history_days, horizon in CASES:
        times, wait = measure(history_days, horizon, options.seeds[0])
        rows = [[name, one.seconds, one.processor_seconds] for name, one in times.items()]
        title = f"{ITEMS} items, {history_days} days of history, a horizon of {horizon}"
        report.table(title, ["", "Seconds", "Processor seconds"], [*rows, ["Longest upload meanwhile", wait, ""]])
        first, last, fresh, later, fresh_elsewhere, later_elsewhere, _ = (one.seconds for one in times.values())
        met += [
            report.target(f"append {APPENDS} takes at most twice the first", last <= 2 * first),
            report.target("another upload waits under a second", wait < 1),
            report.target("the first replenishment takes at most 1.5 times a later one", fresh <= 1.5 * later),
            report.target("in another process too", fresh_elsewhere <= 1.5 * later_elsewhere),
        ]
    return met


def large_appends(options: Namespace) -> list[bool]:
    """In turns with release 0.2.0."""
    days = daily_sales(LARGE_DAYS + TIMED, options.seeds[0], LARGE_ITEMS)
    series = {"keys": ["store", "sku"], "frequency": "day", "horizon": 28}
    training = {"dataset": "sales", "target": "units", "time": "day", "series": series}
    with TemporaryDirectory() as name:
        folder = Path(name)
        unpack("0.2.0", folder / "release")
        with serving(ROOT, folder / "ours") as ours, serving(folder / "release", folder / "theirs") as theirs:
            for client in (ours, theirs):
                client.put("/v1/datasets/sales", content=parquet(pl.concat(days[:LARGE_DAYS]))).raise_for_status()
                client.post("/v1/models/all/train?wait=600", json=training).raise_for_status()
            seconds = [
                [
                    client.post("/v1/datasets/sales/rows", content=csv(day)).raise_for_status().elapsed.total_seconds()
                    for client in (ours, theirs)
                ]
                for day in days[LARGE_DAYS:]
            ]
    now, before = np.median(seconds, axis=0)
    title = f"A day's append to {LARGE_ITEMS:,} items × {LARGE_DAYS:,} days"
    report.table(title, ["", "Seconds"], [["Now", now], ["Release 0.2.0", before]])
    return [report.target(f"it takes {now / before:.2f} of 0.2.0's time, at most a third", now <= before / 3)]


if __name__ == "__main__":
    command.run(__doc__, daily_appends, large_appends)
