"""The defaults on one product, whose best price and stock are known."""

from argparse import Namespace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
from joblib import Parallel, delayed
from scipy import stats

from app.storage.migrate import migrate
from benchmarks import report
from benchmarks.prices.paper import percent_lost
from tests.caller import Caller, ok
from tests.engine.markets import MARKETS, Market, optimum

AUTO = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
COSTS = {"unit_cost": 1.0, "salvage": 0.5, "goodwill": 1.0, "price_range": {"min": 1.5, "max": 4.0}}


def _iso_elastic(promo: float) -> Market:
    def mean(price: Any) -> Any:
        return 1000 * price**-2.0 * (1 + 0.6 * promo)

    return Market(lambda shares: stats.gamma.ppf(shares, 16) / 16 - 1, mean, mean, mean)


def _served(name: str, size: int, seeds: range) -> list[list[float]]:
    """Trains with the defaults and asks for a price through the API, once for each seed."""
    market, found = MARKETS.get(name) or _iso_elastic(promo=1), []
    truth = optimum(market)
    with TemporaryDirectory() as folder, Caller(folder) as api:
        migrate(api.context.database)
        for seed in seeds:
            random = np.random.default_rng([seed, size])
            table, features = market.draw(size, random), {}
            if name not in MARKETS:
                # Promotions are mostly run at low prices, so a model that ignored them would overstate elasticity.
                promo = random.random(size) < np.where(table["price"] < 2.5, 0.5, 0.1)
                table, features = (
                    table.with_columns(promo=promo, units=pl.col("units") / np.where(promo, 1, 1.6)),
                    {"promo": True},
                )
            api.learn(table, price="price", **AUTO)
            [answer] = ok(api.decide("price", features, **COSTS))["items"]
            holds = [
                one["lower"] <= true <= one["upper"]
                for one, true in zip(answer["confidence_intervals"].values(), truth, strict=True)
            ]
            found.append([percent_lost(market, truth[2], answer["price"], answer["quantity"]), *holds])
    return found


def defaults(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name, size, most, count in (("G1 normal", 500, 0.15, 120), ("iso-elastic with a promotion", 1500, 0.5, 80)):
        halves = (range(options.first + half, options.first + count, 2) for half in (0, 1))
        lost, *holds = np.vstack(Parallel(-1)(delayed(_served)(name, size, seeds) for seeds in halves)).mean(axis=0)
        rows.append([name, size, count, lost, *holds])
        met.append(report.target(f"{name}: auto loses at most {most}%", lost <= most))
        met.append(
            report.target(f"{name}: each interval holds in 85 to 95%", all(0.85 <= one <= 0.95 for one in holds))
        )
    header = ["Model", "Rows", "Data sets", "Percent lost", "Price held", "Stock held", "Profit held"]
    report.table("The defaults, and their 90% intervals", header, rows)
    return met
