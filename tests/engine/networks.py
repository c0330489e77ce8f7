"""Networks whose optimum or best cost is known. Each is simulated as many copies side by side."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.stats import qmc

from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.network import Links, Network
from app.engine.inventory.policies.network.echelons import Echelons
from app.engine.inventory.simulation import simulate
from tests.engine.known_demand import PATHS, KnownDemand, goals_of, problem_of

HORIZON = 12
SETTLING = 20
NOTHING = stats.randint(0, 1)
POISSON = [stats.poisson(3)] * 3
UNLIKE = [stats.norm(1, 5), stats.norm(5, 1), stats.poisson(0.5)]


def network_of(items, links, holding=np.nan, sells=(), unstocked=(), correlation=0.0):
    """`links` are (receiver, source) or (receiver, source, quantity). Those in `sells` also sell."""
    rows = [(*link, 1)[:3] for link in links] + [(row, row, 1) for row in sells]
    receiver, source, quantity = map(np.array, zip(*rows, strict=True))
    is_stocked = ~np.isin(np.arange(items), unstocked)
    links = Links(receiver, source, quantity.astype(float), (receiver == source) | ~is_stocked[receiver])
    return Network(
        links, is_stocked, np.full(items, holding, float), np.zeros((items, 0), int), np.array([[correlation]])
    )


@dataclass(frozen=True)
class Drawn(KnownDemand):
    """`kinds` number the tables of paths."""

    kinds: np.ndarray = None
    tables: np.ndarray = None

    @property
    def whole(self):
        return np.full(len(self.kinds), self.is_random)

    def take(self, rows):
        return replace(self, means=self.means[rows], kinds=self.kinds[rows])

    def paths(self, periods):
        return self.tables[self.kinds, :, : periods + 1]


@cache
def _levels():
    return (stats.rankdata(qmc.Sobol(HORIZON, seed=0).random(512)[:PATHS], axis=0) - 0.5) / PATHS


@dataclass(frozen=True)
class Instance:
    name: str
    best: float
    demands: list
    lead_times: list
    holding: list
    shortage: float
    links: list
    lost: bool = False
    whole: bool = True
    tolerance: float = 0.02

    def amounts(self, levels):
        """Items × the shape of the `levels`, which may also have a first axis for the items."""
        levels = np.broadcast_to(levels, (len(self.demands), *levels.shape[-2:]))
        amounts = np.maximum([one.ppf(own) for one, own in zip(self.demands, levels, strict=True)], 0)
        return np.rint(amounts) if self.whole else amounts

    def sales(self, copies, periods, seed=0):
        """Stratified over the copies in each period."""
        random = np.random.default_rng(seed)
        shape = len(self.demands), copies, periods
        levels = (random.random(shape).argsort(axis=1) + random.random(shape)) / copies
        return self.amounts(levels).transpose(1, 0, 2).reshape(-1, periods)

    def true_demand(self, copies):
        amounts, kinds = self.amounts(_levels()), np.tile(np.arange(len(self.demands)), copies)
        tables = np.pad(amounts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        return PlannedDemand.of(Drawn(amounts.mean(axis=1)[kinds], self.whole, kinds, tables))

    def posed(self, demand):
        size = len(self.demands)
        copies = len(demand.whole) // size
        holding, lead_times = np.tile(self.holding, copies), np.tile(self.lead_times, copies)
        problem = problem_of(
            demand, lead_time=np.eye(lead_times.max() + 1)[lead_times], lost=self.lost, level=0.5, pack=self.whole
        )
        links = [
            (receiver + size * copy, source + size * copy) for copy in range(copies) for receiver, source in self.links
        ]
        return replace(problem, goals=goals_of(len(holding), shortage=self.shortage, holding=holding)), network_of(
            len(holding), links, holding
        )

    def cost(self, run):
        """A period's, for one copy."""
        holding = np.tile(self.holding, len(run.demand) // len(self.demands))[:, None]
        return (holding * run.leftover + self.shortage * run.shortage)[:, SETTLING:].mean() * len(self.demands)

    def with_true_demand(self, sales):
        problem, network = self.posed(self.true_demand(len(sales) // len(self.demands)))
        return replayed(problem, network, sales)


def replayed(problem, network, sales):
    def policy(_, stock):
        return Echelons.of(replace(problem, stock=stock), network).replenish().today

    return simulate(policy, problem.schedule, problem.stock, sales, network)


def three_stores(name, best, demands, lead_times, **terms):
    return Instance(name, best, [*demands, NOTHING], lead_times, [1, 1, 1, 0.5], 9, [(0, 3), (1, 3), (2, 3)], **terms)


INSTANCES = [
    Instance("Two in series", 7.739, [stats.poisson(5), NOTHING], [1, 2], [1, 0.5], 9, [(0, 1)]),
    Instance(
        "Three in series",
        17.66,
        [stats.norm(5, 1), NOTHING, NOTHING],
        [0, 1, 2],
        [7, 4, 2],
        37.12,
        [(0, 1), (1, 2)],
        whole=False,
    ),
    three_stores("Three like stores", 15.60, POISSON, [1, 1, 1, 2]),
    three_stores("Three unlike stores", 16.82, UNLIKE, [1, 1, 1, 2]),
    three_stores("The same, further away", 23.63, UNLIKE, [3, 3, 3, 5]),
    three_stores("Three stores, lost sales", 13.278, POISSON, [1, 1, 1, 1], lost=True, tolerance=0.03),
    Instance(
        "A kit of two parts",
        8.316,
        [stats.poisson(5), NOTHING, NOTHING],
        [1, 1, 3],
        [1, 0.25, 0.35],
        9,
        [(0, 1), (0, 2)],
    ),
]

SEASON = np.array([0.5, 0.75, 1, 1.5, 1.5, 1.25, 1, 0.5])
SEASON_BEST, SEASON_STOCK = 90.672, 36


def season_cost(copies, seed=0):
    """Two empty stores share a warehouse's stock, which costs next to nothing to hold and cannot be added to."""
    means = np.tile([2, 4, 0], copies)[:, None] * np.append(SEASON, np.zeros(len(SEASON)))
    random, shape = np.random.default_rng(seed), (len(means), len(SEASON))
    sales = np.nan_to_num(
        stats.poisson.ppf((random.random(shape).argsort(axis=0) + 0.5) / len(means), means[:, : len(SEASON)])
    )
    shortage, holding, is_store = (
        np.tile([10, 6, 1], copies),
        np.tile([0.5, 0.5, 1e-6], copies),
        np.tile([1, 1, 0], copies),
    )
    network = network_of(len(means), [(row, row // 3 * 3 + 2) for row in np.flatnonzero(is_store)], holding)

    def posed(period):
        demand = PlannedDemand.of(KnownDemand(means[:, period : period + len(SEASON)]))
        terms = {
            "shortage": shortage,
            "holding": holding,
            "maximum": 1e9 * is_store,
            "on_hand": SEASON_STOCK * (1 - is_store),
        }
        return problem_of(demand, lost=True, **terms)

    def policy(period, stock):
        return Echelons.of(replace(posed(period), stock=stock), network).replenish().today

    run = simulate(policy, posed(0).schedule, posed(0).stock, sales, network)
    return (shortage[:, None] * run.shortage + holding[:, None] * run.leftover).sum() / copies
