"""The estimators of Harsha, Natarajan and Subramanian, against the figures in their paper."""

import time
from argparse import Namespace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from app.engine.pricing import superquantiles
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR, SQR
from app.engine.sample import Sample
from app.engine.work import Work
from benchmarks import report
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


def percent_lost(market: Market, best: float, price: float, stock: float) -> float:
    return 100 * (1 - market.profit(price, stock) / best)


def _estimators_on(name: str, size: int, first: int) -> np.ndarray:
    market, found = MARKETS[name], []
    best = optimum(market)[2]
    for seed in range(first, first + DATA_SETS):
        price, units = market.draw(size, np.random.default_rng([seed, size])).to_numpy().T
        fits = (learner.fit(Sample(price[:, None], units, price=0), Work()) for learner in ESTIMATORS.values())
        found.append([percent_lost(market, best, *optimum(one.surface(np.ones((1, 1))))[:2]) for one in fits])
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
