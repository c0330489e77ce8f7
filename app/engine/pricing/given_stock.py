"""The best price for the stock that stock on hand, packs and limits allow, as in a clearance.

The ordinary search needs demand at one quantile, and its profit is flat in the price because the stock follows. With a
given stock, a small error in demand moves the price, so the choice is made on calibrated demand. The surface carries
that demand between the scanned prices, and its bootstrap replicates give the confidence intervals.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints, tidy
from app.engine.distribution.demand import Demand
from app.engine.options import LARGEST
from app.engine.pricing.price import Economics, PricePoints, PriceResponse, Surface, maximise
from app.engine.pricing.price_table import (
    MOST_CALIBRATION_FACTOR,
    PriceTable,
    candidate_prices,
    contribution,
    last_peak,
    unmet_margin,
)
from app.engine.pricing.priced_order import BestPrices, PricedOrders, PriceGrid, blocks, with_intervals
from app.engine.records import concatenated, replaced, taken
from app.engine.risk.figures import Risks
from app.engine.risk.stock import USUAL_TOLERANCE, of_demand_between
from app.engine.terms.lots import Lots
from app.engine.work import checkpoint

LEVEL_BISECTIONS = 7
NOTABLE_LOSS = 0.005
"""As a share of the best contribution."""
ORDINARY_TOLERANCE = 0.004
"""The share of the best calibrated profit that an ordinary price may lose, and still be kept."""

ANY_QUANTITY = Lots(pack=np.zeros(1), minimum=np.zeros(1), maximum=np.array([LARGEST]))

DemandAt = Callable[[Ints, Floats], Demand]
"""The calibrated demand of some rows, which may repeat, each at its own price."""


@dataclass(frozen=True)
class Stocks:
    """What each item has, and what it may order."""

    on_hand: Floats
    lots: Lots

    def take(self, rows: Ints | slice | tuple[slice | None, ...]) -> "Stocks":
        return Stocks(self.on_hand[rows], self.lots.take(rows))


@dataclass(frozen=True)
class Optima(ByRow):
    """The plain maximum of each item's contribution, which the chosen price may fall short of."""

    price: Floats
    contribution: Floats


@dataclass(frozen=True)
class GivenStockPrices:
    chosen: BestPrices
    optima: Optima
    curves: list[Floats]
    """For each item, a row of (price, target stock, quantity, expected profit) for each scanned price."""


