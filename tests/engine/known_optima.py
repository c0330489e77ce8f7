"""Textbook problems, each as the policy's cost over the known optimum's, less 1."""

from dataclasses import replace
from itertools import product

import numpy as np

from app.engine.inventory.cycle_plans import plan_cycles
from app.engine.inventory.policies.line_costs import LineCosts
from app.engine.inventory.policies.purchases import Purchases, Rhythm
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.simulation import simulate
from app.engine.knapsack.budget import Budget
from tests.engine.known_demand import (
    goals_of,
    known,
    long_run_cost,
    poisson_policy,
    purchasing,
    replayed,
    units,
    with_stock,
)

ZHENG_AND_FEDERGRUEN = {10: 35.022, 20: 49.173, 40: 64.512, 65: 78.518}
"""By the Poisson mean, at a holding cost of 1, a backorder cost of 9 and an order cost of 64."""
JOINT_DEMAND = np.array([86_000, 12_500, 1_400, 3_000])


def min_max(mean):
    return long_run_cost(mean, 64, 9, poisson_policy(mean, 64, 9)) / ZHENG_AND_FEDERGRUEN[mean] - 1


def wagner_whitin():
    """Also gives the orders."""
    demand = np.array([90.0, 120, 80, 70])
    parameters = PolicyParameters(goals_of(1, shortage=1000, holding=2), units(1), purchasing(1, 500))

    def policy(period, supply):
        return replenish(
            known([np.pad(demand[period:], (0, 4 + period))], is_random=False), supply, parameters
        ).quantity

    run = simulate(policy, with_stock([0]), demand[None])
    return (500 * (run.ordered > 0) + 2 * run.leftover + 1000 * run.shortage).sum() / 1380 - 1, run.ordered[0]


def price_breaks():
    """1,000 a year, an order cost of 200, a rate of 0.2, and prices of 500, 475 and 450 from 0, 200 and 500."""
    terms = purchasing(1, 200, 500, [(200, 475), (500, 450)], rate=0.2)
    parameters = PolicyParameters(goals_of(1, level=0.95), units(1), terms)
    quantity = replenish(known([20], is_random=False, year=50), with_stock([0]), parameters).quantity
    price = terms.lines.price_of(quantity)
    return (1000 * price + 200 * 1000 / quantity + 0.2 * price * quantity / 2).item() / 472_900 - 1, quantity.item()


def joint(weeks=156, **goal):
    """Silver, Pyke and Peterson: 40 an order, 15 a line, and 0.24 a year to hold. Stock is held until it is sold."""
    weekly = JOINT_DEMAND / 52
    goals = goals_of(4, **goal or {"shortage": 10, "holding": 0.24 / 52})
    parameters = PolicyParameters(goals, units(4, pack=0), purchasing(4, 15, rate=0.24, supplier_cost=40))
    run = replayed(known(weekly, is_random=False), with_stock([0] * 4), parameters, weekly[:, None].repeat(weeks, 1))
    is_ordered = run.ordered > 0
    holding = 0.24 / 52 * (run.leftover + run.demand / 2).sum()
    cost = 40 * is_ordered.any(axis=0).sum() + 15 * is_ordered.sum() + holding + 10 * run.unserved.sum()
    return cost * 52 / weeks / 2067.65 - 1


def overtaking(chances, mean=10, *, lost=False, review_period=1, items=100, periods=300, demand=None):
    """Against the best base stock on the same demand and lead times, at costs of 9 and 1."""
    supply = replace(with_stock([0] * items, 0, review_period, lost=lost), lead_time=np.tile(chances, (items, 1)))
    actual = np.random.default_rng(1).poisson(mean, (items, periods)).astype(float)
    span = len(chances) + review_period

    def cost(run):
        return (9 * run.shortage + run.leftover)[:, 3 * span :].mean()

    levels = np.arange(int(mean * supply.mean_lead_time[0]), mean * (span + 2), max(mean // 10, 1))
    best = min(
        cost(simulate(lambda _, now, s=s: np.maximum(s - now.inventory_position, 0), supply, actual)) for s in levels
    )
    parameters = PolicyParameters(goals_of(items, shortage=9, holding=1), units(items))
    return cost(replayed(demand or known([mean] * items, span), supply, parameters, actual)) / best - 1


def supplier_limits(seed):
    """Three lines in packs under random limits, against trying every order at the same costs of each quantity.

    Also tells whether a limit changed the order.
    """
    random = np.random.default_rng(seed)
    means, price, pack = random.uniform(3, 15, 3).round(), random.uniform(1, 9, 3), random.choice([1, 2, 6], 3)
    volume, weight = random.uniform(0.1, 2, (2, 3))
    limits = {
        "min_value": random.choice([0, random.uniform(1, 2)]) * (means @ price),
        "max_volume": random.choice([np.inf, random.uniform(0.6, 2)]) * (means @ volume),
        "max_weight": random.choice([np.inf, random.uniform(0.6, 2)]) * (means @ weight),
    }
    budget = random.choice([np.inf, np.inf, random.uniform(0.7, 2)]) * (means @ price)
    terms = purchasing(3, price=price, volume=volume, weight=weight, **limits)
    goals, lots = goals_of(3, shortage=price * random.uniform(0.3, 2, 3), holding=0.1 * price), units(3, pack)
    demand, supply = known(means), with_stock(random.integers(0, 8, 3))
    parameters = PolicyParameters(goals, lots, terms, Budget(budget, price) if np.isfinite(budget) else None)
    quantities = replenish(demand, supply, parameters).quantities

    rhythm = Rhythm.of(demand, supply, goals, lots, terms)
    purchases = Purchases(demand, supply, goals, lots, terms, rhythm, plan_cycles(demand, supply, goals, None), budget)
    orders = np.array([quantities.final, *product(*(range(0, 61, size) for size in pack))])
    costs = LineCosts(purchases.cost_to_go, terms.lines, price).at(orders.T).sum(axis=0)
    loads = orders @ np.column_stack([-price, volume, weight, price])
    is_allowed = (
        loads <= np.array([-limits["min_value"], limits["max_volume"], limits["max_weight"], budget]) + 1e-6
    ).all(1)
    costs[~is_allowed & orders.any(axis=1)] = np.inf
    return costs[0] / costs.min() - 1, bool((quantities.final != quantities.wished).any())
