"""Textbook problems, each as the policy's cost over the known optimum's, less 1."""

from dataclasses import replace
from itertools import product

import numpy as np

from app.engine.inventory.blocks import by_blocks
from app.engine.inventory.policies.policy import LinePolicy, replenish
from app.engine.inventory.simulation import simulate
from app.engine.records import scattered
from tests.engine.known_demand import known, long_run_cost, poisson_policy, problem_of, replayed

ZHENG_AND_FEDERGRUEN = {10: 35.022, 20: 49.173, 40: 64.512, 65: 78.518}
"""By the Poisson mean, at a holding cost of 1, a backorder cost of 9 and an order cost of 64."""
JOINT_DEMAND = np.array([86_000, 12_500, 1_400, 3_000])


def min_max(mean):
    return long_run_cost(mean, 64, 9, poisson_policy(mean, 64, 9)) / ZHENG_AND_FEDERGRUEN[mean] - 1


def wagner_whitin():
    """Also gives the orders."""
    demand = np.array([90.0, 120, 80, 70])
    problem = problem_of(known([demand], is_random=False), shortage=1000, holding=2, order_cost=500)

    def policy(period, stock):
        ahead = known([np.pad(demand[period:], (0, 4 + period))], is_random=False)
        return replenish(replace(problem, demand=ahead, stock=stock)).today

    run = simulate(policy, problem.schedule, problem.stock, demand[None])
    return (500 * (run.ordered > 0) + 2 * run.leftover + 1000 * run.shortage).sum() / 1380 - 1, run.ordered[0]


def price_breaks():
    """1,000 a year, an order cost of 200, a rate of 0.2, and prices of 500, 475 and 450 from 0, 200 and 500."""
    terms = {"order_cost": 200, "price": 500, "breaks": [(200, 475), (500, 450)], "rate": 0.2}
    problem = problem_of(known([20], is_random=False, year=50), level=0.95, **terms)
    quantity = replenish(problem).today
    price = problem.purchasing.price_of(quantity)
    return (1000 * price + 200 * 1000 / quantity + 0.2 * price * quantity / 2).item() / 472_900 - 1, quantity.item()


def joint(weeks=156, **goal):
    """Silver, Pyke and Peterson: 40 an order, 15 a line, and 0.24 a year to hold. Stock is held until it is sold."""
    weekly = JOINT_DEMAND / 52
    goal = goal or {"shortage": 10, "holding": 0.24 / 52}
    problem = problem_of(known(weekly, is_random=False), pack=0, order_cost=15, rate=0.24, supplier_cost=40, **goal)
    run = replayed(problem, weekly[:, None].repeat(weeks, 1))
    is_ordered = run.ordered > 0
    holding = 0.24 / 52 * (run.leftover + run.demand / 2).sum()
    cost = 40 * is_ordered.any(axis=0).sum() + 15 * is_ordered.sum() + holding + 10 * run.unserved.sum()
    return cost * 52 / weeks / 2067.65 - 1


def overtaking(chances, mean=10, *, lost=False, items=100, periods=300):
    """Against the best base stock on the same demand and lead times, at costs of 9 and 1."""
    span = len(chances) + 1
    problem = problem_of(known([mean] * items, span), lead_time=chances, lost=lost, shortage=9, holding=1)
    actual = np.random.default_rng(1).poisson(mean, (items, periods)).astype(float)

    def cost(run):
        return (9 * run.shortage + run.leftover)[:, 3 * span :].mean()

    def at_base_stock(level):
        return simulate(
            lambda _, now: np.maximum(level - now.inventory_position, 0), problem.schedule, problem.stock, actual
        )

    levels = np.arange(int(mean * problem.schedule.mean_lead_time[0]), mean * (span + 2), max(mean // 10, 1))
    return cost(replayed(problem, actual)) / min(cost(at_base_stock(level)) for level in levels) - 1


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
    terms = {"price": price, "volume": volume, "weight": weight, "pack": pack, **limits}
    goal = {"shortage": price * random.uniform(0.3, 2, 3), "holding": 0.1 * price}
    problem = problem_of(known(means), on_hand=random.integers(0, 8, 3), budget=budget, **goal, **terms)

    rows, policies = by_blocks(problem, LinePolicy.of)
    unconstrained = scattered([policy.orders() for policy in policies], rows).quantity
    orders = np.array([replenish(problem).today, *product(*(range(0, 61, size) for size in pack))])
    costs = scattered([policy.costs for policy in policies], rows).at(orders.T).sum(axis=0)
    loads = orders @ np.column_stack([-price, volume, weight, price])
    is_allowed = (
        loads <= np.array([-limits["min_value"], limits["max_volume"], limits["max_weight"], budget]) + 1e-6
    ).all(1)
    costs[~is_allowed & orders.any(axis=1)] = np.inf
    return costs[0] / costs.min() - 1, bool((orders[0] != unconstrained).any())