@dataclass(frozen=True)
class PriceSearch:
    """A batch of items to be priced for their stock."""

    response: PriceResponse
    demand_at: DemandAt
    economics: Economics
    grid: PriceGrid
    stocks: Stocks
    ordinary: BestPrices
    """The prices that are best where any stock can be had."""
    ordinary_demand: Demand
    """Calibrated, at those prices."""

    def run(self, confidence: float) -> GivenStockPrices:
        found = [self._search(rows, confidence) for rows in blocks(self.grid)]
        return GivenStockPrices(
            concatenated([block.chosen for block in found]),
            concatenated([block.optima for block in found]),
            [curve for block in found for curve in block.curves],
        )

    def _search(self, rows: slice, confidence: float) -> GivenStockPrices:
        numbers = np.arange(len(self.grid.prices))[rows]
        estimate = self.response.estimate(rows)
        sunk_loss = (self.economics.overage * self.stocks.on_hand)[rows]
        price: Floats = np.empty(len(numbers))
        stock = np.empty(len(numbers))
        optima = Optima(np.empty(len(numbers)), np.empty(len(numbers)))
        free_profit = np.empty(len(numbers))
        curves = []
        for place, (row, table) in enumerate(zip(numbers, self._tables(numbers, estimate), strict=True)):
            on_hand = self.stocks.on_hand[row]
            offers = table.offers(on_hand, self.stocks.lots.take(slice(row, row + 1)))
            peak = last_peak(offers.contribution)
            optima.price[place] = table.prices[peak]
            optima.contribution[place] = offers.contribution[peak]
            stock[place] = on_hand + offers.quantity[peak]
            price[place] = table.price_for(stock[place])
            free_profit[place] = table.offers(0, ANY_QUANTITY).contribution.max()
            profit = offers.contribution - sunk_loss[place]
            curve = np.column_stack([table.prices, offers.target_stock, offers.quantity, profit])
            curves.append(tidy(curve[np.isin(table.prices, tidy(self.grid.prices[row]))]))

        price, is_ordinary = self._in_line_with_ordinary(rows, price, stock, free_profit)
        chosen = taken(self.ordinary, numbers)
        if not is_ordinary.all():
            own = self._with_intervals(rows, estimate, price, optima.contribution - sunk_loss, confidence)
            differing = np.flatnonzero(~is_ordinary)
            chosen = replaced(chosen, differing, taken(own, differing))
        return GivenStockPrices(chosen, optima, curves)

    def _tables(self, numbers: Ints, estimate: Surface) -> Iterator[PriceTable]:
        continuous = self.grid.continuous[numbers].tolist()
        scanned = [np.unique(own) for own in tidy(self.grid.prices[numbers])]
        counts = [len(own) for own in scanned]
        demand = self.demand_at(np.repeat(numbers, counts), np.concatenate(scanned))
        candidates = [candidate_prices(own, continuous=flag) for own, flag in zip(scanned, continuous, strict=True)]
        padded = PriceGrid.of([own.tolist() for own in candidates], continuous).prices
        means = estimate.at(padded[:, None], np.array(0.5)).mean[:, 0]
        ends = np.cumsum(counts)
        for place, row in enumerate(numbers):
            checkpoint()
            yield PriceTable.of(
                self.economics.take(slice(row, row + 1)),
                scanned[place],
                demand.take(slice(ends[place] - counts[place], ends[place])),
                candidates[place],
                means[place, : len(candidates[place])],
                self.response.highest[row],
            )

    def _in_line_with_ordinary(
        self, rows: slice, price: Floats, stock: Floats, free_profit: Floats
    ) -> tuple[Floats, Flags]:
        """An item that can be ordered unit by unit keeps its ordinary price while it can have its target stock.

        So that the price still never rises with the stock, it is no lower with less, and no higher with more. The
        ordinary search saw demand before calibration, so its price counts only if it comes close to `free_profit`, the
        best that calibrated demand gives with no stock and no limits. The flags tell which items keep it.
        """
        stocks = self.stocks.take(rows)
        lots = stocks.lots
        ordinary_price = self.ordinary.price[rows]
        economics = self.economics.take(rows)
        demand = self.ordinary_demand.take(rows)
        service_level = economics.critical_ratio(ordinary_price)
        target = demand.quantile(service_level) * (service_level > 0)
        profit = economics.profit(ordinary_price, demand.mean, demand.shortage(target), demand.leftover(target))
        is_good = (free_profit - profit <= ORDINARY_TOLERANCE * np.abs(free_profit)) & (target > 0)
        by_the_unit = lots.possible & (lots.pack == demand.whole_by_row)
        follows = by_the_unit & is_good & (ordinary_price > economics.salvage)

        net_requirement = tidy(target - stocks.on_hand)
        is_allowed = (lots.smallest <= net_requirement) & (lots.at_least(net_requirement) >= net_requirement)
        is_ordinary = follows & (is_allowed | (net_requirement == 0))
        bounded = np.where(stock < target, np.maximum(price, ordinary_price), np.minimum(price, ordinary_price))
        return np.where(follows, bounded, price), is_ordinary

    def _with_intervals(
        self, rows: slice, estimate: Surface, price: Floats, profit: Floats, confidence: float
    ) -> BestPrices:
        """The interval of the profit is moved from the surface's figure to the calibrated `profit`."""
        grid = self.grid.take(rows)
        by_row = (rows, None, None)
        replicates = self.response.replicates(rows)

        def optimum_on(surface: Surface) -> PricePoints:
            points = partial(_with_allowed_stock, surface, self.economics.take(by_row), self.stocks.take(by_row))
            return maximise(points, grid.prices, grid.continuous)

        optimum = optimum_on(estimate)
        replicate_optima = optimum_on(replicates)
        replicate_profits = profit[:, None] + (replicate_optima.profit - optimum.profit)
        return with_intervals(
            price,
            (estimate, replace(optimum, profit=profit[:, None])),
            (replicates, replace(replicate_optima, profit=replicate_profits)),
            self.response.narrowing,
            confidence,
        )


