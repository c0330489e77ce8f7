"""The price-setting newsvendor: the price and the stock that together bring the most profit."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats

SCAN = 41
"""Profit can have several peaks, so the whole range is scanned before the best is refined."""
REFINE = 9


@dataclass(frozen=True)
class Response:
    mean: Floats
    quantile: Floats
    superquantile: Floats
    """The mean of demand above that quantile."""


class Surface(Protocol):
    def at(self, prices: Floats, levels: Floats) -> Response:
        """Demand as rows × sets of estimates × prices. The arguments broadcast to that."""


@dataclass(frozen=True)
class PriceResponse:
    """Demand as a function of price, for a batch of items."""

    feature: str
    """The name of the price among the model's features."""
    lowest: Floats
    """The lowest price in each item's history."""
    highest: Floats
    estimate: Callable[[slice], Surface]
    """For some of the items, a surface with one set of estimates."""
    replicates: Callable[[slice], Surface]
    """The same with a set for each bootstrap replicate."""
    narrowing: float = 1
    """The factor on a replicate's distance from the estimate, below 1 where replicates had fewer rows."""


@dataclass(frozen=True)
class Economics(ByRow):
    """For each row. `emergency_cost` is NaN where unmet demand is lost."""

    unit_cost: Floats
    salvage: Floats
    goodwill: Floats
    emergency_cost: Floats

    @property
    def overage(self) -> Floats:
        return self.unit_cost - self.salvage

    def underage(self, price: Floats) -> Floats:
        return np.where(np.isnan(self.emergency_cost), price + self.goodwill, self.emergency_cost) - self.unit_cost

    def level(self, price: Floats) -> Floats:
        underage = np.maximum(self.underage(price), 0)
        return underage / (underage + self.overage)

    def profit(self, price: Floats, mean: Floats, shortage: Floats, leftover: Floats) -> Floats:
        """Of any stock, by Harsha's (2.1) and (2.2)."""
        return (price - self.unit_cost) * mean - self.underage(price) * shortage - self.overage * leftover


@dataclass(frozen=True)
class Outcomes:
    """At each price with its best stock, as rows × sets × prices."""

    price: Floats
    stock: Floats
    profit: Floats
    mean: Floats


def outcomes(surface: Surface, economics: Economics, prices: Floats) -> Outcomes:
    """Profit is (p − s)·mean − (c − s)·superquantile, at the level that the price implies: Harsha's (2.5)."""
    costs = economics.take((slice(None), None, None))
    level = costs.level(prices)
    demand = surface.at(prices, level)
    profit = (prices - costs.salvage) * demand.mean - costs.overage * np.maximum(demand.superquantile, demand.mean)
    # Where a sale is worth less than its cost, nothing is stocked.
    profit = np.where(level > 0, profit, -costs.goodwill * demand.mean)
    stock = np.maximum(demand.quantile, 0) * (level > 0)
    return Outcomes(*np.broadcast_arrays(prices, stock, profit, demand.mean))


def best(surface: Surface, economics: Economics, candidates: Floats, free: Flags) -> Outcomes:
    """The best of each row's rising `candidates`, as rows × sets. A `free` row may take any price between them."""
    prices, free = candidates[:, None], free[:, None, None]
    for _ in range(4 if free.any() else 0):
        found = outcomes(surface, economics, prices)
        peak = found.profit.argmax(axis=2)[..., None]
        low, high = (
            np.take_along_axis(found.price, np.clip(peak + side * free, 0, prices.shape[2] - 1), axis=2)
            for side in (-1, 1)
        )
        prices = low + (high - low) * np.linspace(0, 1, REFINE)
    found = outcomes(surface, economics, prices)
    peak = found.profit.argmax(axis=2)[..., None]
    return Outcomes(*(np.take_along_axis(getattr(found, f.name), peak, axis=2)[..., 0] for f in fields(found)))


def elasticity(surface: Surface, prices: Floats) -> Floats:
    """The percentage change in mean demand for one percent more price, as rows × sets."""
    mean = surface.at(prices[:, None, None] * np.array([0.999, 1.001]), np.array(0.5)).mean
    return np.asarray(np.diff(mean)[..., 0] / np.maximum(mean.mean(axis=2), 1e-30) / 0.002)
