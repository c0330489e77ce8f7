"""A price for each item with its confidence intervals, and the order that goes with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, tidy
from app.engine.distribution.demand import Demand
from app.engine.newsvendor.performance import DemandStatistics
from app.engine.newsvendor.quantity import order_quantity
from app.engine.pricing.price import Economics, PricePoints, PriceResponse, Surface, best, elasticity, with_best_stock
from app.engine.records import concatenated
from app.engine.risk.figures import Risks
from app.engine.risk.stock import of_stock
from app.engine.terms.goals import GoalKind, Goals
from app.engine.terms.lots import Lots
from app.engine.work import checkpoint

BLOCK_ITEMS = 20


@dataclass(frozen=True)
class PriceGrid(ByRow):
    prices: Floats
    """Items × the prices to scan, in rising order."""
    continuous: Flags
    """Whether an item may take any price between them."""

    @classmethod
    def of(cls, prices: Sequence[list[float]], continuous: Sequence[bool]) -> Self:
        """Shorter lists are filled up with their highest price."""
        width = max(map(len, prices))
        return cls(np.array([own + own[-1:] * (width - len(own)) for own in prices]), np.array(continuous))


@dataclass(frozen=True)
class ConfidenceBounds:
    lower: Floats
    upper: Floats

    def including(self, values: Floats) -> "ConfidenceBounds":
        return ConfidenceBounds(np.minimum(self.lower, values), np.maximum(self.upper, values))


@dataclass(frozen=True)
class BestPrices:
    price: Floats
    elasticity: Floats
    price_bounds: ConfidenceBounds
    stock_bounds: ConfidenceBounds
    profit_bounds: ConfidenceBounds
    elasticity_bounds: ConfidenceBounds


@dataclass(frozen=True)
class PricedOrders:
    price: Floats
    elasticity: Floats
    quantity: Floats
    target_stock: Floats
    service_level: Floats
    expected_profit: Floats
    """Of the stock on hand plus the quantity."""
    best_profit: Floats
    """Of the target stock, or for an item with a given stock, of that."""
    stockout_probability: Floats
    price_bounds: ConfidenceBounds
    stock_bounds: ConfidenceBounds
    profit_bounds: ConfidenceBounds
    demand: DemandStatistics
    risk: Risks


@dataclass(frozen=True)
class PriceDiagnostics:
    """Reasons to doubt each item's price."""

    demand_rises: Flags
    effect_unclear: Flags
    """The confidence interval of the elasticity includes 0."""
    never_varied: Flags
    borrowed: Flags
    at_edge: Flags
    outside_history: Flags
    no_profit: Flags


def best_prices(response: PriceResponse, economics: Economics, grid: PriceGrid, confidence: float) -> BestPrices:
    """The most profitable prices, with percentile intervals from the same search on each bootstrap replicate."""
    return concatenated([_search(response, rows, economics, grid, confidence) for rows in blocks(grid)])


def _search(
    response: PriceResponse, rows: slice, economics: Economics, grid: PriceGrid, confidence: float
) -> BestPrices:
    economics = economics.take(rows)
    grid = grid.take(rows)
    estimate = response.estimate(rows)
    replicates = response.replicates(rows)
    optimum = best(estimate, economics, grid.prices, grid.continuous)
    replicate_optima = best(replicates, economics, grid.prices, grid.continuous)
    price = tidy(optimum.price[:, 0])
    return with_intervals(price, (estimate, optimum), (replicates, replicate_optima), response.narrowing, confidence)