def _with_allowed_stock(surface: Surface, economics: Economics, stocks: Stocks, prices: Floats) -> PricePoints:
    """As rows × sets × prices: the target stock, and the contribution of the best order that the lots allow."""
    service_level = economics.critical_ratio(prices)
    demand = surface.at(prices, service_level)
    target = np.maximum(demand.quantile, 0) * (service_level > 0)
    mean = _mean_above_zero(surface, prices)
    scale = np.minimum(MOST_CALIBRATION_FACTOR * demand.mean / np.maximum(mean, 1e-30), 1)

    def contribution_of(quantity: Floats) -> Floats:
        shortage = _shortage(surface, prices, stocks.on_hand + quantity)
        return contribution(economics, prices, scale * (mean - shortage), scale * shortage, quantity)

    net_requirement = np.maximum(target - stocks.on_hand, 0)
    below = stocks.lots.at_most(net_requirement)
    above = stocks.lots.at_least(net_requirement)
    best = contribution_of(below)
    if (above > below).any():
        best = np.maximum(best, contribution_of(above))
    best = np.where(prices > economics.salvage, best, -np.inf)
    return PricePoints(*np.broadcast_arrays(prices, target, best, demand.mean))


def _mean_above_zero(surface: Surface, prices: Floats) -> Floats:
    """E(D⁺), since a surface may give demand below 0. Most give too little of it to be worth a bisection."""
    if (surface.at(prices, np.array(0.5**LEVEL_BISECTIONS)).quantile <= 0).any():
        return _shortage(surface, prices, np.array(0.0))
    return surface.at(prices, np.array(0.0)).superquantile


def _shortage(surface: Surface, prices: Floats, stock: Floats) -> Floats:
    """E(D − S)⁺ = (1 − τ)·(superquantile − S), at the level τ whose quantile is S.

    That level maximises the right side, so an error in it costs only to the second order.
    """
    level = np.array(0.0)
    for step in 0.5 ** np.arange(1, LEVEL_BISECTIONS + 1):
        checkpoint()
        level = level + step * (surface.at(prices, level + step).quantile <= stock)
    return np.asarray(np.maximum((1 - level) * (surface.at(prices, level).superquantile - stock), 0))


def forgone(optima: Optima, orders: PricedOrders, demand: Demand, economics: Economics, on_hand: Floats) -> Floats:
    """How much more the plain maximum is expected to earn than the answer, or 0 where that is not notable."""
    shortage = demand.shortage(on_hand + orders.quantity)
    earned = contribution(economics, orders.price, demand.mean - shortage, shortage, orders.quantity)
    loss = optima.contribution - earned
    is_notable = (loss > NOTABLE_LOSS * np.abs(optima.contribution) + 1e-9) & (optima.price != orders.price)
    return np.where(is_notable, loss, 0)


def shortfall_risk(
    demand: Demand, economics: Economics, price: Floats, stock: Floats, tolerance: Floats, confidence: float
) -> Risks:
    """The risk that profit falls more than `tolerance` below its expectation.

    Regret at the amount of stock says nothing where that was not chosen. Profit rises with demand up to the stock and
    is linear beyond it, so the demands that earn enough form an interval. A `tolerance` of NaN asks for a tenth of what
    sales are expected to fetch above salvage.
    """
    margin = price - economics.salvage
    margin_beyond = unmet_margin(economics, price)
    shortage = demand.shortage(stock)
    sales = np.clip(demand.mean - shortage, 0, stock)
    served = np.where(np.isnan(economics.emergency_cost), sales, demand.mean)
    tolerance = np.where(np.isnan(tolerance), USUAL_TOLERANCE * margin * served, tolerance)
    enough = margin * sales + margin_beyond * shortage - tolerance
    # The demand at which the line beyond the stock earns just enough.
    crossing = stock + (enough - margin * stock) / np.where(margin_beyond == 0, np.inf, margin_beyond)
    least = np.where(enough > margin * stock, crossing, enough / margin)
    most = np.where(margin_beyond < 0, crossing, np.inf)
    return of_demand_between(demand, least, most, tolerance, confidence)
