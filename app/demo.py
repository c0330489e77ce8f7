"""Made-up sales to try the service on. The examples in the OpenAPI explorer refer to them."""

from contextlib import suppress
from datetime import date, timedelta
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from app import demo_chain, demo_wholesaler
from app.errors import NotFound, Problem
from app.jobs import running
from app.services.context import Context
from app.services.data import datasets
from app.services.models import training, versions
from app.services.models.specification import Specification
from app.services.planning.plans import drafting
from app.services.planning.request import ReplenishmentRequest
from app.storage import jobs, plans

NAME = "demo"
SCRATCH = "scratch"
"""A dataset and a model for the examples that replace or delete one."""
UNWANTED = "unwanted"
"""A plan for the example that cancels one."""

SERIES = "demo-series"
PRICED = "demo-price"
JOINT = "demo-margins"
BUYING, CHAIN = "demo-buying", "demo-chain"
"""Their dates follow the day on which they are installed, so no example of the explorer refers to them."""

FEATURES = {"store": "Harbour", "weekday": "Sat", "temperature": 24.5, "promo": True}
TRAINING: dict[str, Any] = {"dataset": NAME, "target": "units", "features": list(FEATURES)}
ORDER: dict[str, Any] = {
    "costs": {"underage": 3, "overage": 1},
    "items": [{"id": "ice-cream", "features": FEATURES, "on_hand": 4, "pack_size": 6}],
}
FORECAST: dict[str, Any] = {"levels": [0.1, 0.5, 0.9], "items": [{"id": "ice-cream", "features": FEATURES}]}
SERIES_TRAINING: dict[str, Any] = {
    "dataset": SERIES,
    "target": "units",
    "time": "week",
    "series": {"keys": ["store", "sku"], "frequency": "week", "horizon": 4},
}
BUYING_TRAINING: dict[str, Any] = SERIES_TRAINING | {
    "dataset": BUYING,
    "series": {"keys": ["sku"], "frequency": "week", "horizon": 13},
}
CHAIN_TRAINING: dict[str, Any] = SERIES_TRAINING | {
    "dataset": CHAIN,
    "series": {"keys": ["site", "sku"], "frequency": "week", "horizon": 6},
}
POLICY: dict[str, Any] = {"lead_time": 2, "unmet_demand": "lost", "costs": {"shortage": 1.0, "holding": 0.2}}
REPLENISHMENT: dict[str, Any] = {
    **POLICY,
    "items": [{"key": {"store": "Harbour", "sku": "A1"}, "on_hand": 3, "on_order": [0, 3]}],
}
SCHEDULE = {"cron": "0 3 * * 1", "timezone": "Europe/Paris", "action": "retrain"}
PRICED_TRAINING: dict[str, Any] = {"dataset": PRICED, "target": "units", "price": "price"}
PRICE: dict[str, Any] = {"unit_cost": 1.0, "salvage": 0.5, "goodwill": 1.0, "items": [{"features": {"promo": False}}]}
RISK: dict[str, Any] = {"costs": ORDER["costs"], "items": [{"features": FEATURES, "quantities": [150, 185, 220]}]}
JOINT_TRAINING: dict[str, Any] = {"dataset": JOINT, "outcomes": ["sorbet", "waffles", "cocoa"]}
PLAN_RISK: dict[str, Any] = {
    "sense": "max",
    "a": [[2, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]],
    "b": [100, 40, 60, 60, 0, 0, 0],
    "tolerance": 10,
    "items": [{"features": {"temperature": 22}}],
}
ROWS = [{"date": "2026-01-01", "store": "Harbour", "weekday": "Thu", "temperature": 4.5, "promo": False, "units": 31}]

STORES = {"Harbour": 60, "Station": 35, "Old Town": 20}
DAYS = 730