def with_intervals(
    price: Floats,
    on_estimate: tuple[Surface, PricePoints],
    on_replicates: tuple[Surface, PricePoints],
    narrowing: float,
    confidence: float,
) -> BestPrices:
    """Each surface comes with the optima that were found on it."""
    estimate, optimum = on_estimate
    replicates, replicate_optima = on_replicates
    elasticity_at_price = elasticity(estimate, price)
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]

    def bounds(estimated: Floats, replicated: Floats) -> ConfidenceBounds:
        rescaled = estimated + narrowing * (replicated - estimated)
        return ConfidenceBounds(*np.quantile(rescaled, tails, axis=1, method="weibull"))

    return BestPrices(
        price=price,
        elasticity=elasticity_at_price[:, 0],
        price_bounds=bounds(optimum.price, replicate_optima.price),
        stock_bounds=bounds(optimum.stock, replicate_optima.stock),
        profit_bounds=bounds(optimum.profit, replicate_optima.profit),
        elasticity_bounds=bounds(elasticity_at_price, elasticity(replicates, price)),
    )


def priced_orders(
    chosen: BestPrices,
    demand: Demand,
    economics: Economics,
    lots: Lots,
    *,
    on_hand: Floats,
    given_stock: Flags,
    tolerance: Floats,
    confidence: float,
) -> PricedOrders:
    """Given the calibrated `demand` at the chosen price, the stock is a newsvendor's like any other.

    The search saw demand before calibration, so its intervals are widened to include these figures.
    """
    price = chosen.price
    service_level = economics.critical_ratio(price)
    goals = Goals(np.full(len(price), GoalKind.COSTS), service_level, economics.underage(price), economics.overage)
    target = demand.quantile(service_level) * (service_level > 0)
    quantity = order_quantity(demand, target, on_hand, goals, lots)
    stock = on_hand + quantity
    expected_profit = economics.profit(price, demand.mean, demand.shortage(stock), demand.leftover(stock))
    target_profit = economics.profit(price, demand.mean, demand.shortage(target), demand.leftover(target))
    best_profit = np.where(given_stock, expected_profit, target_profit)
    return PricedOrders(
        price=price,
        elasticity=chosen.elasticity,
        quantity=quantity,
        target_stock=target,
        service_level=service_level,
        expected_profit=expected_profit,
        best_profit=best_profit,
        stockout_probability=demand.stockout_probability(stock),
        price_bounds=chosen.price_bounds.including(price),
        stock_bounds=chosen.stock_bounds.including(target),
        profit_bounds=chosen.profit_bounds.including(best_profit),
        demand=DemandStatistics.of(demand, confidence),
        risk=of_stock(demand, stock, goals, tolerance, confidence),
    )


def diagnose(chosen: BestPrices, best_profit: Floats, response: PriceResponse, grid: PriceGrid) -> PriceDiagnostics:
    demand_rises = chosen.elasticity >= 0
    has_choice = grid.prices[:, 0] < grid.prices[:, -1]
    at_an_end = np.isclose(chosen.price[:, None], grid.prices[:, [0, -1]]).any(axis=1)
    below_history = chosen.price < response.lowest * (1 - 1e-9)
    above_history = chosen.price > response.highest * (1 + 1e-9)
    return PriceDiagnostics(
        demand_rises=demand_rises,
        effect_unclear=~demand_rises & (chosen.elasticity_bounds.upper >= 0),
        never_varied=response.lowest == response.highest,
        borrowed=response.borrowed & (response.lowest < response.highest),
        at_edge=at_an_end & has_choice,
        outside_history=below_history | above_history,
        no_profit=best_profit < 0,
    )


def profit_curves(response: PriceResponse, economics: Economics, grid: PriceGrid) -> Iterator[Floats]:
    """For each item, a row of (price, best stock, expected profit) for each distinct price of its grid."""
    for rows in blocks(grid):
        points = with_best_stock(response.estimate(rows), economics.take(rows), grid.prices[rows, None])
        for curve in tidy(np.dstack([points.price[:, 0], points.stock[:, 0], points.profit[:, 0]])):
            yield np.unique(curve, axis=0)


def blocks(grid: PriceGrid) -> Iterator[slice]:
    for start in range(0, len(grid.prices), BLOCK_ITEMS):
        checkpoint()
        yield slice(start, start + BLOCK_ITEMS)
