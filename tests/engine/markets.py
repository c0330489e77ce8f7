"""The demand models of Harsha, Natarajan and Subramanian, whose best price and stock are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse, stats
from scipy.optimize import linprog

from app.engine.pricing.price import SCAN, Economics, Response, best
from app.engine.pricing.superquantiles import superquantiles

SHARES = (np.arange(400_000) + 0.5) / 400_000


def economics(emergency_cost=np.nan):
    return Economics(*(np.array([cost]) for cost in (1, 0.5, 1 if np.isnan(emergency_cost) else 0, emergency_cost)))


def optimum(surface, costs=None):
    found = best(surface, costs or economics(), np.linspace(1.5, 4, SCAN)[None], np.array([True]))
    return found.price.item(), found.stock.item(), found.profit.item()


@dataclass(frozen=True)
class Market:
    """Demand is level(p) + below(p)·min(error, 0) + above(p)·max(error, 0)."""

    error: Callable
    level: Callable = lambda price: 200 - 35 * price
    below: Callable = lambda price: 36 - 12 * price + 2.1 * price**2
    above: Callable = below

    def demand(self, price, errors):
        return self.level(price) + self.below(price) * np.minimum(errors, 0) + self.above(price) * np.maximum(errors, 0)

    @cached_property
    def errors(self):
        return self.error(SHARES)

    def draw(self, rows, random):
        price = random.uniform(1.5, 4, rows)
        return pl.DataFrame({"price": price, "units": self.demand(price, random.choice(self.errors, rows))})

    def at(self, prices, levels):
        def tail(levels):
            down, up = (superquantiles(side(self.errors, 0), levels) for side in (np.minimum, np.maximum))
            return self.level(prices) + self.below(prices) * down + self.above(prices) * up

        return Response(tail(0 * levels), self.demand(prices, np.interp(levels, SHARES, self.errors)), tail(levels))

    def profit(self, price, stock):
        demand = self.demand(price, self.errors)
        short, left = np.maximum(demand - stock, 0).mean(), np.maximum(stock - demand, 0).mean()
        return economics().profit(price, demand.mean(), short, left).item()


def _mixture(shares):
    grid = np.linspace(-9, 9, 20_001)
    return np.interp(shares, (stats.norm.cdf(grid, -2) + stats.norm.cdf(grid, 2)) / 2, grid)


MARKETS = {
    "G1 normal": Market(stats.norm.ppf),
    "G1 gamma": Market(lambda shares: stats.gamma.ppf(shares, 2) - 2),
    "G1 lognormal": Market(lambda shares: stats.lognorm.ppf(shares, 1) - np.exp(0.5)),
    "G1 t(3)": Market(lambda shares: stats.t.ppf(shares, 3)),
    "G1 mixture": Market(_mixture),
    "G2": Market(stats.norm.ppf, lambda p: 215 - 37 * p - 1.1968 * p**2, lambda p: 36 - 4 * p, lambda p: 3 * p**2),
}


def full_superquantile_program(x, y, level):
    """The paper's linear program (3.22) to (3.25), as it stands. It gives the least deviation and the weights."""
    rows, width = x.shape
    kappa = np.append(level, np.arange(np.ceil(rows * level), rows) / rows)
    steps, tail = len(kappa) - 1, 1 - level
    cost = [
        x.mean(axis=0),
        np.diff(kappa) / tail,
        np.repeat(-np.diff(np.log(1 - kappa)), rows) / rows / tail,
        [1 / rows / tail],
    ]
    ones = np.ones((rows, 1))
    each_step = [
        sparse.kron(sparse.coo_array(np.ones((steps, 1))), x),
        sparse.kron(sparse.eye(steps), ones),
        sparse.eye(steps * rows),
        None,
    ]
    constraints = -sparse.block_array([each_step, [sparse.csr_array(x), None, None, sparse.csr_array(ones)]])
    bounds = [(None, None)] * (width + steps) + [(0, None)] * (steps * rows) + [(None, None)]
    found = linprog(np.concatenate(cost), constraints, -np.tile(y, steps + 1), bounds=bounds, method="highs-ipm")
    return found.fun - y.mean(), found.x[:width]
