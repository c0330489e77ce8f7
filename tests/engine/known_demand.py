"""Demand whose distribution is known, and the terms to buy it on."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.stats import qmc

from app.engine.inventory.purchasing import NO_SUPPLIER, Lines, Purchasing, Suppliers
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.simulation import simulate
from app.engine.inventory.supply import Supply
from app.engine.inventory.timeline import Timeline
from app.engine.lots import Lots
from app.engine.newsvendor.goals import Goals

PATHS = 499


@dataclass(frozen=True)
class KnownDemand:
    """Poisson with these means, as items × periods, or else exactly the means."""

    means: np.ndarray
    is_random: bool = True

    @property
    def horizon(self):
        return self.means.shape[1]

    @property
    def whole(self):
        return self.is_random | (self.means % 1 == 0).all(axis=1)

    def take(self, rows):
        return replace(self, means=self.means[rows])

    def paths(self, periods):
        means = self.means[:, :periods]
        amounts = np.array([_poisson(tuple(row)) for row in means]) if self.is_random else means[:, None].repeat(9, 1)
        return np.pad(amounts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    def mean_and_median(self):
        return self.means.cumsum(axis=1), self.means.cumsum(axis=1)

    def holding_factor(self, _lead_time, _review_period, cost_ratio):
        return np.ones(len(cost_ratio))


@cache
def _poisson(means):
    points = qmc.Sobol(len(means), seed=0).random(512)[:PATHS]
    return np.nan_to_num(stats.poisson.ppf((stats.rankdata(points, axis=0) - 0.5) / PATHS, means))


def known(means, horizon=8, *, is_random=True, year=52.0):
    """`means` has a value for each item, or a row."""
    means = np.asarray(means, dtype=float)
    means = means if means.ndim == 2 else means[:, None].repeat(horizon, axis=1)
    return PlannedDemand.of(KnownDemand(means, is_random), Timeline.by_period(means.shape[1], year))


def goals_of(items, level=np.nan, shortage=np.nan, holding=np.nan, fill_rate=np.nan):
    shortage, holding = np.broadcast_arrays(np.full(items, shortage, float), np.full(items, holding, float))
    level = np.fmax(np.fmax(level, fill_rate), shortage / (shortage + holding))
    return Goals(level, shortage, holding, np.full(items, fill_rate))


def units(items, pack=1.0, minimum=0.0, maximum=1e15):
    return Lots(*(np.full(items, value, float) for value in (pack, minimum, maximum)))


def purchasing(items, order_cost=0, price=1, breaks=(), rate=0.25, volume=0, weight=0, supplier=None, **terms):
    """`terms` are the suppliers', as `supplier_cost`, `min_value`, `max_volume` and `max_weight`."""
    if supplier is None:
        supplier = 0 if terms else NO_SUPPLIER
    tiers = [(0, price), *breaks]
    quantities, prices = (
        np.column_stack([np.full(items, one, float) for one in part]) for part in zip(*tiers, strict=True)
    )
    order_cost, rate, volume, weight = (np.full(items, one, float) for one in (order_cost, rate, volume, weight))
    lines = Lines(order_cost, quantities, prices, rate, volume, weight, np.full(items, supplier))
    defaults = {"supplier_cost": 0, "min_value": 0, "max_volume": np.inf, "max_weight": np.inf}
    return Purchasing(
        lines, Suppliers(*(np.full(np.max(supplier) + 1, one, float) for one in (defaults | terms).values()))
    )


def with_stock(on_hand, lead_time=0, review_period=1, *, lost=False):
    supply = Supply.steady(len(on_hand), lead_time, review_period, lost=lost)
    return replace(supply, on_hand=np.asarray(on_hand, dtype=float))


def replayed(demand, supply, parameters, actual):
    """The policy at every review, for demand that stays the same."""
    return simulate(lambda _, now: replenish(demand, now, parameters).quantity, supply, actual)


def long_run_cost(mean, order_cost, shortage, quantity_at):
    """Exactly, for Poisson demand, backorders, no lead time and a holding cost of 1. `quantity_at` takes positions."""
    positions = np.arange(-3 * mean - 30, 3 * mean + 120)
    quantity = quantity_at(positions).astype(int)
    demand = np.arange(3 * mean + 30)
    chances = stats.poisson.pmf(demand, mean)
    after = (positions + quantity)[:, None] - demand
    cost = order_cost * (quantity > 0) + np.maximum(after, -shortage * after) @ chances
    moves = np.zeros((len(positions), len(positions)))
    np.add.at(
        moves, (np.arange(len(positions))[:, None], np.clip(after - positions[0], 0, len(positions) - 1)), chances
    )
    lazy = (moves + np.eye(len(moves))) / 2
    return float(np.linalg.matrix_power(lazy, 1024)[0] @ cost)


def poisson_policy(mean, order_cost, shortage):
    def quantity_at(positions):
        items = len(positions)
        goals = goals_of(items, shortage=shortage, holding=1)
        parameters = PolicyParameters(goals, units(items), purchasing(items, order_cost))
        return replenish(known([mean] * items), with_stock(positions), parameters).quantity

    return quantity_at
