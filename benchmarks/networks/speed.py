"""A chain's stock list, beside a plain replenishment of as many items, through a real server."""

from argparse import Namespace
from datetime import date
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks import report
from benchmarks.measuring import peak_memory, seconds
from tests.caller import parquet
from tests.live import Server

PRODUCTS, STORES, WEEKS = 1000, 20, 30
TERMS = {"review_days": 7, "service_level": 0.95}


def datasets(products: int, seed: int) -> dict[str, pl.DataFrame]:
    """About half the warehouse's items are short."""
    random, items = np.random.default_rng(seed), products * STORES
    weekly = np.exp(random.uniform(0, 3, (products, 1)) + random.normal(0, 0.5, STORES))
    keys = pl.DataFrame(
        {"sku": np.arange(products).repeat(STORES), "site": [f"S{one}" for one in range(STORES)] * products}
    )
    sales = keys[np.arange(items).repeat(WEEKS)].with_columns(
        week=np.tile(np.datetime64(date(2025, 1, 6)) + 7 * np.arange(WEEKS), items),
        units=random.poisson(weekly.ravel().repeat(WEEKS)),
    )
    plain = keys.with_columns(on_hand=np.rint(weekly.ravel() * random.uniform(0, 3, items)), lead_time_days=2)
    stock = np.rint(weekly.sum(axis=1) * random.uniform(0, 2, products))
    warehouse = pl.DataFrame({"sku": np.arange(products), "site": "DC", "on_hand": stock, "lead_time_days": 14})
    chain = pl.concat([plain.with_columns(source_site=pl.lit("DC")), warehouse], how="diagonal_relaxed")
    return {"sales": sales, "plain": plain, "chain": chain}


def network_speed(options: Namespace) -> list[bool]:
    rows = []
    for products in (PRODUCTS, 10 * PRODUCTS):
        with TemporaryDirectory() as store, Server(Path(store)) as server:

            def post(route: str, body: dict, server: Server = server) -> None:
                server.client.post(f"/v1/models/all/{route}", json=body, timeout=900).raise_for_status()

            for name, table in datasets(products, options.first).items():
                server.client.put(f"/v1/datasets/{name}", content=parquet(table)).raise_for_status()
            series = {"keys": ["sku", "site"], "frequency": "week", "horizon": 5}
            training = {"dataset": "sales", "target": "units", "time": "week", "series": series}
            post("train?wait=600", training | {"learner": {"kind": "smoothing"}})
            bodies = [TERMS | {"dataset": name} for name in ("plain", "chain")]
            post("forecast", {"group_by": [], "periods": 1})
            with peak_memory(server.process.pid) as memory:
                rounds = [
                    [seconds(partial(post, "replenishment", body)) for body in bodies]
                    for _ in range(3 if products == PRODUCTS else 1)
                ]
        plain, chain = map(median, zip(*rounds, strict=True))
        rows.append([products, plain, chain, chain / plain, memory.peak / 1e9])
        report.table("Seconds for 20 stores", ["Products", "Plain", "As a network", "Ratio", "Peak GB"], rows[-1:])
    return [
        report.target("a network takes at most three times as long", rows[0][3] <= 3),
        report.target("under 3 GB", rows[0][4] < 3),
        report.target("ten times the products take at most twelve times as long", rows[1][2] <= 12 * rows[0][2]),
    ]
