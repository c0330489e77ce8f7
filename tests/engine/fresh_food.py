"""Instances with a shelf life whose optimum is known, and the exact long-run cost of a policy on them."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.stats import qmc

from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.shelf import Shelf
from app.engine.inventory.timeline import Timeline
from tests.engine.known_demand import PATHS, KnownDemand, problem_of

UNITS = np.arange(32)
HORIZON = 14
GAMMA = np.diff(stats.gamma.cdf(np.append(0, UNITS + 0.5), 4))


def poisson(*means):
    return [stats.poisson.pmf(UNITS, mean) for mean in means]


@dataclass(frozen=True)
class Instance:
    name: str
    chances: list
    """Of each demand, for each day of a cycle."""
    life: int
    lead_time: int
    newest_first: bool
    shortage: float
    waste: float
    holding: float
    optimum: float
    """As published: a cost with the price of mean demand, or a profit where it is negative."""
    unit_cost: float
    """Less the price, for a profit."""

    def gap(self, cost):
        published = cost + self.unit_cost * np.mean([day @ UNITS for day in self.chances])
        return (published - self.optimum) / abs(self.optimum)


DE_MOOR = {
    False: (14.954, 14.996, 14.617, 14.733, 14.588),
    True: (15.921, 15.921, 15.290, 15.520, 14.976),
}
INSTANCES = [
    *(
        Instance("Hendrix et al.", poisson(5), life, 1, False, 0.5, 0.5, 1e-6, -profit, -0.5)
        for life, profit in ((2, 2.2151), (3, 2.3985), (4, 2.4666))
    ),
    *(
        Instance("De Moor et al.", [GAMMA], life, lead_time, newest_first, 2, 10, 1, cost, 3)
        for newest_first, costs in DE_MOOR.items()
        for (life, lead_time), cost in zip(((2, 1), (2, 2), (3, 1), (3, 2), (4, 1)), costs, strict=True)
    ),
    *(
        Instance("A grocer", poisson(3, 3, 3, 4, 6, 7, 2), 2, 1, newest_first, 4, 1, 0.05, cost, 1)
        for newest_first, cost in ((False, 5.224), (True, 6.096))
    ),
]


@dataclass(frozen=True)
class DrawnDemand(KnownDemand):
    drawn: np.ndarray = None

    def paths(self, periods):
        return np.tile(self.drawn[:, : periods + 1], (len(self.means), 1, 1))


@cache
def _levels():
    return (stats.rankdata(qmc.Sobol(HORIZON, seed=0).random(512)[:PATHS], axis=0) - 0.5) / PATHS


def with_shelf(problem, life, expiring=(), newest_first=0.0, waste=1.0):
    """`expiring` is the stock on hand, by its last step."""
    items = len(problem)
    expiring = np.asarray(expiring, float) * np.ones((items, 1))
    shelf = Shelf(np.full(items, life), np.full(items, newest_first, float), np.full(items, waste, float), expiring)
    on_hand = expiring.sum(axis=1) if expiring.size else problem.stock.on_hand
    return replace(problem, stock=replace(problem.stock, on_hand=on_hand, shelf=shelf))


def with_true_demand(instance):
    """A policy: from the day of the cycle and states × (stock by its last day, then open orders) to quantities."""

    def policy(day, states):
        ahead = [instance.chances[(day + step) % len(instance.chances)] for step in range(HORIZON)]
        amounts = [np.searchsorted(one.cumsum(), levels) for one, levels in zip(ahead, _levels().T, strict=True)]
        means = np.tile([one @ UNITS for one in ahead], (len(states), 1))
        drawn = np.pad(np.cumsum(amounts, axis=0, dtype=float).T, ((0, 0), (1, 0)))
        demand = PlannedDemand.of(DrawnDemand(means, drawn=drawn), Timeline.by_period(HORIZON, 365.25))
        costs = {"shortage": instance.shortage, "holding": instance.holding}
        problem = problem_of(
            demand, pipeline=states[:, instance.life - 1 :], lead_time=instance.lead_time, lost=True, **costs
        )
        on_hand = states[:, : instance.life - 1]
        return replenish(with_shelf(problem, instance.life, on_hand, instance.newest_first, instance.waste)).today

    return policy


def long_run_cost(instance, policy):
    """By following the chance of every state from an empty shelf, with arithmetic of its own."""
    life, cycle = instance.life, len(instance.chances)
    chances, moves, costs = {(0,) * (life + instance.lead_time - 1): 1.0}, {}, []
    for day in np.arange(63) % cycle:
        if new := [state for state in chances if (day, state) not in moves]:
            for state, quantity in zip(new, policy(day, np.array(new)), strict=True):
                moves[day, state] = _move(instance, instance.chances[day], (*state, int(quantity)))
        costs.append(sum(chance * moves[day, state][0] for state, chance in chances.items()))
        following = defaultdict(float)
        for state, chance in chances.items():
            for after, step_chance in moves[day, state][1].items():
                following[after] += chance * step_chance
        chances = {state: chance for state, chance in following.items() if chance > 1e-6}
        chances = {state: chance / total for total in [sum(chances.values())] for state, chance in chances.items()}
    return float(np.mean(costs[-42:]))


def _move(instance, chances, stock):
    cost, following = 0.0, defaultdict(float)
    for demand, chance in enumerate(chances.tolist()):
        left = list(stock)
        for age in sorted(range(instance.life), reverse=instance.newest_first):
            left[age], demand = max(left[age] - demand, 0), max(demand - left[age], 0)
        held = sum(left[1 : instance.life])
        cost += chance * (instance.shortage * demand + instance.waste * left[0] + instance.holding * held)
        following[tuple(left[1:])] += chance
    return cost, following
