"""The figures that describe demand, and what a stock is expected to achieve against it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Floats
from app.engine.distribution.demand import Demand
from app.engine.terms.goals import Goals


@dataclass(frozen=True)
class DemandStatistics(ByRow):
    mean: Floats
    median: Floats
    lower: Floats
    """With `upper`, a central prediction interval."""
    upper: Floats

    @classmethod
    def of(cls, demand: Demand, confidence: float) -> Self:
        return cls(demand.mean, *demand.median_and_interval(confidence))


@dataclass(frozen=True)
class ExpectedPerformance(ByRow):
    stockout_probability: Floats
    shortage: Floats
    leftover: Floats
    cost: Floats
    """NaN where the goal has no costs."""
    fill_rate: Floats

    @classmethod
    def of(cls, demand: Demand, stock: Floats, goals: Goals) -> Self:
        """Over one period that starts with `stock`."""
        shortage = demand.shortage(stock)
        leftover = demand.leftover(stock)
        return cls(
            stockout_probability=demand.stockout_probability(stock),
            shortage=shortage,
            leftover=leftover,
            cost=np.where(goals.by_cost, goals.underage * shortage + goals.overage * leftover, np.nan),
            fill_rate=fill_rate(shortage, demand.mean),
        )


def fill_rate(shortage: Floats, mean_demand: Floats) -> Floats:
    """The share of demand that is met from stock, 1 − E(D − S)⁺ / E(D). It is 1 where there is no demand.

    >>> fill_rate(np.array([2.0, 0.0]), np.array([8.0, 0.0])).tolist()
    [0.75, 1.0]
    """
    return np.maximum(1 - shortage / np.where(mean_demand > 0, mean_demand, np.inf), 0)
