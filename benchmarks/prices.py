"""Price setting against known optima, against the paper's figures, and on orange juice."""

import time
from argparse import Namespace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
from joblib import Parallel, delayed
from scipy import stats

from app.engine.pricing import superquantiles
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR, SQR
from app.engine.sample import Sample
from app.engine.work import Work
from app.storage.migrate import migrate
from benchmarks import command, report
from benchmarks.data import JUICE
from tests.caller import Caller, ok
from tests.engine.markets import MARKETS, Market, full_superquantile_program, optimum

SIZES = (250, 500, 1500)
DATA_SETS = 50
ESTIMATORS = {"glr": GLR(), "sqr": SQR(), "mqr": MQR()}
# Tables 3 and 4: the mean percentage of profit lost and its standard error, by size, for glr, sqr and mqr.
# Table 4's figures are those with the mean from glr. None stands where our copy of the paper is illegible.
PAPER = {
    "G1 normal": [
        [(0.146, 0.011), (0.171, 0.013), (0.171, 0.013)],
        [(0.081, 0.006), (0.095, 0.007), (0.095, 0.007)],
        [(0.024, 0.002), (0.029, 0.002), (0.029, 0.002)],
    ],
    "G1 gamma": [
        [(0.266, 0.020), (0.312, 0.022), (0.303, 0.021)],
        [(0.137, 0.011), (0.165, 0.013), (0.161, 0.013)],
        [(0.043, 0.003), (0.047, 0.003), (0.046, 0.003)],
    ],
    "G1 lognormal": [
        [(0.560, 0.046), (0.565, 0.089), (0.446, 0.035)],
        [(0.342, 0.031), (0.248, 0.023), (0.245, 0.023)],
        [(0.141, 0.013), (0.087, 0.007), (0.087, 0.007)],
    ],
    "G1 t(3)": [
        [(0.430, 0.033), (0.334, 0.023), None],
        [(0.282, 0.024), (0.181, 0.014), (0.177, 0.014)],
        [(0.106, 0.014), (0.052, 0.003), (0.053, 0.004)],
    ],
    "G1 mixture": [
        [(2.295, 0.149), (2.212, 0.128), (2.210, 0.129)],
        [(1.378, 0.072), (1.273, 0.067), (1.271, 0.067)],
        [(0.748, 0.047), (0.687, 0.041), (0.685, 0.041)],
    ],
    "G2": [
        [(0.300, 0.020), (0.235, 0.017), (0.231, 0.017)],
        [(0.235, 0.015), (0.141, 0.012), (0.138, 0.012)],
        [(0.131, 0.005), (0.037, 0.003), (0.037, 0.003)],
    ],
}
AUTO = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
LEVELS = [0.5, 0.75, 0.9]
COSTS = {"unit_cost": 1.0, "salvage": 0.5, "goodwill": 1.0, "price_range": {"min": 1.5, "max": 4.0}}


def _lost(market: Market, best: float, price: float, stock: float) -> float:
    return 100 * (1 - market.profit(price, stock) / best)


def _estimators_on(name: str, size: int, first: int) -> np.ndarray:
    market, found = MARKETS[name], []
    best = optimum(market)[2]
    for seed in range(first, first + DATA_SETS):
        price, units = market.draw(size, np.random.default_rng([seed, size])).to_numpy().T
        fits = (learner.fit(Sample(price[:, None], units, price=0), Work()) for learner in ESTIMATORS.values())
        found.append([_lost(market, best, *optimum(one.surface(np.ones((1, 1))))[:2]) for one in fits])
    return np.array(found)


def estimators(options: Namespace) -> list[bool]:
    cells = [(name, size) for name in MARKETS for size in SIZES]
    found = Parallel(-1)(delayed(_estimators_on)(*cell, options.first) for cell in cells)
    rows, worse = [], []
    for (name, size), losses in zip(cells, found, strict=True):
        rows.append([name, size])
        for kind, ours, paper in zip(ESTIMATORS, losses.T, PAPER[name][SIZES.index(size)], strict=True):
            rows[-1].append(
                f"{ours.mean():.3f} ± {stats.sem(ours):.3f} ({'?' if paper is None else f'{paper[0]:.3f}'})"
            )
            if paper and "mixture" not in name and ours.mean() > paper[0] + 2 * np.hypot(stats.sem(ours), paper[1]):
                worse.append(f"{kind} on {name} at {size}")
    report.table("Percent of the best profit lost, with the paper's in brackets", ["Model", "Rows", *ESTIMATORS], rows)
    return [report.target(f"no estimator two standard errors worse than the paper's {worse or ''}", not worse)]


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
            found.append([_lost(market, truth[2], answer["price"], answer["quantity"]), *holds])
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


