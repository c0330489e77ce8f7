"""Large catalogues through a real server, beside mlforecast. The sales are generated. For Linux only."""

import json
from argparse import Namespace
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.distribution.loss import pinball
from benchmarks import command, report
from benchmarks.measuring import fastest, peak_memory, seconds
from benchmarks.series_peers import mlforecast_on_defaults
from tests.caller import parquet
from tests.live import Api, Worker

ITEMS, WEEKS, HORIZON = 12_000, 104, 3
LEVELS = np.array([0.5, 0.8, 0.9, 0.95])
SERIES = {"keys": ["store", "sku"], "frequency": "week", "horizon": HORIZON}
TRAINING = {"dataset": "sales", "target": "units", "time": "week", "series": SERIES}
POLICY = {"lead_time": 2, "costs": {"shortage": 1, "holding": 0.2}}
GIGABYTE = 1e9


def catalogue(items: int, seed: int) -> pl.DataFrame:
    """From best sellers to items that sell a few a year, with seasons by product, wandering levels and lumpy demand."""
    random, weeks = np.random.default_rng(seed), np.arange(WEEKS + HORIZON)
    store, sku = np.arange(items) % 20, np.arange(items) // 20
    season = random.uniform(0, 0.5, (items, 1))[sku] * np.cos(
        2 * np.pi * weeks / 52 + random.normal(0, 1, (items, 1))[sku]
    )
    wander = random.normal(0, 0.04, (items, len(weeks))).cumsum(axis=1) + random.normal(0, 0.05, len(weeks))
    units = random.poisson(
        np.exp(random.normal(1, 1.3, (items, 1)) + season + wander) * random.gamma(8, 1 / 8, season.shape)
    )
    days = np.datetime64(date(2023, 1, 2)) + 7 * weeks
    columns = {"store": store.repeat(len(weeks)), "sku": sku.repeat(len(weeks)), "week": np.tile(days, items)}
    return pl.DataFrame({**columns, "units": units.ravel()}).with_columns(sku="S" + pl.col("sku").cast(pl.String))


@dataclass
class Run:
    training: float
    memory: float
    replenishing: float
    appending: float
    page: float
    api_memory: float
    quantiles: Floats


def ours(history: pl.DataFrame, week: pl.DataFrame) -> Run:
    with TemporaryDirectory() as store, Api(Path(store)) as server, Worker(Path(store), worker_timeout=10) as worker:
        client = server.client

        def post(route: str, body: object) -> bytes:
            return client.post(f"/v1/models/all/{route}", json=body).raise_for_status().content

        # A small job shows that the worker has started, which takes a second and is no part of training.
        client.put("/v1/datasets/few", content=parquet(history.head(WEEKS))).raise_for_status()
        client.post("/v1/models/few/train?wait=600", json=TRAINING | {"dataset": "few"}).raise_for_status()
        client.put("/v1/datasets/sales", content=parquet(history)).raise_for_status()
        with peak_memory(worker.process.pid) as memory:
            training = seconds(lambda: post("train?wait=600", TRAINING))
        with peak_memory(server.process.pid) as api_memory:
            # The first decision builds every series' features, so it is the one that counts.
            replenishing = seconds(lambda: post("replenishment", POLICY))
            print(f"Once more, replenishing takes {seconds(lambda: post('replenishment', POLICY)):.2f} s")
            page = fastest(lambda: client.get("/console/models/all/decide?search=s7").raise_for_status())
            keys = [{"key": key} for key in week.select("store", "sku").head(ITEMS).to_dicts()]
            answers = json.loads(post("forecast", {"levels": LEVELS.tolist(), "periods": HORIZON, "items": keys}))[
                "items"
            ]
            content = week.write_csv()
            appending = seconds(lambda: client.post("/v1/datasets/sales/rows", content=content).raise_for_status())
    quantiles = np.array([period["quantiles"] for item in answers for period in item["by_period"]])
    return Run(training, memory.peak / GIGABYTE, replenishing, appending, page, api_memory.peak / GIGABYTE, quantiles)


def catalogues(options: Namespace) -> list[bool]:
    runs = []
    for items in (ITEMS, 10 * ITEMS):
        table = catalogue(items, options.seeds[0])
        weeks = table["week"].unique().sort()
        history, later = table.filter(pl.col("week") < weeks[WEEKS]), table.filter(pl.col("week") >= weeks[WEEKS])
        runs.append(ours(history, later.filter(week=weeks[WEEKS])))
        if items == ITEMS:
            theirs, quantiles = mlforecast_on_defaults(history, HORIZON, LEVELS)
            demand = later["units"].to_numpy()
            loss, their_loss = (pinball(one, demand, LEVELS).mean() for one in (runs[0].quantiles, quantiles))
    small, large = runs
    rows = [[name, getattr(small, name), getattr(large, name)] for name in list(vars(small))[:-1]]
    report.table("Seconds and gigabytes", ["", f"{ITEMS:,} items", f"{10 * ITEMS:,} items"], rows)
    report.table(
        "Training", ["", "Seconds", "Loss"], [["Fractile", small.training, loss], ["mlforecast", theirs, their_loss]]
    )
    return [
        report.target(
            "training no slower than mlforecast's, at no worse loss", small.training <= theirs and loss <= their_loss
        ),
        report.target("in under 2 GB", small.memory < 2),
        report.target(
            "replenishing takes under a tenth of the training time", small.replenishing < small.training / 10
        ),
        report.target("ten times the items take at most 12 times as long", large.training <= 12 * small.training),
        report.target("in under 12 GB", large.memory < 12),
        *(
            report.target("an append takes under a fifth of a training", run.appending < run.training / 5)
            for run in runs
        ),
    ]


if __name__ == "__main__":
    command.run(__doc__, catalogues)
