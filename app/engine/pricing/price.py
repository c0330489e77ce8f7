"""The price-setting newsvendor: the price and the stock that together bring the most profit.

At a price p, with unit cost c and salvage s, the best stock is the quantile of demand at the critical ratio. Its
expected profit needs only the mean and the superquantile there, which leaves a search over p alone. There is one
period, and one price for all of it. Equation numbers are those of Harsha, Natarajan and Subramanian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints

SCAN = 41
"""Profit can have several peaks, so the whole range is scanned before the best is refined."""
REFINEMENTS = 4
PRICES_PER_REFINEMENT = 9


@dataclass(frozen=True)
class Response:
    mean: Floats
    quantile: Floats
    superquantile: Floats
    """The mean of demand above that quantile."""


class Surface(Protocol):
    def at(self, prices: Floats, service_levels: Floats, /) -> Response:
        """Demand as rows × sets of estimates × prices. The arguments broadcast to that."""


@dataclass(frozen=True)
class PriceResponse:
    """Demand as a function of price, for a batch of items."""

    feature: str
    """The name of the price among the model's features."""
    lowest: Floats
    """The lowest price in each item's history."""
    usual: Floats
    highest: Floats
    estimate: Callable[[slice], Surface]
    """For some of the items, a surface with one set of estimates."""
    replicates: Callable[[slice], Surface]
    """The same with a set for each bootstrap replicate."""
    borrowed: Flags
    """Whether an item's response rests much on other items, as its own history says little."""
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
        """The margin and goodwill of a lost sale, or what an emergency purchase costs extra."""
        return np.where(np.isnan(self.emergency_cost), price + self.goodwill, self.emergency_cost) - self.unit_cost

    def critical_ratio(self, price: Floats) -> Floats:
        """It is 0 where a sale is worth less than its cost.

        >>> Economics(*np.array([[2.0], [1.0], [0.0], [np.nan]])).critical_ratio(np.array([5.0, 1.5])).tolist()
        [0.75, 0.0]
        """
        underage = np.maximum(self.underage(price), 0)
        return underage / (underage + self.overage)

    def profit(self, price: Floats, mean: Floats, shortage: Floats, leftover: Floats) -> Floats:
        """Of any stock S: (p − c)·E(D) − cu·E(D − S)⁺ − co·E(S − D)⁺, by (2.1) and (2.2)."""
        return (price - self.unit_cost) * mean - self.underage(price) * shortage - self.overage * leftover


@dataclass(frozen=True)
class PricePoints:
    """Prices, each with its best stock, and the expected profit and the mean demand there."""

    price: Floats
    stock: Floats
    profit: Floats
    mean: Floats


def with_best_stock(surface: Surface, economics: Economics, prices: Floats) -> PricePoints:
    """As rows × sets × prices. Profit is (p − s)·mean − (c − s)·superquantile at the critical ratio, by (2.5)."""
    costs = economics.take((slice(None), None, None))
    service_level = costs.critical_ratio(prices)
    demand = surface.at(prices, service_level)
    profit = (prices - costs.salvage) * demand.mean - costs.overage * np.maximum(demand.superquantile, demand.mean)
    # Where a sale is worth less than its cost, nothing is stocked.
    is_stocked = service_level > 0
    profit = np.where(is_stocked, profit, -costs.goodwill * demand.mean)
    stock = np.maximum(demand.quantile, 0) * is_stocked
    return PricePoints(*np.broadcast_arrays(prices, stock, profit, demand.mean))


def best(surface: Surface, economics: Economics, candidates: Floats, continuous: Flags) -> PricePoints:
    """The best price and stock together."""
    return maximise(partial(with_best_stock, surface, economics), candidates, continuous)


def maximise(points_at: Callable[[Floats], PricePoints], candidates: Floats, continuous: Flags) -> PricePoints:
    """The most profitable of each row's rising `candidates`, as rows × sets.

    A `continuous` row may take any price between them, so finer grids follow between the neighbours of its best.
    """
    prices = candidates[:, None]
    to_neighbour = continuous[:, None].astype(int)
    for _ in range(REFINEMENTS if continuous.any() else 0):
        points = points_at(prices)
        peak = points.profit.argmax(axis=2)
        low = _at(points.price, np.maximum(peak - to_neighbour, 0))[..., None]
        high = _at(points.price, np.minimum(peak + to_neighbour, prices.shape[2] - 1))[..., None]
        prices = low + (high - low) * np.linspace(0, 1, PRICES_PER_REFINEMENT)
    points = points_at(prices)
    peak = points.profit.argmax(axis=2)
    return PricePoints(
        _at(points.price, peak), _at(points.stock, peak), _at(points.profit, peak), _at(points.mean, peak)
    )


def elasticity(surface: Surface, prices: Floats) -> Floats:
    """d log(mean demand) / d log(price) by a central difference, as rows × sets."""
    mean = surface.at(prices[:, None, None] * np.array([0.999, 1.001]), np.array(0.5)).mean
    return np.asarray(np.diff(mean)[..., 0] / np.maximum(mean.mean(axis=2), 1e-30) / 0.002)


def _at(values: Floats, index: Ints) -> Floats:
    """For each row and set, the value at one of its prices."""
    return np.take_along_axis(values, index[..., None], axis=2)[..., 0]
