"""Demand whose distribution is known, and the terms to buy it on."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.stats import qmc

from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.problem import Problem
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.simulation import simulate
from app.engine.inventory.stock import Stock
from app.engine.inventory.timeline import Timeline
from app.engine.terms.goals import GoalKind, Goals
from app.engine.terms.lots import Lots
from app.engine.terms.purchasing import NO_SUPPLIER, Purchasing, Suppliers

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
        means = self.means
        amounts = np.array([_poisson(tuple(row)) for row in means]) if self.is_random else means[:, None].repeat(9, 1)
        return np.pad(amounts[:, :, :periods].cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    def sale_sizes(self):
        return None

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


def goals_of(items, level=None, shortage=None, holding=None, fill_rate=None):
    if shortage is not None:
        return Goals.of_costs(np.full(items, shortage, float), np.full(items, holding, float))
    if fill_rate is not None:
        return Goals.of_levels(GoalKind.FILL_RATE, np.full(items, fill_rate))
    return Goals.of_levels(GoalKind.SERVICE_LEVEL, np.full(items, level))


def purchasing(
    items,
    *,
    pack=1,
    minimum=0,
    maximum=1e15,
    order_cost=0,
    price=1,
    breaks=(),
    rate=0.25,
    volume=0,
    weight=0,
    supplier=None,
    **terms,
):
    """`terms` are the suppliers', as `supplier_cost`, `min_value`, `max_volume` and `max_weight`."""

    def by_item(*values):
        return (np.full(items, one, float) for one in values)

    number = np.full(items, (0 if terms else NO_SUPPLIER) if supplier is None else supplier)
    unset = {"supplier_cost": 0, "min_value": 0, "max_volume": np.inf, "max_weight": np.inf}
    own = (np.append(np.full(number.max() + 1, terms.pop(name, none)), none)[number] for name, none in unset.items())
    suppliers = Suppliers(number, *by_item(*own))
    assert not terms
    quantities, prices = (np.column_stack(list(by_item(*part))) for part in zip((0, price), *breaks, strict=True))
    lots = Lots(*by_item(pack, minimum, maximum))
    terms = (*by_item(order_cost), quantities, prices, *by_item(rate, volume, weight))
    return Purchasing(
        lots, *terms, suppliers, np.arange(items), *np.zeros((2, items), dtype=bool), np.full(items, np.inf)
    )


def problem_of(demand, *, on_hand=0, pipeline=(), lead_time=0, review_period=1, lost=False, budget=None, **terms):
    """`lead_time` is a number or its probabilities. `terms` are those of `goals_of` and of `purchasing`."""
    items = len(demand.whole)
    goal = {name: terms.pop(name, None) for name in ("level", "shortage", "holding", "fill_rate")}
    chances = np.eye(lead_time + 1)[lead_time] if isinstance(lead_time, int) else np.asarray(lead_time, float)
    schedule = replace(Schedule.fixed(items, 0, review_period), lead_time=chances * np.ones((items, 1)))
    stock = Stock(np.full(items, on_hand, float), np.asarray(pipeline) * np.ones((items, 1)), np.full(items, lost))
    return Problem(demand, schedule, stock, goals_of(items, **goal), purchasing(items, **terms), budget)


def ordered(demand, **terms):
    return replenish(problem_of(demand, **terms)).today


def replayed(problem, actual):
    """The policy at every review, for demand that stays the same."""
    return simulate(
        lambda _, now: replenish(replace(problem, stock=now)).today, problem.schedule, problem.stock, actual
    )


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
        demand = known([mean] * len(positions))
        return ordered(demand, on_hand=positions, order_cost=order_cost, shortage=shortage, holding=1)

    return quantity_at
