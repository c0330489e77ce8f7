"""Training time against release 0.2.0, and by the size of the catalogue."""

from argparse import Namespace
from itertools import pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks import report
from benchmarks.releases import ROOT, timed_training, unpack
from benchmarks.scale import ITEMS, TRAINING, WEEKS, catalogue

ROUNDS = 3
DAYS = 365
DAILY_ITEMS = (3, 30, 300, 3000)


def training_time(options: Namespace) -> list[bool]:
    with TemporaryDirectory() as folder:
        release, file = Path(folder), Path(folder) / "sales.parquet"
        unpack("0.2.0", release)
        table = catalogue(ITEMS, options.seeds[0])
        table.filter(pl.col("week") < table["week"].unique().sort()[WEEKS]).write_parquet(file)
        rounds = [[timed_training(tree, file, TRAINING) for tree in (ROOT, release)] for _ in range(ROUNDS)]
        (ours, our_memory), (theirs, their_memory) = np.median(rounds, axis=0)

        daily = []
        for items in DAILY_ITEMS:
            _daily_sales(items, options.seeds[0]).write_parquet(file)
            asked = TRAINING | {"time": "day", "series": {"keys": ["sku"], "frequency": "day"}}
            daily.append(median(timed_training(ROOT, file, asked)[0] for _ in range(ROUNDS)))
    rows = [["Now", ours, our_memory], ["Release 0.2.0", theirs, their_memory]]
    report.table(f"Training on {ITEMS:,} items × {WEEKS} weeks", ["", "Seconds", "Gigabytes"], rows)
    report.table(f"Training on {DAYS} days", ["Items", "Seconds"], zip(DAILY_ITEMS, daily, strict=True))
    return [
        report.target(
            f"training takes {ours / theirs:.2f} times as long as 0.2.0's, at most 1.2", ours <= 1.2 * theirs
        ),
        report.target("in under 2 GB", our_memory < 2),
        report.target(
            "a smaller catalogue never trains slower", all(small <= large for small, large in pairwise(daily))
        ),
    ]


def _daily_sales(items: int, seed: int) -> pl.DataFrame:
    random, days = np.random.default_rng(seed), np.arange(DAYS)
    wander = random.normal(0, 0.02, (items, DAYS)).cumsum(axis=1)
    units = random.poisson(np.exp(random.normal(1, 1, (items, 1)) + 0.3 * np.sin(2 * np.pi * days / 7) + wander))
    dates = np.datetime64("2025-01-01") + days
    return pl.DataFrame({"sku": np.arange(items).repeat(DAYS), "day": np.tile(dates, items), "units": units.ravel()})
