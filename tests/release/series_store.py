"""A store of series models whose histories reach all of the feature code.

A series version rebuilds its features whenever it is opened, so only stored answers can show that this code moved.
"""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from tests.caller import ok

START = datetime(2021, 1, 4)
STEPS = {"hour": "1h", "day": "1d", "week": "1w", "month": "1mo"}
CYCLES = {"hour": (24, 168), "day": (7, 364), "week": (13, 52), "month": (6, 12)}
COSTS = {"shortage": 1, "holding": 0.15}
PLANNED = {"promo": True, "event": None, "price": 2.2}


def history(frequency, items, periods, seed):
    """Best sellers and slow ones with seasons, trends, promotions, stock-outs, returns, launches and deaths."""
    random, time, item = np.random.default_rng(seed), np.arange(periods), np.arange(items)[:, None]
    shape = items, periods
    short_cycle, long_cycle = CYCLES[frequency]
    log_mean = np.linspace(5, -1.5, items)[:, None] + random.normal(0, 0.3 / long_cycle**0.5, shape).cumsum(axis=1)
    log_mean += 0.4 * np.sin(2 * np.pi * time / short_cycle + item % 2)
    log_mean += 0.6 * np.cos(2 * np.pi * time / long_cycle + item % 3) + random.normal(0, 0.1, periods)
    promo, event = random.random(shape) < 0.15, np.broadcast_to(time % 11 == 0, shape)
    price = random.choice([1.8, 2.0, 2.4], shape)
    mean = np.exp(log_mean + 0.4 * promo + 0.3 * event) * (price / 2) ** -2
    mean[1, : periods // 2] = 0  # Listed long before its first sale.
    mean[2, -periods // 4 :] = 0  # Stopped.
    mean[3, -7:] *= 6  # Took off.
    mean[4] *= time % long_cycle < long_cycle / 3  # Sells in one season only.
    mean[6, -short_cycle - 4 :] = 0  # Stopped of late.
    mean[7, -long_cycle + 4 :] *= 5  # Stepped up a year ago.
    mean[:, time % long_cycle == (periods + 1) % long_cycle] *= 2.5  # A peak that recurs.
    demand = random.poisson(mean * random.gamma(6, 1 / 6, shape))
    demand[0, [-12, -1]] *= 30  # Bulk orders.
    shelf = np.where(random.random(shape) < 0.12, np.floor(mean * random.choice([0, 0.8], shape)), np.inf)
    sales = np.where(random.random(shape) < 0.005, -2, np.minimum(demand, shelf))
    first = START.replace(day=1) if frequency == "month" else START
    times = pl.datetime_range(first, first + timedelta(days=5000), STEPS[frequency], eager=True)[:periods]
    table = pl.DataFrame(
        {
            "period": np.tile(time, items),
            "time": pl.concat([times if frequency == "hour" else times.dt.date()] * items),
            "store": (item % 2).repeat(periods),
            "sku": [f"S{number // 2}" for number in item.repeat(periods)],
            "family": [f"F{number // 2 % 3}" for number in item.repeat(periods)],
            "units": sales.ravel().astype(int),
            "in_stock": (demand < shelf).ravel(),
            "promo": promo.ravel(),
            "event": np.where(event, "fair", None).ravel().tolist(),
            "price": price.ravel(),
        }
    )
    is_listed = (item != 5) | (time >= periods - 9)  # One item is new.
    return table.filter((is_listed & (random.random(shape) > 0.02)).ravel())


def fill(api):
    """Trains the models, and gives the calls whose answers are to be kept. Some of the calls append."""
    planned = {"features": ["promo", "event", "price"]}
    unknown = {"missing": "unknown", "returns": "ignore"}
    succeeded = {"successors": [{"old": {"store": 0, "sku": "S9"}, "new": {"store": 0, "sku": "S10"}}]}
    yield from _model(api, "hourly", history("hour", 8, 700, seed=1), "hour", 5, {"features": ["promo"]})
    yield from _model(api, "daily", history("day", 12, 780, seed=2), "day", 6, planned, {"holidays": "DE"})
    yield from _model(api, "weekly", history("week", 40, 162, seed=3), "week", 4, planned, succeeded)
    yield from _model(api, "priced", history("week", 10, 162, seed=4), "week", 3, {"price": "price"})
    weighed = history("month", 16, 54, seed=5).with_columns(units=pl.col("units") * (1 - 0.63 * pl.col("store")))
    yield from _model(api, "monthly", weighed, "month", 3, {}, unknown)

    # Features go the way of large panels by the count of items.
    yield from _model(api, "large", history("month", 1010, 30, seed=6), "month", 3, {}, asked_items=24)

    # Order lines by day for a weekly model, which start and end in the middle of a week.
    lines = history("day", 8, 290, seed=7).filter(pl.col("period") > 0)
    yield from _model(api, "lines", lines, "week", 3, {})


def _model(api, name, table, frequency, horizon, options, series_options=None, asked_items=None):
    """It is trained, then gets three periods before the store is saved, and two after it is opened."""
    last = table["period"].max()

    def rows(after, until):
        return table.filter(pl.col("period").is_between(after + 1, until)).drop("period")

    series = {"keys": ["store", "sku"], "frequency": frequency, "horizon": horizon, "in_stock": "in_stock"}
    series |= {"attributes": ["family"], **(series_options or {})}
    api.upload(rows(-1, last - 5), name)
    asked = {"dataset": name, "target": "units", "time": "time", "series": series, **options}
    job = api.finish(api.post(f"/v1/models/{name}/train", json=asked))
    assert job["status"] == "succeeded", job
    ok(api.post(f"/v1/datasets/{name}/rows", content=rows(last - 5, last - 2).write_csv()), 202)

    keys = table.select("store", "sku").unique(maintain_order=True).to_dicts()
    keys = keys if asked_items is None else keys[:8] + keys[8 :: len(keys) // asked_items]
    known = {feature: PLANNED[feature] for feature in options.get("features", ["price"] * ("price" in options))}
    items = [{"key": key, "features": known} for key in [*keys, {"store": 1, "sku": "never sold"}]]
    some, path = items[:: len(items) // 4], f"/v1/models/{name}"
    yield "POST", f"{path}/forecast", {"items": items, "periods": horizon, "levels": [0.2, 0.9, 0.97]}
    yield "POST", f"{path}/order", {"items": some, "periods": 2, "costs": {"underage": 3, "overage": 1}}
    yield "POST", f"{path}/replenishment", {"items": some, "lead_time": 1, "costs": COSTS, "on_hand": 20}
    varying = {"lead_time": {"0": 0.4, "1": 0.6}, "review_period": 2, "unmet_demand": "backorder"}
    yield "POST", f"{path}/replenishment", {"items": some, "fill_rate": 0.95, **varying}
    if "price" in options:
        yield "POST", f"{path}/price", {"items": some, "unit_cost": 1, "salvage": 0.2}
    yield "POST", f"/v1/datasets/{name}/rows", rows(last - 2, last).write_csv()
    yield "POST", f"{path}/forecast", {"items": items, "levels": [0.9]}
    yield "GET", f"{path}/monitor?periods=1", None
