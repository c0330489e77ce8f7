"""A made-up chain: a warehouse, three stores, and a gift set that the warehouse packs."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import polars as pl

WEEKS = 104
WAREHOUSE, KIT = "Warehouse", "Gift set"
STORES = {"Harbour": 1.5, "Station": 1.0, "Old Town": 0.6}
PRODUCTS = {"Coffee": (40, 6.5), "Tea": (25, 3.2), "Mug": (10, 2.8), "Teapot": (3, 11), KIT: (5, 12.1)}
"""The weekly sales of an average store, and the cost."""
PARTS = {"Coffee": 1, "Mug": 2}


def sales(today: date) -> bytes:
    """The stores', by the week up to the last that has ended. Some weeks are busy everywhere."""
    monday, random = today - timedelta(today.weekday()), np.random.default_rng(3)
    weeks, busy = [monday - timedelta(weeks=WEEKS - week) for week in range(WEEKS)], random.gamma(100, 0.01, WEEKS)
    tables = [
        pl.DataFrame({"week": weeks, "site": site, "sku": sku, "units": random.poisson(size * rate * busy)})
        for (site, size), (sku, (rate, _)) in product(STORES.items(), PRODUCTS.items())
    ]
    return pl.concat(tables).write_csv().encode()


def lists() -> dict[str, bytes]:
    """By the ending of their datasets' names."""
    random = np.random.default_rng(4)
    rows: list[tuple[object, ...]] = []
    for sku, (rate, cost) in PRODUCTS.items():
        for site, size in STORES.items():
            rows.append((site, sku, round(size * rate * random.uniform(0.4, 1.6)), cost, WAREHOUSE, None, 2))
        stock = round(sum(STORES.values()) * rate * random.uniform(1, 3.5))
        rows.append((WAREHOUSE, sku, stock, cost, None, None if sku == KIT else "Roastery", 1 if sku == KIT else 7))
    names = ["site", "sku", "on_hand", "unit_cost", "source", "supplier", "lead_time_days"]
    parts = pl.DataFrame({"site": WAREHOUSE, "sku": KIT, "component": list(PARTS), "quantity": list(PARTS.values())})
    tables = {"stock": pl.DataFrame(rows, schema=names, orient="row"), "components": parts}
    return {ending: table.write_csv().encode() for ending, table in tables.items()}
