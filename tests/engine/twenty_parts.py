"""Twenty Poisson parts, each with a lead time of two periods and a base stock that is watched all the time."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats

from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.policies.overall_fill import OverallFill, shared_out
from app.engine.inventory.policies.policy import replenish
from tests.engine.known_demand import PATHS, KnownDemand, problem_of

RATES, PRICES = np.array(list(product((0.1, 0.3, 1, 3), (1, 5, 20, 100, 500)))).T
OPTIMA = {0.9: 7018, 0.95: 9418, 0.98: 11896}
"""The least Σ price × S for a fill rate by units."""


@dataclass(frozen=True)
class SingleUnits(KnownDemand):
    def sale_sizes(self):
        return np.ones((len(self.means), PATHS))


def problem(target, **terms):
    """The first period is the lead time, and the second an instant."""
    demand = PlannedDemand.of(SingleUnits(RATES[:, None] * [2, 1e-6]))
    return problem_of(demand, lead_time=1, fill_rate=target, price=PRICES, **terms)


def base_stocks(target, weight="units", floor=0.0, **terms):
    overall = OverallFill(target, weight, np.ones(len(RATES), dtype=bool), np.full(len(RATES), floor))
    return replenish(shared_out(problem(target, **terms), overall)).today


def fill_rates(stocks):
    return stats.poisson.cdf(stocks - 1, 2 * RATES)


def stock_value(target):
    """Also gives the true fill rate."""
    stocks = base_stocks(target)
    return round(stocks @ PRICES), float(fill_rates(stocks) @ RATES / RATES.sum())
