"""How much to order of stock that carries over and takes time to arrive."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.decisions.budget import Budget
from app.engine.decisions.lots import Lots
from app.engine.decisions.order import Goals, order_quantity
from app.engine.decisions.requirements import Requirements, from_arrival
from app.engine.decisions.supply import Supply
from app.engine.distribution.ranks import conformal_rank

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
    needs: Requirements


@dataclass(frozen=True)
class Blocks:
    """The needs of a whole batch, whose items may differ in their terms."""

    blocks: list[Block]

    def each(self, function: Callable[[Requirements, Floats], Floats], quantity: Floats) -> Floats:
        values = np.empty(len(quantity))
        for block in self.blocks:
            values[block.rows] = function(block.needs, quantity[block.rows])
        return values

    def shortage(self, quantity: Floats) -> Floats:
        return self.each(Requirements.shortage, quantity)

    def leftover(self, quantity: Floats) -> Floats:
        return self.each(Requirements.leftover, quantity)


@dataclass(frozen=True)
class Replenishment:
    quantity: Floats
    need: Floats
    """The best quantity, before packs, limits and the budget."""
    cut: Flags
    """Where the budget cut the quantity."""
    needs: Blocks
    rule: dict[str, Floats]
    """The figures of a min-max rule with the same goal. They do not depend on the stock that there is."""


def replenish(
    future: Future,
    supply: Supply,
    goals: Goals,
    lots: Lots,
    budget: Budget | None = None,
    confidence: float | None = None,
) -> Replenishment:
    """The `rule` takes as long again, so it is left empty unless there is a `confidence` for its interval."""
    goals, need, blocks = _looking_ahead(future, supply, goals), np.empty(len(supply.on_hand)), []
    rule: dict[str, Floats] = defaultdict(lambda: np.empty(len(need)))
    for rows, paths in _paths(future, supply):
        own, aims = supply.take(rows), goals.take(rows)
        blocks.append(Block(rows, Requirements.along(paths, own)))
        need[rows] = np.maximum(blocks[-1].needs.best(aims), 0)
        for name, values in _min_max(paths, own, aims, confidence).items() if confidence else ():
            rule[name][rows] = values
    quantity, cut = order_quantity(Blocks(blocks), need, np.zeros(len(need)), goals, lots, budget)
    return Replenishment(quantity, need, cut, Blocks(blocks), dict(rule))


def _min_max(paths: Floats, supply: Supply, goals: Goals, confidence: float) -> dict[str, Floats]:
    count, needs = paths.shape[1], Requirements.along(paths, supply, as_position=True)
    level, served = needs.best(goals), implied_level(goals, supply)
    if not np.isnan(goals.fill_rate).all():
        level = np.where((np.rint(paths) != paths).any(axis=(1, 2)), level, np.ceil(level - 1e-6))
        served = np.where(np.isnan(goals.fill_rate), served, 1 - needs.stockout_probability(level))
    waiting = np.sort(from_arrival(paths, supply.lead_times(count), 1)[:, :, 0], axis=1)
    mean, top = waiting.mean(axis=1), min(int(conformal_rank(count, (1 + confidence) / 2)), count)
    at_level = waiting[np.arange(len(paths)), np.minimum(conformal_rank(count, served), count) - 1]
    return {
        "order_up_to": level,
        "reorder_point": np.minimum(at_level, level),
        "safety_stock": level - mean - needs.mean,
        "mean": mean,
        "median": waiting[:, count // 2],
        "lower": waiting[:, count - top],
        "upper": waiting[:, top - 1],
    }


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
    for lead_time, review_period in set(map(tuple, terms[affected].tolist())):
        rows = affected & (terms == [lead_time, review_period]).all(axis=1)
        factor[rows] = future.holding_factor(lead_time, review_period, _odds(goals, supply)[rows])
    return replace(goals, overage=goals.overage * factor)


def _paths(future: Future, supply: Supply) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of items on like terms, so that an item's answer does not depend on the others."""
    spans = supply.span
    terms = 2 * (spans * (spans.max() + 1) + supply.review_period) + supply.lost
    for kind in np.unique(terms):
        span = int(spans[(rows := np.flatnonzero(terms == kind))[0]])
        size = max(BLOCK_PERIODS // span, 1)
        for start in range(0, len(rows), size):
            yield rows[start : start + size], future.paths(rows[start : start + size], span)
