"""Cuts a problem into blocks of items that can share arrays, so that no answer depends on the other items."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeVar

import numpy as np

from app.engine.arrays import Ints
from app.engine.inventory.crossing import uncrossed
from app.engine.inventory.order_cycles import OrderCycle
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import SHORT_LIFE
from app.engine.records import scattered
from app.engine.work import Work, in_hand

R = TypeVar("R")

BLOCK_PERIODS = 2000
"""Paths are drawn for about this many item-periods at a time, which keeps them in the processor's cache."""
GROUP_PERIODS = 3 * BLOCK_PERIODS


@dataclass(frozen=True)
class Block:
    """Items that are alike in their kind of goal, their unmet demand, and how far and how often they look ahead."""

    rows: Ints
    problem: Problem
    """With effective lead times."""
    cycle: OrderCycle


def by_blocks(
    problem: Problem, function: Callable[[Block], R], order_interval: Ints | None = None
) -> tuple[list[Ints], list[R]]:
    """The rows of each block, and what `function` gives for it.

    How far orders overtake each other depends on the `order_interval`, which by default is the policy's.
    """
    blocks = [block for rows, part in problem.parts() for block in _blocks(rows, part, order_interval)]
    is_small = _periods(problem).sum() <= 2 * GROUP_PERIODS
    results = [function(block) for block in blocks] if is_small else Work().each(function, blocks)
    return [block.rows for block in blocks], results


def by_groups(problem: Problem, function: Callable[[Ints], R]) -> R:
    """On groups of rows that share no supplier's terms and no budget, side by side. That bounds the paths at hand."""
    # Stock that expires is followed through its life, and takes longer by as much.
    followed = problem.life * (problem.life <= SHORT_LIFE * problem.schedule.review_period)
    supplier, periods = (
        problem.purchasing.supplier,
        problem.timeline.periods_for(problem.schedule.protection_period + followed),
    )
    if problem.budget is not None or periods.sum() <= GROUP_PERIODS:
        return function(np.arange(len(problem)))
    tie = np.where(supplier.has_terms, supplier.number, -1 - np.arange(len(problem)))
    order = np.lexsort((tie, np.where(supplier.has_terms, supplier.least(periods), periods)))
    may_cut = np.flatnonzero(np.diff(tie[order])) + 1
    filled = periods[order].cumsum()[may_cut - 1] // GROUP_PERIODS
    groups = np.split(order, may_cut[np.diff(filled, prepend=0) > 0])
    work, done = in_hand(), count(1)

    def of_group(rows: Ints) -> R:
        result = function(rows)
        work.progress(next(done) / len(groups))
        return result

    return scattered(Work().each(of_group, groups), groups)


def block_size(periods: int) -> int:
    return max(BLOCK_PERIODS // periods, 1)


def _periods(problem: Problem) -> Ints:
    return problem.timeline.periods_for(problem.schedule.protection_period)


def _blocks(rows: Ints, problem: Problem, order_interval: Ints | None) -> list[Block]:
    cycle, schedule = OrderCycle.of(problem), problem.schedule
    if schedule.is_random.any():
        # Single units count as ordered at every review.
        interval = np.maximum(np.where(cycle.usual.quantity > 1, cycle.interval, 0), cycle.length)
        reviews = (interval / schedule.review_period + 1e-9).astype(np.int64)
        steps = reviews * schedule.review_period if order_interval is None else order_interval[rows]
        schedule, stock = uncrossed(schedule, problem.stock, steps)
        problem = replace(problem, schedule=schedule, stock=stock)

    periods = _periods(problem.reviewed_every(cycle.length))
    traits = (periods, _periods(problem), cycle.length, schedule.review_period, problem.stock.lost, problem.goals.kind)
    served = [problem.stock.served_steps(steps) for steps in (cycle.length, schedule.review_period)]
    _, kinds = np.unique(
        np.column_stack([*traits, *served, problem.purchasing.rewards_lots]), axis=0, return_inverse=True
    )
    blocks = []
    for kind in range(kinds.max() + 1):
        members = np.flatnonzero(kinds == kind)
        for own in np.array_split(members, -(-len(members) // block_size(int(periods[members[0]])))):
            blocks.append(Block(rows[own], problem.take(own), cycle.take(own)))
    return blocks
