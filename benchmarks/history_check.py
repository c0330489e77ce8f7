"""What the check of a history costs, in time and memory. For Linux only."""

import cProfile
import pstats
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from app.services.data import series_history
from app.services.data.check.findings import Occasion
from app.services.models.specification import Specification
from benchmarks import command, report
from benchmarks.measuring import peak_memory, seconds
from tests.caller import parquet
from tests.live import Api, Worker

ITEMS, DAYS = 1_000, 1_000
FIRST_DAY = np.datetime64("2023-01-02")
MEGABYTE = 1e6


def _sales(days: range, step: int = 1) -> pl.DataFrame:
    rows = np.arange(days.start * ITEMS, days.stop * ITEMS)
    units = np.random.default_rng(days.start).poisson(5, len(rows))
    table = pl.DataFrame(
        {"day": FIRST_DAY + step * (rows // ITEMS), "sku": rows % ITEMS, "order": rows // 4, "units": units}
    )
    return table.with_columns(sku="S" + pl.col("sku").cast(pl.String))


def _training(dataset: str = "sales", keys: tuple[str, ...] = ("sku",)) -> dict:
    return {"dataset": dataset, "target": "units", "time": "day", "series": {"keys": keys, "frequency": "day"}}


def _in_the_check(table: pl.DataFrame, occasion: Occasion) -> float:
    """The seconds that preparing the history spends in the check's modules."""
    with cProfile.Profile() as profile:
        series_history.prepare(table, Specification.model_validate(_training()), occasion=occasion)
    return sum(
        cumulative
        for (file, *_), (*_, callers) in pstats.Stats(profile).stats.items()
        if Path(file).parent.name == "check"
        for (caller, *_), (*_, cumulative) in callers.items()
        if caller == series_history.__file__
    )


def costs(options: Namespace) -> list[bool]:
    table = _sales(range(DAYS))
    stray = table.head(1).with_columns(pl.col("day").dt.offset_by("-99y"))
    refusals = []
    with TemporaryDirectory() as store, Api(Path(store)) as server, Worker(Path(store), worker_timeout=10) as worker:
        client = server.client

        def train(body: dict) -> dict | None:
            return client.post("/v1/models/all/train?wait=600", json=body).json()["error"]

        def append(content: bytes) -> dict:
            return client.post("/v1/datasets/sales/rows", content=content).json()

        def refuse(case: str, pid: int, action: Callable[[], dict]) -> None:
            replies = []
            with peak_memory(pid) as memory:
                took = seconds(lambda: replies.append(action()))
            refusals.append([case, replies[0]["code"], took, memory.added / MEGABYTE])

        datasets = {"sales": table, "weekly": _sales(range(DAYS), step=7), "stray": pl.concat([table, stray])}
        for name, rows in (datasets | {"few": _sales(range(20))}).items():
            client.put(f"/v1/datasets/{name}", content=parquet(rows)).raise_for_status()
        # A small job shows that the worker has started.
        train(_training("few"))
        for case, body in {
            "Weekly totals, trained by day": _training("weekly"),
            "A row from 1924": _training("stray"),
            "An order number as a key": _training(keys=("sku", "order")),
        }.items():
            refuse(case, worker.process.pid, partial(train, body))
        training = seconds(partial(train, _training()))
        for case, rows in {"Appending a row from 1924": stray, "Appending stored rows": table.tail(9 * ITEMS)}.items():
            refuse(case, server.process.pid, partial(append, parquet(rows)))
        new_days = [parquet(_sales(range(day, day + 1))) for day in range(DAYS, DAYS + 5)]
        appending = median(seconds(partial(append, content)) for content in new_days)

    shares = []
    for name, whole, occasion in (
        ("Training", training, Occasion(trains=True)),
        ("Appending a day", appending, Occasion(new_rows=ITEMS)),
    ):
        check = median(_in_the_check(table, occasion) for _ in range(5))
        shares.append([name, whole, check, check / (whole - check)])
    report.table("Refusals on a million rows", ["Case", "Code", "Seconds", "Added MB"], refusals)
    report.table("The check's share", ["", "Seconds", "In the check", "Added"], shares)
    return [
        *(report.target(f"{case}: in 2 s and 300 MB", took < 2 and added < 300) for case, _, took, added in refusals),
        *(report.target(f"{name}: the check adds under a tenth", added < 0.1) for name, *_, added in shares),
    ]


if __name__ == "__main__":
    command.run(__doc__, costs)
