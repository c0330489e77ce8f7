"""The same daily sales, trained by day and by week, and replayed day by day through the API."""

from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks import report
from tests.live import Server

ITEMS, WEEKS, REPLAYED_WEEKS = 120, 130, 40
LEVELS = (0.9, 0.95)
WEEKDAYS = np.array([0.8, 0.8, 0.9, 1.1, 1.5, 1.9, 0])
FREQUENCIES = {"day": (21, 7), "week": (4, 1)}
"""The horizon, and the periods in a week."""


def _sales(seed: int) -> pl.DataFrame:
    """From 2 to 40 a day, more dispersed than Poisson, with levels that wander and Sundays closed."""
    random, days = np.random.default_rng(seed), np.arange(7 * WEEKS)
    level = np.geomspace(2, 40, ITEMS)[:, None] * np.exp(random.normal(0, 0.005, (ITEMS, len(days))).cumsum(axis=1))
    units = random.poisson(level * WEEKDAYS[days % 7] * random.gamma(10, 0.1, level.shape))
    dates = np.tile(np.datetime64("2024-01-01") + days, ITEMS)
    return pl.DataFrame({"day": dates, "sku": np.arange(ITEMS).repeat(len(days)), "units": units.ravel()})


def days_and_weeks(options: Namespace) -> list[bool]:
    orders, rows = {}, []
    with TemporaryDirectory() as store, Server(Path(store)) as server:

        def post(path: str, body: dict) -> dict:
            return server.client.post(f"/v1/models/{path}", json=body, timeout=900).raise_for_status().json()

        server.client.put("/v1/datasets/sales", content=_sales(options.first).write_csv()).raise_for_status()
        for name, (horizon, per_week) in FREQUENCIES.items():
            series = {"keys": ["sku"], "frequency": name, "horizon": horizon}
            post(f"{name}/train?wait=600", {"dataset": "sales", "target": "units", "time": "day", "series": series})
            for review_days in (7, 3):
                terms = {"lead_time_days": 10, "review_days": review_days}
                reply = post(f"{name}/replenishment", terms | {"service_level": 0.95})
                orders[name, review_days] = np.array([item["order_up_to"] for item in reply["items"]])
                for level in LEVELS:
                    asked = terms | {"service_level": level, "periods": REPLAYED_WEEKS * per_week}
                    result = post(f"{name}/backtest?wait=600", asked)["result"]["policies"]["fractile"]
                    rows.append([name, review_days, level, result["service_level"], round(result["stock"])])
    report.table(
        "A 10-day lead time, replayed by day", ["Trained by", "Review days", "Promised", "Served", "Stock"], rows
    )
    gaps = {days: orders["week", days] / orders["day", days] - 1 for days in (7, 3)}
    header = ["Review days", "Mean difference", "Mean absolute difference", "Items within 5%"]
    table = [
        [days, f"{gap.mean():.1%}", f"{np.abs(gap).mean():.1%}", f"{(np.abs(gap) <= 0.05).mean():.0%}"]
        for days, gap in gaps.items()
    ]
    report.table("Order-up-to levels by week against those by day", header, table)
    return [
        report.target(
            "orders differ by at most 5% on average", max(np.abs(gap).mean() for gap in gaps.values()) <= 0.05
        ),
        report.target("each promise is kept within 0.02", all(abs(row[3] - row[2]) <= 0.02 for row in rows)),
    ]
