"""The plan for a large daily catalogue, beside release 0.2.0's in the same run. And one line of the Buy page."""

import shutil
from argparse import Namespace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx2
import numpy as np
import polars as pl

from benchmarks import releases, report
from benchmarks.measuring import seconds
from tests.caller import parquet

DAYS, HORIZON = 420, 90
WEEKDAYS = np.array([0.8, 0.8, 0.9, 1.1, 1.4, 1.6, 0.4])
TRAINING = {
    "dataset": "sales",
    "target": "units",
    "time": "day",
    "series": {"keys": ["sku"], "frequency": "day", "horizon": HORIZON},
}
WEEKLY = {"dataset": "stock", "suppliers": "suppliers", "review_days": 7}
LEVELS = (0.9, 0.92, 0.94, 0.96, 0.98)
PLANS = {
    "A service level, weekly": WEEKLY | {"service_level": 0.95, "holding_rate": 0.25},
    "A service level, daily": WEEKLY | {"service_level": 0.95, "holding_rate": 0.25, "review_days": 1},
    "With a cost for each line": WEEKLY | {"service_level": 0.95, "holding_rate": 0.25, "order_cost": 1},
    "A fill rate": WEEKLY | {"fill_rate": 0.97, "holding_rate": 0.25},
    "Costs": WEEKLY | {"costs": {"shortage": 2, "holding": 0.005}},
}


def datasets(items: int, suppliers: int, seed: int) -> dict[str, pl.DataFrame]:
    """All suppliers have an order cost, half a minimum and a quarter a capacity. A third of the items come in packs."""
    random, days = np.random.default_rng(seed), np.arange(DAYS)
    daily = np.exp(random.normal(0.5, 1.2, items))
    units = random.poisson(daily[:, None] * WEEKDAYS[days % 7] * random.gamma(8, 1 / 8, (items, DAYS)))
    codes = np.char.add("P", np.arange(items).astype(str))
    sales = {"day": np.tile(np.datetime64("2025-01-06") + days, items), "sku": codes.repeat(DAYS)}

    supplier = random.permutation(items) % suppliers
    unit_cost, volume = np.exp(random.normal(1.5, 1, items)).round(2) + 0.1, random.uniform(0.005, 0.05, items)
    stock = {
        "sku": codes,
        "on_hand": np.rint(daily * random.uniform(0, 45, items)),
        "pack_size": random.choice([1, 1, 1, 1, 6, 12], items),
        "supplier": np.char.add("S", supplier.astype(str)),
        "unit_cost": unit_cost,
        "volume": volume,
    }
    weekly_value, weekly_volume = (np.bincount(supplier, 7 * daily * per_unit) for per_unit in (unit_cost, volume))
    terms = {
        "supplier": np.char.add("S", np.arange(suppliers).astype(str)),
        "lead_time_days": random.integers(3, 26, suppliers),
        "order_cost": random.choice([10, 25, 60], suppliers),
        "min_value": np.rint(weekly_value * random.uniform(0.5, 4, suppliers)) * (random.random(suppliers) < 0.5),
        "max_volume": np.ceil(weekly_volume * random.uniform(1.5, 4, suppliers)) * (random.random(suppliers) < 0.25),
    }
    tables = {"sales": sales | {"units": units.ravel()}, "stock": stock, "suppliers": terms}
    return {name: pl.DataFrame(table) for name, table in tables.items()}


def train(server: httpx2.Client, tables: dict[str, pl.DataFrame]) -> None:
    for name, table in tables.items():
        server.put(f"/v1/datasets/{name}", content=parquet(table)).raise_for_status()
    server.post("/v1/models/all/train?wait=600", json=TRAINING).raise_for_status()


def daily_plan(options: Namespace) -> list[bool]:
    """Both releases answer from copies of one store, in turns."""

    def plan(server: httpx2.Client, body: dict) -> None:
        server.post("/v1/models/all/replenishment", json=body).raise_for_status()

    with TemporaryDirectory() as folder:
        tree, old_store, new_store = (Path(folder, name) for name in ("tree", "old", "new"))
        releases.unpack("0.2.0", tree)
        with releases.serving(tree, old_store) as server:
            train(server, datasets(5000, 100, options.first))
        shutil.copytree(old_store, new_store)
        with releases.serving(tree, old_store) as old, releases.serving(releases.ROOT, new_store) as new:
            rows = []
            for name, body in PLANS.items():
                rounds = [[seconds(partial(plan, server, body)) for server in (old, new)] for _ in range(3)]
                before, now = map(median, zip(*rounds, strict=True))
                rows.append([name, before, now, now / before])
    report.table("Seconds for 5,000 daily items of 100 suppliers", ["Plan", "0.2.0", "Now", "Ratio"], rows)
    return [report.target(f"{name}: at most a third of 0.2.0's time", ratio <= 1 / 3) for name, *_, ratio in rows]


def buy_line(options: Namespace) -> list[bool]:
    """Each service level is a plan that is not yet kept, and the line is the first to be opened from it."""
    with TemporaryDirectory() as store, releases.serving(releases.ROOT, Path(store)) as server:

        def get(page: str, level: float) -> None:
            query = f"model=all&dataset=stock&suppliers=suppliers&review_days=1&service_level={level}&item=P7"
            server.get(f"/console/{page}?{query}").raise_for_status()

        train(server, datasets(300, 1, options.first))
        rounds = [[seconds(partial(get, page, level)) for page in ("buy", "buy/line")] for level in LEVELS]
    whole_list, line = map(median, zip(*rounds, strict=True))
    header = ["The list", "One line", "Ratio"]
    report.table("Seconds for 300 daily items of one supplier", header, [[whole_list, line, line / whole_list]])
    return [report.target("a line opens in no more time than the list", line <= whole_list)]
