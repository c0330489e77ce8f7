"""The API in this process, with the steps that many tests take. Jobs run when a test says so."""

import io

import numpy as np
import polars as pl
from fastapi.testclient import TestClient

from app.jobs import running
from app.main import create_app
from app.services.context import Context
from app.settings import Settings

FEATURES = {"store": "b", "temperature": 20.0, "promo": True}
QUICK = {"learner": {"kind": "ridge"}, "calibration": {"kind": "global"}}
TREES = {"learner": {"kind": "lightgbm", "trees": 60}}
ROUTES = []
"""FastAPI takes longer to prepare them than most tests take, and they hold no state, so all callers share the first."""


def sales(rows=1200, seed=0):
    random = np.random.default_rng(seed)
    store, temperature, promo = random.integers(3, size=rows), random.uniform(0, 30, rows), random.random(rows) < 0.3
    units = random.poisson((20 + 20 * store + temperature) * (1 + promo))
    labels = np.array(["a", "b", "c"])[store]
    return pl.DataFrame({"store": labels, "temperature": temperature.round(1), "promo": promo, "units": units})


def days(numbers, jump=0, spread=1, rows=30, only=None):
    """So many rows a day in three stores, with a deviation of 10. The `jump`, in deviations, may be of one store."""
    day = np.repeat(list(numbers), rows)
    store, random = np.arange(len(day)) % 3, np.random.default_rng(day[0])
    labels = np.array(["a", "b", "c"])[store]
    change = jump * (labels == only if only else 1)
    units = 100 + 20 * store + 10 * (change + spread * random.normal(size=len(day)))
    return pl.DataFrame({"day": day, "store": labels, "units": units.round(2)})


def csv(table):
    return pl.DataFrame(table).write_csv().encode()


def parquet(table):
    file = io.BytesIO()
    pl.DataFrame(table).write_parquet(file)
    return file.getvalue()


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status, code):
    problem = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert (problem["code"], problem["status"]) == (code, status), problem
    return problem


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


class Caller(TestClient):
    def __init__(self, folder, **settings):
        settings = {"database_url": "", "api_keys": (), "read_keys": (), **settings}
        self.context = Context.open(Settings(store=folder, **settings))
        app = create_app(self.context)
        app.router.routes[:] = ROUTES[:] = ROUTES or app.router.routes
        super().__init__(app, base_url="http://127.0.0.1")

    def upload(self, table, name="sales"):
        return ok(self.put(f"/v1/datasets/{name}", content=csv(table)))

    def append(self, table, query="", **options):
        return ok(self.post(f"/v1/datasets/sales/rows?wait=9{query}", content=csv(table), **options))["result"]

    def submit(self, **specification):
        body = {"dataset": "sales", "target": "units", **QUICK, **specification}
        return self.post("/v1/models/shop/train", json=body)

    def finish(self, response):
        job = ok(response, 202)
        running.run(self.context, job["id"])
        return ok(self.get(f"/v1/jobs/{job['id']}"))

    def learn(self, table=None, **specification):
        self.upload(sales() if table is None else table)
        job = self.finish(self.submit(**specification))
        assert job["status"] == "succeeded", job
        return job["result"]

    def decide(self, route, features=FEATURES, **request):
        return self.post(f"/v1/models/shop/{route}", json={"items": [{"features": features}], **request})

    def order(self, features=FEATURES, **request):
        return ok(self.decide("order", features, **request))["items"][0]

    def quantiles(self, levels, features=FEATURES, **request):
        return ok(self.decide("forecast", features, levels=levels, **request))["items"][0]["quantiles"]
