"""Shares one fill rate for a catalogue out among its items, at the least stock value.

With fᵢ(S) an item's fill rate at base stock S, wᵢ its weight and cᵢ its price, it solves

    min Σ cᵢ·Sᵢ  subject to  Σ wᵢ·fᵢ(Sᵢ) ≥ target · Σ wᵢ  and  fᵢ(Sᵢ) ≥ floorᵢ.

Each item then has a fill rate of its own, which the policy treats like any other. Today's stock has no part in it:
otherwise every sale of a dear part would raise all other items' stock, which could not be given back.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.policies.base_stock import BaseStock
from app.engine.inventory.policies.goals import FillRate
from app.engine.inventory.problem import Problem
from app.engine.knapsack.core_search import cheapest
from app.engine.records import scattered
from app.engine.terms.goals import UNSTOCKED

FillWeight = Literal["units", "value", "items"]

SHARES = np.concatenate([np.linspace(0, 0.8, 13), 1 - np.geomspace(0.15, 0.002, 12), [1]])
"""The base stocks that are weighed are these quantiles of what an order must cover, and the smallest few."""
SMALLEST = np.arange(1, 7)
LOT_POSITIONS = (np.arange(4) + 0.5) / 4
BISECTIONS = 40
LARGEST_GAP = 0.003
"""The search ends once the answer is surely within this share of the least value."""


@dataclass(frozen=True)
class OverallFill:
    target: float
    weight: FillWeight
    members: Flags
    """The items that share it. Others keep their goals."""
    floor: Floats


def fill_weights(weight: FillWeight, demand: Floats, price: Floats) -> Floats:
    """An item without demand has no fill rate, and so no weight."""
    return {"units": demand, "value": demand * price, "items": (demand > 1e-9).astype(float)}[weight]


def shared_out(problem: Problem, overall: OverallFill) -> Problem:
    """With each member's own fill rate for its goal."""
    rows = np.flatnonzero(overall.members & problem.purchasing.lots.possible)
    if not len(rows):
        return problem
    # The same items in another order must give the same answer.
    rows = rows[np.argsort(problem.purchasing.precedence[rows])]
    own = problem.take(rows)
    # Stock that costs nothing has no weight by value, and yet no reason to be dropped.
    floor = np.maximum(overall.floor[rows], overall.target * (own.purchasing.price[:, 0] == 0))
    places, blocks = by_blocks(own, lambda block: _Options.of(block, floor[block.rows]))
    options = scattered(blocks, places)
    weights = fill_weights(overall.weight, own.demand.rate, own.purchasing.price[:, 0])
    chosen = _cheapest(options, weights / max(weights.sum(), 1e-30), overall.target)
    level = problem.goals.level.copy()
    level[rows] = np.maximum(options.goal[np.arange(len(rows)), chosen], np.maximum(floor, UNSTOCKED))
    return replace(problem, goals=problem.goals.at_levels(level))


@dataclass(frozen=True)
class _Options(ByRow):
    """Items × base stocks, from the least that keeps the floor."""

    value: Floats
    fill_rate: Floats
    """In the long run, with lots."""
    goal: Floats
    """The fill rate at which the policy holds this stock."""

    @classmethod
    def of(cls, block: Block, floor: Floats) -> "_Options":
        problem, usual = block.problem, block.cycle.usual
        (scenarios,) = problem.demand.scenarios(int(problem.schedule.protection_period.max()))
        gross, whole = BaseStock(problem, scenarios).gross.at_a_sale, problem.demand.whole[:, None]
        covers = np.quantile(gross.peaks, SHARES, axis=1).T
        smallest = np.where(whole, SMALLEST, covers[:, [len(SHARES) // 2]] * SMALLEST / (SMALLEST[-1] + 1))
        least = FillRate(floor).need(gross)[:, None] if floor.any() else np.zeros((len(floor), 1))
        stocks = np.maximum(np.sort(np.column_stack([least, smallest, covers]), axis=1), least)
        stocks = np.where(whole, np.ceil(stocks - 1e-6), stocks)
        fills = np.column_stack([gross.fill_rate(stock) for stock in stocks.T])

        # A lot keeps the position anywhere from the base stock to a lot above it. Of a lot that is not a pack, a
        # review takes its demand anyway.
        review_demand = problem.demand.rate * problem.schedule.review_period
        above = np.maximum(
            usual.quantity - np.maximum(review_demand, whole[:, 0]), problem.purchasing.lots.pack - whole[:, 0]
        )
        above = np.maximum(above, 0)
        with_lots, goals = fills.copy(), fills.copy()
        for row, (stock, fill) in enumerate(zip(stocks, fills, strict=True)):
            if above[row]:
                with_lots[row] = np.interp(stock[:, None] + above[row] * LOT_POSITIONS, stock, fill).mean(axis=1)
            # Half a unit lower, so that rounding up gives this stock. Only a lot that costs have sized gets credit.
            credited = with_lots[row] if problem.purchasing.rewards_lots[0] else fill
            goals[row] = np.interp(stock - whole[row] / 2, stock, credited)
        is_stocked = stocks > 0
        value = usual.price[:, None] * (stocks + above[:, None] / 2)
        return cls(value * is_stocked, with_lots * is_stocked, goals * is_stocked)


def _cheapest(options: _Options, weights: Floats, target: float) -> Ints:
    """A Lagrange multiplier, the price of the fill rate, settles most items. A search settles those at the margin."""
    served, rows = weights[:, None] * options.fill_rate, np.arange(len(weights))
    # Of options that cost nothing, such as those of an item without a price, the least that serves most.
    value = options.value + 1e-12 * options.value.max(initial=1) * np.arange(served.shape[1])

    def at(multiplier: float) -> Ints:
        return np.asarray((value - multiplier * served).argmin(axis=1))

    low, high = np.log(value.max(axis=1).sum() * np.array([1e-12, 1e9]))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if served[rows, at(np.exp(middle))].sum() >= target else (middle, high)
    chosen = at(np.exp(high))
    good_enough = LARGEST_GAP * value[rows, chosen].sum()
    better = cheapest(value, -served[None], np.array([-target]), np.exp([high]), good_enough)
    return chosen if better is None else better
