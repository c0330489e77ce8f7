"""Periodic review of stock that carries over and takes time to arrive.

The order is the one that meets the goal over its replenishment cycle, given the net requirements along paths of
demand. With backorders, that is a base-stock policy. Under lost sales it is the myopic policy, with the holding cost
corrected for what surplus costs after the cycle.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.decisions.lots import Lots
from app.engine.decisions.min_max import MinMaxRule, min_max_rule
from app.engine.decisions.order import Constraint, Goals, order_quantity
from app.engine.decisions.performance import ExpectedPerformance, fill_rate
from app.engine.decisions.records import in_blocks, scattered
from app.engine.decisions.requirements import BatchRequirements, Requirements
from app.engine.decisions.supply import Supply
from app.engine.risk.figures import Risks
from app.engine.risk.stock import of_replenishment

BLOCK_PERIODS = 2000
"""Paths are drawn for about this many item-periods at a time, which keeps them in the processor's cache."""


class DemandPaths(Protocol):
    """The joint demand of a batch of items over the coming periods."""

    def take(self, rows: slice, /) -> Self: ...

    def paths(self, rows: Ints, periods: int, /) -> Floats:
        """Equally likely paths of cumulative demand, as rows × paths × periods, with a 0 before period 1."""

    def holding_factor(self, lead_time: int, review_period: int, cost_ratio: Floats, /) -> Floats:
        """What a unit of surplus really costs under lost sales, as a multiple of its cost within the cycle."""


@dataclass(frozen=True)
class ReplenishmentPlan:
    quantity: Floats
    net_requirement: Floats
    """The best quantity, before lots and the constraint."""
    constrained: Flags
    """Where the constraint cut the quantity."""
    requirements: BatchRequirements
    rule: MinMaxRule | None


@dataclass(frozen=True)
class AssessedPlan:
    """A plan with what to expect of it, in place of the paths that it was made from."""

    quantity: Floats
    net_requirement: Floats
    constrained: Flags
    rule: MinMaxRule
    expected: ExpectedPerformance
    """Over the replenishment cycle. Its `leftover` is the mean at a period's end."""
    risk: Risks


def replenish(
    demand: DemandPaths,
    supply: Supply,
    goals: Goals,
    lots: Lots,
    constraint: Constraint | None = None,
    confidence: float | None = None,
) -> ReplenishmentPlan:
    """The `rule` takes as long again, so it is left out unless there is a `confidence` for its interval."""
    items = len(supply.on_hand)
    goals = _with_holding_correction(demand, supply, goals)
    net_requirement = np.empty(items)
    blocks, block_rows, rules = [], [], []
    for rows, paths in _paths_by_block(demand, supply):
        block_supply = supply.take(rows)
        block_goals = goals.take(rows)
        block = Requirements.net_of_supply(paths, block_supply)
        net_requirement[rows] = np.maximum(block.for_goals(block_goals), 0)
        blocks.append(block)
        block_rows.append(rows)
        if confidence:
            service_level = implied_service_level(block_goals, block_supply)
            rules.append(min_max_rule(paths, block_supply, block_goals, service_level, confidence))
    requirements = BatchRequirements(blocks, block_rows)
    quantity, constrained = order_quantity(requirements, net_requirement, np.zeros(items), goals, lots, constraint)
    rule = scattered(rules, block_rows) if rules else None
    return ReplenishmentPlan(quantity, net_requirement, constrained, requirements, rule)


def replenish_and_assess(
    demand: DemandPaths,
    supply: Supply,
    goals: Goals,
    lots: Lots,
    constraint: Constraint | None,
    *,
    tolerance: Floats,
    whole: Flags,
    calibration_size: Ints,
    confidence: float,
) -> AssessedPlan:
    """`calibration_size` counts the held-out residuals behind each item's paths, which bounds what they can show."""

    def decide(rows: slice) -> AssessedPlan:
        block_supply = supply.take(rows)
        block_goals = goals.take(rows)
        plan = replenish(demand.take(rows), block_supply, block_goals, lots.take(rows), constraint, confidence)
        assert plan.rule is not None
        expected = _expected_performance(plan, block_supply, block_goals)
        risk = of_replenishment(
            plan.requirements,
            plan.quantity,
            block_goals,
            tolerance[rows],
            whole[rows],
            calibration_size[rows],
            confidence,
        )
        return AssessedPlan(plan.quantity, plan.net_requirement, plan.constrained, plan.rule, expected, risk)

    items = len(supply.on_hand)
    # A constraint ties all items together, so all their paths must be at hand at once.
    return in_blocks(decide, items, _block_size(int(supply.protection_period.max())) if constraint is None else items)


def implied_service_level(goals: Goals, supply: Supply) -> Floats:
    """The critical ratio for a goal of costs: b / (b + h) with backorders, and b / (b + h·R) under lost sales.

    >>> goals = Goals(*np.array([[0.9], [9.0], [1.0], [np.nan]]))
    >>> implied_service_level(goals, Supply.steady(1, lead_time=2, review_period=3, lost=True)).item()
    0.75
    """
    return np.where(goals.by_cost, 1 - 1 / (1 + _cost_ratio(goals, supply)), goals.service_level)


def _cost_ratio(goals: Goals, supply: Supply) -> Floats:
    """Shortage over holding cost. Under lost sales, a spare unit is held through the whole review period."""
    return np.asarray(goals.underage / goals.overage / np.where(supply.lost, supply.review_period, 1))


def _with_holding_correction(demand: DemandPaths, supply: Supply, goals: Goals) -> Goals:
    """The goals, with what surplus costs after the replenishment cycle counted in the holding cost."""
    factor = np.ones(len(goals.overage))
    affected = supply.lost & goals.by_cost
    timings = np.column_stack([np.rint(supply.mean_lead_time), supply.review_period]).astype(int)
    for lead_time, review_period in set(map(tuple, timings[affected].tolist())):
        rows = affected & (timings == [lead_time, review_period]).all(axis=1)
        factor[rows] = demand.holding_factor(lead_time, review_period, _cost_ratio(goals, supply)[rows])
    return replace(goals, overage=goals.overage * factor)


def _paths_by_block(demand: DemandPaths, supply: Supply) -> Iterator[tuple[Ints, Floats]]:
    """Paths for blocks of items with the same timing and unmet-demand rule, so no answer depends on other items."""
    periods = supply.protection_period
    # One number for each combination of protection period, review period, and lost sales or backorders.
    groups = 2 * (periods * (periods.max() + 1) + supply.review_period) + supply.lost
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        group_periods = int(periods[members[0]])
        size = _block_size(group_periods)
        for start in range(0, len(members), size):
            rows = members[start : start + size]
            yield rows, demand.paths(rows, group_periods)


def _block_size(periods: int) -> int:
    return max(BLOCK_PERIODS // periods, 1)


def _expected_performance(plan: ReplenishmentPlan, supply: Supply, goals: Goals) -> ExpectedPerformance:
    requirements = plan.requirements
    unserved = requirements.each(Requirements.unserved, plan.quantity)
    leftover = requirements.leftover(plan.quantity)
    mean_demand = requirements.each(lambda block, _: block.mean_demand, plan.quantity)
    return ExpectedPerformance(
        stockout_probability=requirements.each(Requirements.stockout_probability, plan.quantity),
        shortage=unserved,
        leftover=leftover / supply.review_period,
        cost=goals.underage * requirements.shortage(plan.quantity) + goals.overage * leftover,
        fill_rate=fill_rate(unserved, mean_demand),
    )
