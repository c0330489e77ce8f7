"""One item's calibrated demand at each price that it may take, and the best price for any stock.

With stock on hand H, an order Q and the stock S = H + Q, the *contribution* of a price p is what it earns beyond
salvaging H at once:

    (p − s)·E min(D, S) + b·E(D − S)⁺ − (c − s)·Q

A unit of unmet demand brings b, which is −goodwill, or p − emergency cost. Expected profit is the contribution less the
sunk loss (c − s)·H, which no price changes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from app.engine.arrays import Floats, tidy
from app.engine.distribution.demand import Demand
from app.engine.pricing.price import Economics
from app.engine.terms.lots import Lots

PRICE_STEP = 0.002
"""The relative distance between the candidate prices of a range."""
MOST_STEPS = 100
"""From one scanned price to the next."""
STOCK_BISECTIONS = 60
MOST_CALIBRATION_FACTOR = 2
"""A linear model's mean falls to 0 at some price, but its errors do not, and would sell at any price however high. So
above the prices of the history, calibration may raise mean demand by this factor at most."""


def contribution(economics: Economics, price: Floats, sales: Floats, shortage: Floats, quantity: Floats) -> Floats:
    """What a price and an order earn beyond salvaging the stock on hand.

    >>> costs = Economics(*np.array([[5.0], [1.0], [0.5], [np.nan]]))
    >>> contribution(costs, *np.array([[3.0], [10.0], [2.0], [0.0]])).tolist()
    [19.0]
    """
    margin = price - economics.salvage
    return margin * sales + unmet_margin(economics, price) * shortage - economics.overage * quantity


def unmet_margin(economics: Economics, price: Floats) -> Floats:
    """What a unit of demand beyond the stock brings."""
    return np.where(np.isnan(economics.emergency_cost), -economics.goodwill, price - economics.emergency_cost)


def candidate_prices(scanned: Floats, *, continuous: bool) -> Floats:
    """A ladder's own prices, or a range in small steps that pass through its `scanned` prices."""
    if not continuous or len(scanned) == 1:
        return scanned
    steps = min(int(np.log(scanned[1] / scanned[0]) / PRICE_STEP) + 1, MOST_STEPS)
    prices = tidy(np.geomspace(scanned[0], scanned[-1], (len(scanned) - 1) * steps + 1))
    prices[::steps] = scanned
    return prices


@dataclass(frozen=True)
class Offers:
    """For each price of a table, the best order that the lots allow."""

    target_stock: Floats
    quantity: Floats
    contribution: Floats


@dataclass(frozen=True)
class PriceTable:
    economics: Economics
    """Of the one item."""
    prices: Floats
    """In rising order."""
    outcomes: Floats
    """Prices × quadrature nodes of demand."""
    weights: Floats

    @classmethod
    def of(
        cls, economics: Economics, scanned: Floats, demand: Demand, prices: Floats, means: Floats, highest_seen: float
    ) -> Self:
        """`demand` is calibrated, at each `scanned` price. `means` are the surface's, at each of `prices`.

        Between two scanned prices, each quantile moves in step with the surface's mean. That is exact if price shifts
        demand, and also if it scales it. Prices that fetch no more than salvage are left out.
        """
        following = np.minimum(np.arange(len(scanned)) + 1, len(scanned) - 1)
        nodes, weights = demand.pools.quadrature
        pool = demand.pool if len(nodes) > 1 else np.zeros(len(scanned), dtype=int)
        at_scanned = demand.curves.at(nodes[pool])
        change = demand.curves.take(following).at(nodes[pool]) - at_scanned
        scanned_means = means[prices.searchsorted(scanned)]

        above_salvage = prices > economics.salvage
        prices, means = prices[above_salvage], means[above_salvage]
        left = scanned.searchsorted(prices, side="right") - 1
        mean_change = (scanned_means[following] - scanned_means)[left]
        share = np.divide(means - scanned_means[left], mean_change, out=np.zeros(len(prices)), where=mean_change != 0)
        outcomes = np.maximum(at_scanned[left] + share.clip(0, 1)[:, None] * change[left], 0)
        weights = weights[pool[left]]

        unseen = prices > highest_seen * (1 + 1e-9)
        calibrated_means = np.maximum(_expected(outcomes[unseen], weights[unseen]), 1e-30)
        outcomes[unseen] *= np.minimum(MOST_CALIBRATION_FACTOR * means[unseen] / calibrated_means, 1)[:, None]
        return cls(economics, prices, np.rint(outcomes) if demand.whole_by_row[0] else outcomes, weights)

    def offers(self, on_hand: float, lots: Lots) -> Offers:
        """Contribution is concave in the stock, so the best order is a neighbour of the net requirement."""
        service_level = self.economics.critical_ratio(self.prices)
        node = (self.weights.cumsum(axis=1) < service_level[:, None] - 1e-12).sum(axis=1)
        target = self.outcomes[np.arange(len(node)), node] * (service_level > 0)
        net_requirement = np.maximum(target - on_hand, 0)
        below = lots.at_most(net_requirement)
        above = lots.at_least(net_requirement)
        with_below = self._contributions(on_hand + below, below)
        with_above = self._contributions(on_hand + above, above)
        return Offers(target, np.where(with_above > with_below, above, below), np.maximum(with_below, with_above))

    def price_for(self, stock: float) -> float:
        """The best price for a fixed stock. It never rises with the stock.

        The plain maximum can rise, since an empirical distribution gives profit many small peaks. So the range of
        stocks is bisected, and the best price at each midpoint bounds the prices on both sides of it. The midpoints do
        not depend on `stock`, so of any two stocks the smaller gets a price at least as high.
        """
        least, most = 0.0, float(self.outcomes.max())
        highest = len(self.prices) - 1
        lowest = self._best_between(most, 0, highest)
        if not np.isnan(self.economics.emergency_cost).all():
            highest = self._best_between(least, lowest, highest)
        if stock <= least:
            return float(self.prices[highest])
        if stock >= most:
            return float(self.prices[lowest])
        for _ in range(STOCK_BISECTIONS):
            middle = (least + most) / 2
            best = self._best_between(middle, lowest, highest)
            if stock < middle:
                most, lowest = middle, best
            else:
                least, highest = middle, best
            if lowest == highest:
                break
        return float(self.prices[best])

    def _best_between(self, stock: float, lowest: int, highest: int) -> int:
        contributions = self._contributions(np.array([stock]), np.zeros(1), slice(lowest, highest + 1))
        return lowest + last_peak(contributions)

    def _contributions(self, stock: Floats, quantity: Floats, part: slice = slice(None)) -> Floats:
        sales = _expected(np.minimum(self.outcomes[part], stock[:, None]), self.weights[part])
        return contribution(self.economics, self.prices[part], sales, self._means[part] - sales, quantity)

    @cached_property
    def _means(self) -> Floats:
        return _expected(self.outcomes, self.weights)


def last_peak(values: Floats) -> int:
    """Where the greatest value is. Of equally good prices, the highest is taken.

    >>> last_peak(np.array([1.0, 3.0, 3.0, 2.0]))
    2
    """
    return len(values) - 1 - int(values[::-1].argmax())


def _expected(values: Floats, weights: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", values, weights))
