"""The estimators of Harsha, Natarajan and Subramanian, against the figures in their paper.

The paper defines its loss by the chosen price and stock, but its figures fit the loss by the price alone. So both are
measured, for our estimators and for the paper's own, and checked against asymptotic theory.
"""

import time
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from app.engine.pricing import mixed_quantiles, superquantiles
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR, SQR
from app.engine.pricing.price import Response, with_best_stock
from app.engine.sample import Sample
from app.engine.work import Work
from benchmarks import report
from tests.engine.markets import MARKETS, SHARES, Market, economics, full_superquantile_program, optimum

SIZES = (250, 500, 1500)
DATA_SETS = 50
PAPER_DATA_SETS = 200
COMPARED = [name for name in MARKETS if name != "G1 mixture"]
"""The paper's optimum for the mixture is wrong."""
PRICE_AND_STOCK, PRICE_ALONE = range(2)
# The paper's quadrature step. Over the range of prices, the critical ratio runs from 0.75 to 0.89.
STEP = 0.01
STATED_LEVELS = np.arange(0.75 + STEP / 2, 1, STEP)
STATED_SQR_LEVELS = np.array([0.75, 0.85, 0.87, 0.89])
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


def critical_ratio(price: float) -> float:
    return economics().critical_ratio(np.array([price])).item()


def both_losses(market: Market, best: float, surface: Any) -> tuple[float, float]:
    """The percentage lost by the chosen price and stock, and by that price with the stock that is truly best for it."""
    price, stock, _ = optimum(surface)
    best_stock = market.demand(price, np.quantile(market.errors, critical_ratio(price)))
    return percent_lost(market, best, price, stock), percent_lost(market, best, price, best_stock)


def powers(prices: Any, count: int) -> np.ndarray:
    """1, p, p², … along a new last axis."""
    return np.asarray(prices)[..., None] ** np.arange(count)


@dataclass(frozen=True)
class Polynomials:
    """A mean that is linear in price, with quadratic quantiles and superquantiles, each as levels × coefficients."""

    mean: np.ndarray
    quantiles: np.ndarray
    tail_levels: np.ndarray
    superquantiles: np.ndarray

    def at(self, prices: np.ndarray, levels: np.ndarray) -> Response:
        def interpolated(nodes: np.ndarray, lines: np.ndarray) -> np.ndarray:
            return sum(np.interp(levels, nodes, line) * prices**power for power, line in enumerate(lines.T))

        return Response(
            powers(prices, 2) @ self.mean,
            interpolated(STATED_LEVELS, self.quantiles),
            interpolated(self.tail_levels, self.superquantiles),
        )


