"""Intervals and profit in simulated chains, against one elasticity for all products and one for each."""

from argparse import Namespace
from dataclasses import replace
from itertools import product as combinations
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from joblib import Parallel, delayed

from app.storage.migrate import migrate
from benchmarks import report
from tests.caller import Caller
from tests.engine.chains import Chain, chain_prices, train_on_chain

WEEKS = 80
SIZES = ((6, 8, 60), (30, 8, 12), (200, 4, 3))
"""Products, stores, and how many such chains."""
EVEN_RANGE = (-1.7, -3.9)
EVEN_SIZES = ((3, 30, 150), (3, 120, 100), (6, 52, 100), (12, 80, 60), (30, 30, 60), (30, 120, 40))
"""Products, weeks, and how many such chains."""


def _peer_elasticities(history: pl.DataFrame) -> tuple[float, np.ndarray]:
    """By least squares on the logs, with an intercept for each item and each product's own effect of promotions."""
    products, squares = [], []
    for own in history.partition_by("sku"):
        others = np.column_stack([own["store"].to_dummies(), own["promo"]]).astype(float)
        logs = np.log(own["price", "units"].to_numpy())
        log_price, log_units = (logs - others @ np.linalg.lstsq(others, logs)[0]).T
        products.append(log_price @ log_units)
        squares.append(log_price @ log_price)
    return sum(products) / sum(squares), np.divide(products, squares)


def _one_chain(kind: str, products: int, stores: int, seed: int, even_for_weeks: int = 0) -> np.ndarray:
    """For each product: whether the three intervals hold, and the percentage of profit that four ways lose."""
    random = np.random.default_rng([seed, products])
    chain = Chain.draw(products, stores, random)
    if even_for_weeks:
        chain = replace(chain, elasticity=np.linspace(*EVEN_RANGE, products))
    history = chain.history(even_for_weeks or WEEKS, random)
    with TemporaryDirectory() as folder, Caller(folder) as api:
        migrate(api.context.database)
        train_on_chain(api, history, kind)
        answers = chain_prices(api, chain, history, kind)
    common, own = _peer_elasticities(history)
    rows = []
    for number, answer in enumerate(answers):
        truth = chain.optimum(number)
        intervals = answer["confidence_intervals"].values()
        # The truth is found on a grid, and may be at the end of the range.
        holds = [
            one["lower"] <= true * 1.0003 and true <= one["upper"] * 1.0003
            for one, true in zip(intervals, truth, strict=True)
        ]
        decisions = [(answer["price"], answer["quantity"])]
        decisions += [chain.optimum(number, one)[:2] for one in (answer["elasticity"], common, own[number])]
        rows.append([*holds, *(100 * (1 - chain.profit(number, *one) / truth[2]) for one in decisions)])
    return np.array(rows)


def chains(options: Namespace) -> list[bool]:
    """The peers estimate only the elasticity: they are told each item's true level and noise."""
    rows, met = [], []
    for kind, (products, stores, count) in combinations(("table", "series"), SIZES):
        seeds = range(options.first, options.first + count)
        found = np.vstack(Parallel(-1)(delayed(_one_chain)(kind, products, stores, seed) for seed in seeds))
        *holds, served, partial, full, none = found.mean(axis=0)
        rows.append([kind, products, count, *holds, served, partial, full, none])
        name = f"{kind}, {products} products"
        met.append(
            report.target(f"{name}: each interval holds in 85 to 95%", all(0.85 <= one <= 0.95 for one in holds))
        )
        met.append(report.target(f"{name}: loses less than full pooling and none", served < min(full, none)))
    header = ["Model", "Products", "Chains", "Price held", "Stock held", "Profit held", "Percent lost"]
    report.table("Simulated chains", [*header, "By its elasticity alone", "Full pooling", "No pooling"], rows)
    return met


def even_chains(options: Namespace) -> list[bool]:
    """Each product keeps its elasticity from chain to chain, so that its own coverage can be told."""
    rows, met = [], []
    for products, weeks, count in EVEN_SIZES:
        seeds = range(options.first, options.first + count)
        found = np.array(Parallel(-1)(delayed(_one_chain)("table", products, 4, seed, weeks) for seed in seeds))
        price, stock, profit, lost = found.mean(axis=(0, 1))[:4]
        worst = found[:, :, 0].mean(axis=0).min()
        rows.append([products, weeks, count, price, worst, stock, profit, lost])
        name = f"{products} products, {weeks} weeks: the price's interval holds"
        met.append(report.target(f"{name} in 86 to 94%", 0.86 <= price <= 0.94))
        met.append(report.target(f"{name} in 80% for each product", worst >= 0.8))
    header = ["Products", "Weeks", "Chains", "Price held", "For the worst product", "Stock held", "Profit held"]
    report.table("Evenly spread elasticities", [*header, "Percent lost"], rows)
    return met
