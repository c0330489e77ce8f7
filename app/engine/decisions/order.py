"""The newsvendor decision: how much to order for one period."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats, tidy
from app.engine.decisions.lots import Lots
from app.engine.demand import Demand


def critical_ratio(underage: float, overage: float) -> float:
    """The service level at which one more unit neither gains nor loses.

    >>> critical_ratio(underage=3, overage=1)
    0.75
    """
    return underage / (underage + overage)


@dataclass(frozen=True)
class Goals:
    """What each row aims at. Its costs are NaN where it was given a service level instead."""

    service_level: Floats
    underage: Floats
    overage: Floats

    @property
    def by_cost(self) -> Flags:
        return ~np.isnan(self.underage)


@dataclass(frozen=True)
class Outlook:
    """What holding some stock is expected to bring."""

    shortage: Floats
    leftover: Floats
    cost: Floats
    fill_rate: Floats
    stockout_probability: Floats


def order_quantity(demand: Demand, target_stock: Floats, on_hand: Floats, goals: Goals, lots: Lots) -> Floats:
    """Under costs, the cheapest quantity that `lots` allows; under a service level, the least that meets it.

    Expected cost is convex in the stock, so the cheapest is one of the two neighbours of the need. Below the
    supplier's minimum, the lower neighbour is to order nothing.
    """
    need = np.maximum(tidy(target_stock - on_hand), 0)
    below, above = lots.at_most(need), lots.at_least(need)
    if not (goals.by_cost & (below < above)).any():
        return above
    cheaper = expected_cost(demand, on_hand + below, goals) <= expected_cost(demand, on_hand + above, goals)
    return np.where(goals.by_cost & cheaper, below, above)


def expected_cost(demand: Demand, stock: Floats, goals: Goals) -> Floats:
    return goals.underage * demand.shortage(stock) + goals.overage * demand.leftover(stock)


def outlook(demand: Demand, stock: Floats, goals: Goals) -> Outlook:
    shortage, leftover = demand.shortage(stock), demand.leftover(stock)
    return Outlook(
        shortage=shortage,
        leftover=leftover,
        cost=goals.underage * shortage + goals.overage * leftover,
        fill_rate=1 - shortage / np.where(demand.mean > 0, demand.mean, 1),
        stockout_probability=demand.stockout_probability(stock),
    )
