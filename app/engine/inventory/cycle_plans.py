"""The order that meets each item's goal over its next replenishment cycle, before lots and suppliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.policies.min_max import MinMaxRule, min_max_rule
from app.engine.inventory.requirements import BatchRequirements, Requirements
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.engine.inventory.timeline import Timeline
from app.engine.newsvendor.goals import Goals
from app.engine.records import scattered
from app.engine.work import Work

R = TypeVar("R")

BLOCK_PERIODS = 2000
"""Paths are drawn for about this many item-periods at a time, which keeps them in the processor's cache."""


@dataclass(frozen=True)
class CyclePlan:
    net_requirement: Floats
    requirements: BatchRequirements
    goals: Goals
    """With the costs of a checkpoint, and with what surplus costs after the cycle."""
    rule: MinMaxRule | None


def plan_cycles(demand: PlannedDemand, supply: Supply, goals: Goals, confidence: float | None) -> CyclePlan:
    """The `rule` takes as long again, so it is left out unless there is a `confidence` for its interval."""
    timeline = demand.timeline
    goals = _with_holding_correction(demand, supply, goals)
    service_level = implied_service_level(goals, supply, timeline.period_length)
    goals = by_checkpoint(goals, supply, timeline)

    def plan(rows: Ints) -> tuple[Requirements, Floats, MinMaxRule | None]:
        block_supply, block_goals = supply.take(rows), goals.take(rows)
        paths = demand.take(rows).paths(int(block_supply.protection_period.max()))
        block = Requirements.net_of_supply(paths, block_supply)
        rule = min_max_rule(paths, block_supply, block_goals, service_level[rows], confidence) if confidence else None
        return block, np.maximum(block.for_goals(block_goals), 0), rule

    periods = timeline.periods_for(supply.protection_period)
    block_rows, plans = by_blocks(plan, periods, supply.review_period, supply.lost)
    blocks, quantities, rules = zip(*plans, strict=True)
    net_requirement = np.empty(len(periods))
    net_requirement[np.concatenate(block_rows)] = np.concatenate(quantities)
    rule = scattered(rules, block_rows) if confidence else None
    return CyclePlan(net_requirement, BatchRequirements(list(blocks), block_rows), goals, rule)


def by_blocks(function: Callable[[Ints], R], periods: Ints, *traits: np.ndarray) -> tuple[list[Ints], list[R]]:
    """On blocks of items that are alike in `periods` and in each trait, so that no answer depends on other items."""
    groups = np.zeros(len(periods), dtype=np.int64)
    for trait in (periods, *traits):
        groups = groups * (int(trait.max()) + 1) + trait
    block_rows = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        size = block_size(int(periods[members[0]]))
        block_rows += [members[start : start + size] for start in range(0, len(members), size)]
    if periods.sum() <= BLOCK_PERIODS:
        return block_rows, [function(rows) for rows in block_rows]
    return block_rows, Work().each(function, block_rows)


def block_size(periods: int) -> int:
    return max(BLOCK_PERIODS // periods, 1)


def implied_service_level(goals: Goals, supply: Supply, period_length: float = 1) -> Floats:
    """The critical ratio for a goal of costs: b / (b + h) with backorders, and b / (b + h·R) under lost sales.

    >>> goals = Goals(*np.array([[0.9], [9.0], [1.0], [np.nan]]))
    >>> implied_service_level(goals, Supply.steady(1, lead_time=2, review_period=3, lost=True)).item()
    0.75
    """
    return np.where(goals.by_cost, 1 - 1 / (1 + _cost_ratio(goals, supply, period_length)), goals.service_level)


def by_checkpoint(goals: Goals, supply: Supply, timeline: Timeline) -> Goals:
    """Costs of a period become those of the time from one checkpoint to the next. A lost sale costs the same."""
    periods = supply.review_period / timeline.period_length / timeline.checkpoints(supply.review_period)
    return replace(goals, underage=goals.underage * np.where(supply.lost, 1, periods), overage=goals.overage * periods)


def _cost_ratio(goals: Goals, supply: Supply, period_length: float) -> Floats:
    """Shortage over holding cost. Under lost sales, a spare unit is held through the whole review period."""
    return np.asarray(goals.underage / goals.overage / np.where(supply.lost, supply.review_period / period_length, 1))


def _with_holding_correction(demand: PlannedDemand, supply: Supply, goals: Goals) -> Goals:
    """The goals, with what surplus costs after the replenishment cycle counted in the holding cost."""
    timeline = demand.timeline
    factor = np.ones(len(goals.overage))
    affected = supply.lost & goals.by_cost
    review_periods = np.minimum(timeline.checkpoints(supply.review_period), timeline.horizon)
    lead_times = np.minimum(np.rint(supply.mean_lead_time / timeline.period_length), timeline.horizon - review_periods)
    timings = np.column_stack([lead_times, review_periods]).astype(int)
    cost_ratio = _cost_ratio(goals, supply, timeline.period_length)
    for lead_time, review_period in set(map(tuple, timings[affected].tolist())):
        rows = affected & (timings == [lead_time, review_period]).all(axis=1)
        factor[rows] = demand.forecast.holding_factor(lead_time, review_period, cost_ratio[rows])
    return replace(goals, overage=goals.overage * factor)
