"""A large stock list with suppliers' terms, beside a plain replenishment of the same list, through a real server."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks import report
from benchmarks.measuring import seconds
from benchmarks.scale import ITEMS, SERIES, TRAINING, WEEKS, catalogue
from tests.caller import parquet
from tests.live import Server

ITEMS_PER_SUPPLIER = 60
PLAIN = {"dataset": "plain", "lead_time": 2, "service_level": 0.95}
PURCHASING = {
    "dataset": "stock",
    "suppliers": "suppliers",
    "review_days": 7,
    "service_level": 0.95,
    "holding_rate": 0.25,
}
PAGE_STEPS = {"First load": "", "Search": "&search=s7", "Sort": "&sort=cover", "Filter": "&show=order&page=20"}
REVIEW_STEPS = {"Review": "", "Review by supplier": "&by=supplier"}


def datasets(items: int, seed: int) -> dict[str, pl.DataFrame]:
    """All suppliers have an order cost, half a minimum and a quarter a capacity. A third of the items come in packs."""
    random, count = np.random.default_rng(seed), items // ITEMS_PER_SUPPLIER
    sales = catalogue(items, seed)
    sales = sales.filter(pl.col("week") < sales["week"].unique().sort()[WEEKS])
    stock = sales.group_by("store", "sku", maintain_order=True).agg(weekly=pl.col("units").tail(13).mean())
    weekly, supplier = stock["weekly"].to_numpy(), random.permutation(items) % count
    unit_cost, volume = np.exp(random.normal(1.5, 1, items)).round(2) + 0.1, random.uniform(0.005, 0.05, items)
    plain = stock.drop("weekly").with_columns(
        on_hand=np.rint(weekly * random.uniform(0, 8, items)), pack_size=random.choice([1, 1, 1, 1, 6, 12], items)
    )
    weekly_value, weekly_volume = (np.bincount(supplier, weekly * per_unit) for per_unit in (unit_cost, volume))
    suppliers = {
        "supplier": np.arange(count),
        "lead_time_days": random.integers(3, 26, count),
        "order_cost": random.choice([10, 25, 60], count),
        "min_value": np.rint(weekly_value * random.uniform(0.5, 4, count)) * (random.random(count) < 0.5),
        "max_volume": np.ceil(weekly_volume * random.uniform(1.5, 4, count)) * (random.random(count) < 0.25),
    }
    stock = plain.with_columns(supplier=supplier, unit_cost=unit_cost, volume=volume, order_cost=1)
    return {"sales": sales, "plain": plain, "stock": stock, "suppliers": pl.DataFrame(suppliers)}


def many_suppliers(options: Namespace) -> list[bool]:
    rows = []
    for items in (ITEMS, 10 * ITEMS):
        with TemporaryDirectory() as store, Server(Path(store)) as server:

            def post(route: str, body: dict, server: Server = server) -> None:
                server.client.post(f"/v1/models/all/{route}", json=body, timeout=900).raise_for_status()

            def get(path: str, server: Server = server) -> None:
                server.client.get(path).raise_for_status()

            for name, table in datasets(items, options.first).items():
                server.client.put(f"/v1/datasets/{name}", content=parquet(table)).raise_for_status()
            post("train?wait=600", TRAINING | {"series": SERIES | {"horizon": 8}})
            post("replenishment", PLAIN)
            rounds = [[seconds(partial(post, "replenishment", body)) for body in (PLAIN, PURCHASING)] for _ in range(3)]
            if items == ITEMS:
                page = "/console/buy?model=all&dataset=stock&suppliers=suppliers"
                loads = {step: seconds(partial(get, page + query)) for step, query in PAGE_STEPS.items()}
                review = "/console/review?model=all"
                loads |= {step: seconds(partial(get, review + query)) for step, query in REVIEW_STEPS.items()}
                report.table("The buyer's pages", ["Step", "Seconds"], loads.items())
        plain, purchasing = map(median, zip(*rounds, strict=True))
        rows.append([items, items // ITEMS_PER_SUPPLIER, plain, purchasing, purchasing / plain])
    report.table("Seconds for a stock list", ["Items", "Suppliers", "Plain", "With suppliers", "Ratio"], rows)
    return [
        report.target("Review loads no slower than Buy", loads["Review"] <= loads["First load"]),
        report.target("suppliers take at most three times as long", rows[0][4] <= 3),
        report.target("ten times the items take at most twelve times as long", rows[1][3] <= 12 * rows[0][3]),
    ]
