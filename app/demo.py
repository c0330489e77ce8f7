"""Made-up sales to try the service on. The examples in the OpenAPI explorer refer to them."""

import io
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from app.errors import NotFound
from app.jobs import running
from app.services import datasets, models, training
from app.services.specification import Specification
from app.services.store import Store
from app.storage import jobs

NAME = "demo"
SCRATCH = "scratch"
"""A dataset and a model for the examples that replace or delete one."""

FEATURES = {"store": "Harbour", "weekday": "Sat", "temperature": 24.5, "promo": True}
TRAINING: dict[str, Any] = {"dataset": NAME, "target": "units", "features": list(FEATURES)}
ORDER: dict[str, Any] = {
    "costs": {"underage": 3, "overage": 1},
    "items": [{"id": "ice-cream", "features": FEATURES, "on_hand": 4, "pack_size": 6}],
}
FORECAST: dict[str, Any] = {"levels": [0.1, 0.5, 0.9], "items": [{"id": "ice-cream", "features": FEATURES}]}
ROWS = "date,store,weekday,temperature,promo,units\n2026-01-01,Harbour,Thu,4.5,false,31\n"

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
    file = io.BytesIO()
    pl.concat(tables).sort("date", maintain_order=True).write_csv(file)
    return file.getvalue()


def install(store: Store) -> None:
    """Adds whatever is not there yet, and leaves alone what is."""
    for name, features in ((NAME, TRAINING["features"]), (SCRATCH, [])):
        try:
            datasets.get(store, name)
        except NotFound:
            datasets.put(store, name, sales())
        if not _is_trained(store, name):
            with store.database.write() as connection:
                jobs.forget(connection, name)
                specification = Specification(dataset=name, target="units", features=features)
                training.request(connection, name, specification, job_id=name)
            running.run(store, name)


def _is_trained(store: Store, name: str) -> bool:
    with suppress(NotFound):
        return models.get(store, name)["active_version"] is not None
    return False
