"""Histories of known demand, and short ways to train on them and to ask."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy import stats

from tests.caller import ok


def times(end, periods, days=7):
    return [end - timedelta(days=days * back) for back in range(periods)][::-1]


WEEKS = times(date(2026, 6, 1), 104)


def table_of(units, when):
    """Items × periods, as rows."""
    skus = [f"S{item}" for item in range(len(units)) for _ in when]
    return pl.DataFrame({"sku": skus, "date": when * len(units), "units": np.ravel(units)})


def steady(seed, items, periods=104, first=20):
    """The first item sells `first` a period, and the others from 1 to 200. Also gives the means."""
    random = np.random.default_rng(seed)
    means = np.append(first, np.exp(random.uniform(0, np.log(200), items - 1)))
    return random.poisson(means[:, None], (items, periods)), means


def learn(api, table, frequency="week", horizon=3, learner="auto", features=None, **series):
    series = {"keys": ["sku"], "frequency": frequency, "horizon": horizon, **series}
    methods = {"learner": {"kind": learner}, "calibration": {"kind": "auto"}}
    version = api.learn(table, time="date", series=series, features=features, **methods)["version"]
    return ok(api.get(f"/v1/models/shop/versions/{version}"))["report"]


def ask(api, route, sku="S0", features=None, **request):
    item = {"key": {"sku": sku}, "features": features or {}}
    return ok(api.post(f"/v1/models/shop/{route}", json={"items": [item], **request}))["items"][0]


def replenish(api, sku="S0", lead_time=2):
    return ask(api, "replenishment", sku, lead_time=lead_time, service_level=0.95)


def means_ahead(api, periods, sku="S0"):
    return [period["mean"] for period in ask(api, "forecast", sku, periods=periods)["by_period"]]


def true_stock(mean):
    return stats.poisson.ppf(0.95, mean)
