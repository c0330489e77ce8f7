"""How much to order of stock that carries over and takes time to arrive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.decisions.budget import Budget
from app.engine.decisions.lots import Lots
from app.engine.decisions.needs import Needs
from app.engine.decisions.order import Goals, order_quantity
from app.engine.decisions.supply import Supply
from app.engine.ranks import conformal_rank

BLOCK_PERIODS = 2000
"""Paths are drawn for about this many item-periods at a time, which keeps them in the processor's cache."""


class Future(Protocol):
    """The joint demand of a batch of items over the coming periods."""

    def paths(self, rows: Ints, periods: int) -> Floats:
        """Equally likely paths of cumulative demand, as rows × paths × periods, with a 0 before period 1."""

    def holding_factor(self, lead_time: int, review_period: int, odds: Floats) -> Floats:
        """What a unit of surplus really costs under lost sales, as a multiple of its cost in the covered periods."""


@dataclass(frozen=True)
class Block:
    rows: Ints
    needs: Needs


@dataclass(frozen=True)
class Blocks:
    """The needs of a whole batch, whose items may differ in their terms."""

    blocks: list[Block]

    def each(self, function: Callable[[Needs, Floats], Floats], quantity: Floats) -> Floats:
        values = np.empty(len(quantity))
        for block in self.blocks:
            values[block.rows] = function(block.needs, quantity[block.rows])
        return values

    def shortage(self, quantity: Floats) -> Floats:
        return self.each(Needs.shortage, quantity)

    def leftover(self, quantity: Floats) -> Floats:
        return self.each(Needs.leftover, quantity)


@dataclass(frozen=True)
class Replenishment:
    quantity: Floats
    need: Floats
    """The best quantity, before packs, limits and the budget."""
    cut: Flags
    """Where the budget cut the quantity."""
    needs: Blocks


def replenish(future: Future, supply: Supply, goals: Goals, lots: Lots, budget: Budget | None = None) -> Replenishment:
    goals, need, blocks = _looking_ahead(future, supply, goals), np.empty(len(supply.on_hand)), []
    for rows, paths in _paths(future, supply):
        blocks.append(Block(rows, Needs.along(paths, supply.take(rows))))
        need[rows] = np.maximum(blocks[-1].needs.best(goals.take(rows)), 0)
    quantity, cut = order_quantity(Blocks(blocks), need, np.zeros(len(need)), goals, lots, budget)
    return Replenishment(quantity, need, cut, Blocks(blocks))


def min_max(future: Future, supply: Supply, goals: Goals, confidence: float) -> dict[str, Floats]:
    """The figures of a min-max rule with the same goal. They do not depend on the stock that there is."""
    goals, names = _looking_ahead(future, supply, goals), ("order_up_to", "reorder_point", "safety_stock")
    found = {name: np.empty(len(supply.on_hand)) for name in (*names, "mean", "median", "lower", "upper")}
    for rows, paths in _paths(future, supply):
        own, count = supply.take(rows), paths.shape[1]
        needs = Needs.along(paths, own, as_position=True)
        level = needs.best(goals.take(rows))
        level = np.where((paths % 1).any(axis=(1, 2)), level, np.ceil(level - 1e-6))
        waiting = np.sort(np.take_along_axis(paths, own.lead_times(count)[:, :, None], axis=2)[:, :, 0], axis=1)
        served = np.where(
            np.isnan(goals.fill_rate[rows]), implied_level(goals.take(rows), own), 1 - needs.stockout_probability(level)
        )
        top = min(int(conformal_rank(count, (1 + confidence) / 2)), count)
        at_level = waiting[np.arange(len(rows)), np.minimum(conformal_rank(count, served), count) - 1]
        found["order_up_to"][rows], found["reorder_point"][rows] = level, np.minimum(at_level, level)
        found["safety_stock"][rows] = level - waiting.mean(axis=1) - needs.mean
        found["mean"][rows], found["median"][rows] = waiting.mean(axis=1), waiting[:, count // 2]
        found["lower"][rows], found["upper"][rows] = waiting[:, count - top], waiting[:, top - 1]
    return found


def _odds(goals: Goals, supply: Supply) -> Floats:
    """Shortage over holding cost. Under lost sales, a spare unit is held through the whole review period."""
    return np.asarray(goals.underage / goals.overage / np.where(supply.lost, supply.review_period, 1))


def implied_level(goals: Goals, supply: Supply) -> Floats:
    """The service level that each goal comes to, by the textbook."""
    return np.where(goals.by_cost, 1 - 1 / (1 + _odds(goals, supply)), goals.service_level)


def _looking_ahead(future: Future, supply: Supply, goals: Goals) -> Goals:
    """The goals, with what surplus costs after the covered periods counted in the holding cost."""
    factor, affected = np.ones(len(goals.overage)), supply.lost & goals.by_cost
    terms = np.column_stack([np.rint(supply.mean_lead_time), supply.review_period]).astype(int)
    for lead_time, review_period in np.unique(terms[affected], axis=0).tolist():
        rows = affected & (terms == [lead_time, review_period]).all(axis=1)
        factor[rows] = future.holding_factor(lead_time, review_period, _odds(goals, supply)[rows])
    return replace(goals, overage=goals.overage * factor)


def _paths(future: Future, supply: Supply) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of items on like terms, so that an item's answer does not depend on the others."""
    terms = np.column_stack([supply.span, supply.review_period, supply.lost])
    for kind in np.unique(terms, axis=0):
        rows, span = np.flatnonzero((terms == kind).all(axis=1)), int(kind[0])
        size = max(BLOCK_PERIODS // span, 1)
        for start in range(0, len(rows), size):
            yield rows[start : start + size], future.paths(rows[start : start + size], span)
