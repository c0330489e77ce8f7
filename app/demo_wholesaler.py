"""A made-up hardware wholesaler as it stands on a given day: sales, stock, suppliers and orders."""

from datetime import date, timedelta
from itertools import product
from typing import Any

import numpy as np
import polars as pl

WEEKS = 104
SUPPLIERS: list[dict[str, Any]] = [
    {"supplier": "Acme Fasteners", "lead_time_days": 10, "order_cost": 40, "min_value": 500},
    {"supplier": "Northern Paints", "lead_time_days": 5, "order_cost": 25, "min_value": 300},
    {"supplier": "Harbour Tools", "lead_time_days": None, "order_cost": 60, "min_value": 1000},
    {"supplier": "Valley Electric", "lead_time_days": 14, "order_cost": 30, "min_value": None},
    {"supplier": "Meadow Garden", "lead_time_days": 7, "order_cost": None, "min_value": 1500},
]
"""The one without a lead time gets it from the receipts."""
RANGES = [
    (("Hex bolt", "Lock nut", "Washer", "Wall anchor"), ("M5", "M6", "M8", "M10"), 0.4, 260, 50),
    (("Primer", "Wall paint", "Varnish", "Wood oil"), ("1 l", "2.5 l", "5 l"), 11, 24, 6),
    (("Spanner", "Chisel", "Clamp", "Saw"), ("small", "medium", "large"), 9, 14, 5),
    (("Cable", "Conduit", "Extension lead", "LED strip"), ("2 m", "5 m", "10 m"), 5, 35, 10),
    (("Hose", "Tarpaulin", "Trellis", "Planter"), ("small", "large"), 12, 6, 1),
]
"""For each supplier: products, sizes, and their usual cost, weekly sales and pack size."""
USUAL_DAYS = (10, 5, 18, 14, 7)
DISCONTINUED, OVERSTOCKED, NEARLY_OUT = (21, 47), (5, 18, 33, 44), (2, 16, 29, 41, 50, 55)


def sales(today: date) -> bytes:
    """Two years by the week, up to the last that has ended."""
    monday = today - timedelta(today.weekday())
    weeks = [monday - timedelta(weeks=WEEKS - week) for week in range(WEEKS)]
    random, tables = np.random.default_rng(1), []
    for number, (sku, rate) in enumerate(_catalogue().select("sku", "rate").rows()):
        drift = np.cumsum(random.normal(0, 0.025, WEEKS))
        mean = rate * np.exp(drift - drift[-1]) * random.gamma(30, 1 / 30, WEEKS)
        if number in DISCONTINUED:
            mean[-30:] = 0
        tables.append(pl.DataFrame({"week": weeks, "sku": sku, "units": random.poisson(mean)}))
    return pl.concat(tables).write_csv().encode()


def lists(today: date) -> dict[str, bytes]:
    """The other exports, by the ending of their datasets' names."""
    catalogue = _catalogue()
    tables = {
        "stock": catalogue.select("sku", "supplier", "on_hand", "unit_cost", "pack_size"),
        "suppliers": pl.DataFrame(SUPPLIERS),
        "open-orders": _due(catalogue[3::7], today, weeks_of_sales=1),
        "customer-orders": _due(catalogue[11::24], today, weeks_of_sales=2),
        "receipts": _receipts(today),
    }
    return {ending: table.write_csv().encode() for ending, table in tables.items()}


def _catalogue() -> pl.DataFrame:
    random, rows = np.random.default_rng(0), list[dict[str, Any]]()
    for supplier, days, (products, sizes, cost, usual_rate, pack) in zip(SUPPLIERS, USUAL_DAYS, RANGES, strict=True):
        for name, (step, size) in product(products, enumerate(sizes)):
            rate = usual_rate * random.lognormal(0, 0.6)
            weeks_of_stock = days / 7 + random.uniform(0.8, 3.2)
            if len(rows) in OVERSTOCKED:
                weeks_of_stock *= 4
            if len(rows) in NEARLY_OUT:
                weeks_of_stock = days / 7 * random.uniform(0.1, 0.6)
            prices = {"unit_cost": round(cost * (1 + 0.6 * step) * random.uniform(0.7, 1.3), 2), "pack_size": pack}
            stock = {"rate": rate, "on_hand": round(rate * weeks_of_stock)}
            rows.append({"sku": f"{name} {size}", "supplier": supplier["supplier"], **stock, **prices})
    return pl.DataFrame(rows)


def _due(items: pl.DataFrame, today: date, weeks_of_sales: int) -> pl.DataFrame:
    packs = (pl.col("rate") * weeks_of_sales / pl.col("pack_size")).ceil().cast(pl.Int64)
    dates = pl.Series([today + timedelta(2 + number) for number in range(len(items))])
    return items.select("sku", date=dates, quantity=packs * pl.col("pack_size"))


def _receipts(today: date) -> pl.DataFrame:
    """An order every other week from each supplier. The latest may still be open."""
    random, rows = np.random.default_rng(2), []
    for (supplier, days), weeks_ago in product(zip(SUPPLIERS, USUAL_DAYS, strict=True), range(1, 60, 2)):
        ordered = today - timedelta(weeks=weeks_ago)
        received = ordered + timedelta(round(days * random.lognormal(0, 0.15)))
        rows.append((supplier["supplier"], ordered, received if received <= today else None))
    return pl.DataFrame(rows, schema=["supplier", "ordered", "received"], orient="row")