def algorithm_2(price: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The paper's coefficients of the mean and of the standard deviation, or None if 50 rounds do not converge."""
    linear, quadratic = powers(price, 2), powers(price, 3)
    mean, spread = np.zeros(2), np.array([units.std(), 0, 0])
    for _ in range(50):
        previous = np.append(mean, spread)
        deviation = quadratic @ spread
        mean = np.linalg.lstsq(linear / deviation[:, None], units / deviation)[0]
        squares = (units - linear @ mean) ** 2
        # Fisher scoring of a gamma regression with a square-root link.
        for _ in range(25):
            deviation = quadratic @ spread
            step = np.linalg.lstsq(quadratic / deviation[:, None], (squares / deviation**2 - 1) / 2)[0]
            spread = spread + step
            if np.abs(step).max() < 1e-7:
                break
        if np.abs(np.append(mean, spread) - previous).max() < 1e-5:
            return mean, spread
    return None


def as_stated(price: np.ndarray, units: np.ndarray) -> list[Polynomials]:
    """The paper's own glr, sqr and mqr, with no shrinkage. Like the paper, it drops data on which glr fails."""
    fitted = algorithm_2(price, units)
    if fitted is None:
        return []
    mean, spread = fitted
    quadratic = powers(price, 3)
    residuals = np.sort((units - powers(price, 2) @ mean) / (quadratic @ spread))
    edges = STATED_LEVELS - STEP / 2
    glr_quantiles = np.append(mean, 0) + np.outer(np.quantile(residuals, STATED_LEVELS), spread)
    glr_tails = np.append(mean, 0) + np.outer(superquantiles.superquantiles(residuals, edges), spread)

    shares = np.full(len(STATED_LEVELS), STEP)
    quantiles, _ = mixed_quantiles.solve(quadratic, quadratic[:, :0], units, STATED_LEVELS, shares, 1e-4)
    mqr_tails = np.array([quantiles[first:].mean(axis=0) for first in range(len(edges))])
    sqr_lines = (superquantiles.solve(quadratic[:, 1:], units, level, exact=False) for level in STATED_SQR_LEVELS)
    sqr_tails = np.array([np.append(*line) for line in sqr_lines])
    return [
        Polynomials(mean, glr_quantiles, edges, glr_tails),
        Polynomials(mean, quantiles, STATED_SQR_LEVELS, sqr_tails),
        Polynomials(mean, quantiles, edges, mqr_tails),
    ]


def by_default(price: np.ndarray, units: np.ndarray) -> list[Any]:
    sample = Sample(price[:, None], units, price=0)
    return [learner.fit(sample, Work()).surface(np.ones((1, 1))) for learner in ESTIMATORS.values()]


def _losses(fit: Any, name: str, size: int, seeds: range) -> np.ndarray:
    """As (price and stock, price alone) × estimators × data sets."""
    market, found = MARKETS[name], []
    # Means of blocks of errors give the same profit, forty times as fast.
    coarse = replace(market, error=lambda _: market.errors.reshape(-1, 40).mean(axis=1))
    best = optimum(market)[2]
    for seed in seeds:
        price, units = market.draw(size, np.random.default_rng([seed, size])).to_numpy().T
        if surfaces := fit(price, units):
            found.append([both_losses(coarse, best, surface) for surface in surfaces])
    return np.array(found).T


def asymptotic_losses(market: Market, size: int, *, normal_likelihood: bool) -> tuple[float, float]:
    """The two expected losses on a G1 market to order 1 / size, from influence functions and with no simulation.

    The mean is weighted least squares with the true weights. The quantile and the superquantile are those of mqr, or
    with `normal_likelihood` those of maximum likelihood, which on normal errors attains the Cramér-Rao bound.
    """
    price, _, best = optimum(market)
    costs, level, errors = economics(), critical_ratio(price), market.errors
    overage = costs.overage.item()
    stakes = overage / (1 - level)
    low, standard_quantile, high = np.interp(level + np.array([-1e-3, 0, 1e-3]), SHARES, errors)
    sparsity = (high - low) / 2e-3
    excess = np.maximum(errors - standard_quantile, 0) / (1 - level)
    prices = np.linspace(1.5, 4, 1001)
    scales = market.above(prices)

    def influence(terms: int, weights: np.ndarray, score: int) -> np.ndarray:
        """Of a row on a regression's value and slope at the best price, as 2 × the row's price × scores."""
        inputs = powers(prices - price, terms)
        gram = inputs.T * weights @ inputs / len(prices)
        return np.linalg.solve(gram, inputs.T * weights * scales)[:2, :, None] * np.eye(3)[score]

    mean = influence(2, scales**-2, 0)
    if normal_likelihood:
        scores = [errors, errors**2 / 2, 0 * errors]
        spread = influence(3, scales**-2, 1)
        quantile = mean + standard_quantile * spread
        tail = mean + (standard_quantile + excess.mean()) * spread
    else:
        scores = [errors, sparsity * (errors > standard_quantile), excess]
        quantile = influence(3, 1 / scales, 1)
        tail = influence(3, 1 / scales, 2)

    def variance(effect: np.ndarray) -> float:
        return np.einsum("pi,ij,pj", effect, np.cov(scores), effect) / len(prices) / size

    # The error in the slope of (p − s)·mean − (c − s)·superquantile, whose level moves with the price too.
    tail_slope = tail[1] + (tail[0] - quantile[0]) / stakes
    profit_slope = mean[0] + (price - costs.salvage.item()) * mean[1] - overage * tail_slope
    nearby = with_best_stock(market, costs, price + np.array([[[-0.05, 0, 0.05]]])).profit.ravel()
    curvature = -np.diff(nearby, 2).item() / 0.05**2
    by_price = variance(profit_slope) / curvature / 2
    by_stock = variance(quantile[0]) * stakes / (sparsity * market.above(price)) / 2
    return 100 * (by_price + by_stock) / best, 100 * by_price / best


def _is_worse(ours: np.ndarray, paper: tuple[float, float] | None) -> bool:
    return paper is not None and ours.mean() > paper[0] + 2 * np.hypot(stats.sem(ours), paper[1])


def _compare(title: str, losses: dict[tuple[str, int], np.ndarray], measure: int) -> set[tuple[str, str, int]]:
    """Prints a table, and returns its bold cells: those two standard errors worse than the paper's."""
    rows, worse = [], set()
    for (name, size), found in losses.items():
        rows.append([name, f"{size:,}"])
        for kind, ours, paper in zip(ESTIMATORS, found[measure], PAPER[name][SIZES.index(size)], strict=True):
            cell = f"{ours.mean():.3f} ± {stats.sem(ours):.3f} ({'illegible' if paper is None else f'{paper[0]:.3f}'})"
            if name in COMPARED and _is_worse(ours, paper):
                worse.add((kind, name, size))
                cell = f"**{cell}**"
            rows[-1].append(cell)
    report.table(f"{title}, with the paper's in brackets", ["Model", "Rows", *ESTIMATORS], rows)
    return worse


def estimators(options: Namespace) -> list[bool]:
    def simulate(fit: Any, cells: list[tuple[str, int]], data_sets: int) -> dict[tuple[str, int], np.ndarray]:
        seeds = range(options.first, options.first + data_sets)
        return dict(zip(cells, Parallel(-1)(delayed(_losses)(fit, *cell, seeds) for cell in cells), strict=True))

    ours = simulate(by_default, [(name, size) for name in MARKETS for size in SIZES], DATA_SETS)
    _compare("Percent of the best profit lost by price and stock", ours, PRICE_AND_STOCK)
    worse = _compare("Percent lost by the price alone", ours, PRICE_ALONE)

    size = SIZES[-1]
    stated = simulate(as_stated, [(name, size) for name in COMPARED], PAPER_DATA_SETS)
    _compare("The paper's own methods: percent lost by price and stock", stated, PRICE_AND_STOCK)
    _compare("The paper's own methods: percent lost by the price alone", stated, PRICE_ALONE)

    bound = asymptotic_losses(MARKETS["G1 normal"], size, normal_likelihood=True)
    rows = [["G1 normal", "Cramér-Rao bound", *bound, PAPER["G1 normal"][-1][0][0]]]
    for name in COMPARED:
        if name.startswith("G1"):
            limit = asymptotic_losses(MARKETS[name], size, normal_likelihood=False)
            rows.append([name, "mqr", *limit, PAPER[name][-1][2][0]])
    header = ["Model", "Estimator", "Price and stock", "Price alone", "Paper"]
    report.table(f"Asymptotic percent lost at {size:,} rows", header, rows)

    claim = "by price alone, no estimator is two standard errors worse than the paper's"
    return [report.target(f"{claim} {sorted(worse) or ''}", not worse)]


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