def speed(options: Namespace) -> list[bool]:
    def seconds(solve: Any, rows: int, repeats: int) -> float:
        times = []
        for seed in range(repeats):
            price, units = MARKETS["G1 normal"].draw(rows, np.random.default_rng(seed)).to_numpy().T
            start = time.perf_counter()
            solve(np.column_stack([price, price**2]), units, 0.85)
            times.append(time.perf_counter() - start)
        return float(np.median(times))

    small, medium, large = (seconds(superquantiles.solve, rows, 9) for rows in (1000, 10_000, 100_000))
    full = seconds(full_superquantile_program, 1000, 1)
    header = ["Full program, 1,000 rows", "sqr, 1,000", "sqr, 10,000", "sqr, 100,000"]
    report.table("Seconds for a superquantile regression at 0.85", header, [[full, small, medium, large]])
    return [
        report.target("sqr at least 100 times faster than the full program", full >= 100 * small),
        report.target("ten times the rows take at most 15 times as long", large <= 15 * medium),
    ]


def juice(options: Namespace) -> list[bool]:
    """Trained once on the first four fifths of the weeks. The series model is sent each week's sales as they come."""
    table = JUICE.read(options.data)
    cut = table["week"].quantile(0.8)
    history, later = table.filter(pl.col("week") <= cut), table.filter(pl.col("week") > cut).sort("week")
    third = np.searchsorted(np.quantile(later["price"], [1 / 3, 2 / 3]), later["price"])
    keys = ["store", "brand"]
    series = {"keys": keys, "frequency": "week", "horizon": 1, "missing": "unknown"}
    brands, coverages, met = [], [], []
    for kind, asked in {
        "table": {"categorical": ["store"]},
        "series": {"series": series, "features": ["feat", "deal"]},
    }.items():
        with TemporaryDirectory() as folder, Caller(folder) as api:
            migrate(api.context.database)
            api.learn(history, target="cartons", price="price", time="week", **AUTO, **asked)

            def ask(route: str, rows: pl.DataFrame, api: Caller = api, kind: str = kind, **terms: Any) -> pl.DataFrame:
                items = [
                    {"features": row} | ({"key": {key: row[key] for key in keys}} if kind == "series" else {})
                    for row in rows.to_dicts()
                ]
                return pl.DataFrame(ok(api.decide(route, items=items, **terms))["items"], infer_schema_length=None)

            for (brand,), rows in (
                later.unique(keys, keep="first", maintain_order=True)
                .sort("brand")
                .group_by("brand", maintain_order=True)
            ):
                elasticity = ask("price", rows, unit_cost=0.1, prices=[rows["price"].median()])["elasticity"]
                off, on = (ask("forecast", rows.with_columns(feat=feat))["mean"] for feat in (0, 1))
                brands.append([kind, brand, elasticity.median(), elasticity.max(), (on / off).min()])
            quantiles = []
            for _, rows in later.group_by("week", maintain_order=True):
                quantiles += ask("forecast", rows, levels=LEVELS)["quantiles"].to_list()
                ok(api.post("/v1/datasets/sales/rows", content=rows.write_csv()), 202)
        served = later["cartons"].to_numpy()[:, None] <= np.array(quantiles)
        coverage = np.array([served[third == number].mean(axis=0) for number in range(3)])
        # All stores share a brand's surprises in a week, so those are the independent draws.
        draw = later.select(pl.struct("brand", "week").rank("dense")).to_series().to_numpy()
        for number, name in enumerate(("cheapest", "middle", "dearest")):
            own, shares = third == number, coverage[number]
            errors = [np.linalg.norm(np.bincount(draw[own], misses)) / own.sum() for misses in (served[own] - shares).T]
            coverages.append(
                [kind, name, *(f"{share:.2f} ± {error:.2f}" for share, error in zip(shares, errors, strict=True))]
            )
        met.append(
            report.target(f"{kind}: coverage within 0.03 in each third", np.abs(coverage - LEVELS).max() <= 0.03)
        )
    report.table(
        "Orange juice", ["Model", "Brand", "Median elasticity", "Highest", "Least lift from advertising"], brands
    )
    report.table("Coverage on the last fifth of the weeks", ["Model", "Third of prices", *map(str, LEVELS)], coverages)
    return [
        *met,
        report.target(
            "elasticities are negative and advertising lifts", all(one[3] < 0 < one[4] - 1 for one in brands)
        ),
    ]


if __name__ == "__main__":
    command.run(__doc__, estimators, defaults, speed, juice)