def sales() -> bytes:
    """Two years of daily ice cream sales in three stores, as CSV."""
    random = np.random.default_rng(0)
    days = [date(2024, 1, 2) + timedelta(days=day) for day in range(DAYS)]
    temperature = (13 - 10 * np.cos(2 * np.pi * np.arange(DAYS) / 365) + random.normal(0, 3, DAYS)).round(1)
    weekend = np.array([day.weekday() >= 5 for day in days])
    tables = []
    for store, level in STORES.items():
        promo = random.random(DAYS) < 0.15
        mean = level * np.exp(0.04 * (temperature - 13) + 0.3 * weekend + 0.35 * promo)
        table = {"date": days, "store": store, "weekday": [f"{day:%a}" for day in days], "temperature": temperature}
        tables.append(pl.DataFrame({**table, "promo": promo, "units": random.poisson(random.gamma(40, mean / 40))}))
    return pl.concat(tables).sort("date", maintain_order=True).write_csv().encode()


def weekly_sales() -> bytes:
    """Two and a half years of twenty products in the same stores, from best sellers to slow ones, as CSV."""
    random, weeks = np.random.default_rng(0), np.arange(130)
    dates = [date(2023, 7, 3) + timedelta(weeks=week) for week in weeks.tolist()]
    tables = []
    for (store, level), number in product(STORES.items(), range(1, 21)):
        drift = np.cumsum(random.normal(0, 0.03, len(weeks)))
        mean = level / 2 / number * np.exp(0.5 * np.cos(2 * np.pi * weeks / 52) + drift)
        tables.append(pl.DataFrame({"week": dates, "store": store, "sku": f"A{number}", "units": random.poisson(mean)}))
    return pl.concat(tables).write_csv().encode()


def priced_sales() -> bytes:
    """Two years of daily cake sales at changing prices, which are lower during promotions, as CSV."""
    random = np.random.default_rng(0)
    promo = random.random(DAYS) < 0.2
    price = (random.uniform(2, 4.5, DAYS) - 0.5 * promo).round(1)
    units = random.poisson((200 - 35 * price + 40 * promo) * random.gamma(50, 1 / 50, DAYS))
    return pl.DataFrame({"price": price, "promo": promo, "units": units}).write_csv().encode()


def margins() -> bytes:
    """Two years of what a unit of each of three treats earned after waste, as CSV."""
    random = np.random.default_rng(0)
    temperature = random.uniform(0, 30, DAYS).round(1)
    means = {"sorbet": 0.12 * temperature, "waffles": np.ones(DAYS), "cocoa": 2 - 0.06 * temperature}
    earned = {treat: random.normal(mean, 0.35, DAYS).round(2) for treat, mean in means.items()}
    return pl.DataFrame({"temperature": temperature, **earned}).write_csv().encode()


def install(context: Context) -> None:
    """Adds whatever is not there yet, and leaves alone what is."""
    scratch = {"dataset": SCRATCH, "target": "units", "features": []}
    today = date.today()
    for name, lists in ((BUYING, demo_wholesaler.lists(today)), (CHAIN, demo_chain.lists())):
        for ending, content in lists.items():
            if not datasets.exists(context, f"{name}-{ending}"):
                datasets.put(context, f"{name}-{ending}", content)
    for name, rows, asked in (
        (NAME, sales, TRAINING),
        (SERIES, weekly_sales, SERIES_TRAINING),
        (PRICED, priced_sales, PRICED_TRAINING),
        (JOINT, margins, JOINT_TRAINING),
        (BUYING, lambda: demo_wholesaler.sales(today), BUYING_TRAINING),
        (CHAIN, lambda: demo_chain.sales(today), CHAIN_TRAINING),
        (SCRATCH, sales, scratch),
    ):
        if not datasets.exists(context, name):
            datasets.put(context, name, rows())
        if not _is_trained(context, name):
            with context.database.write() as connection:
                jobs.forget(connection, name)
                training.request(connection, name, Specification.model_validate(asked), job_id=name)
            running.run(context, name)
    for plan_id in (NAME, SCRATCH, UNWANTED):
        with suppress(NotFound), context.database.read() as connection:
            plans.get(connection, plan_id)
            continue
        with suppress(Problem):
            made = drafting.draft(context, SERIES, ReplenishmentRequest.model_validate(REPLENISHMENT))
            made.plan["id"] = plan_id
            with context.database.write() as connection:
                drafting.store(connection, made)


def _is_trained(context: Context, name: str) -> bool:
    with suppress(NotFound):
        return versions.get(context, name)["active_version"] is not None
    return False
