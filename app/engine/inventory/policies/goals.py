"""What each kind of goal asks of an order's replenishment cycle."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.distribution.ranks import conformal_rank
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.terms.goals import GoalKind, Goals

BISECTIONS = 12


@dataclass(frozen=True)
class ServiceLevel:
    level: Floats

    def need(self, requirements: Requirements) -> Floats:
        """The least q with P(N(t) ≤ q throughout the cycle) ≥ the level: a conformal quantile of the peaks."""
        return conformal_quantile(requirements.peaks, self.level)


@dataclass(frozen=True)
class FillRate:
    level: Floats

    def need(self, requirements: Requirements) -> Floats:
        """The least q ≥ 0 whose unserved demand is at most (1 − the level) times the mean demand."""
        requirements = requirements.at_a_sale
        allowed = (1 - self.level) * requirements.mean_demand
        low, high = np.zeros(len(allowed)), np.maximum(requirements.peaks.max(axis=1), 0)
        too_much, to_spare = requirements.unserved(low) - allowed, allowed
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            excess = requirements.unserved(middle) - allowed
            low, too_much = np.where(excess > 0, [middle, excess], [low, too_much])
            high, to_spare = np.where(excess > 0, [high, to_spare], [middle, -excess])
        # So short a stretch of unserved demand is straight.
        return np.where(too_much > 0, low + (high - low) * too_much / np.maximum(too_much + to_spare, 1e-300), 0)


@dataclass(frozen=True)
class Costs:
    """Those of a checkpoint."""

    shortage: Floats
    holding: Floats

    def need(self, requirements: Requirements) -> Floats:
        """The least q at which one more unit costs as much to hold as it saves: h·Σ P(N(t) ≤ q) ≥ b·Σ P(N(t) > q).

        The sums run over the cycle. Under lost sales the right side has only the last checkpoint, as a sale is lost
        once. With one checkpoint, q is the quantile at the critical ratio b / (b + h).
        """
        if requirements.checkpoints == 1:
            return conformal_quantile(requirements.peaks, self.shortage / (self.shortage + self.holding))
        rows = np.arange(len(self.shortage))
        ascending = np.sort(requirements.net.reshape(len(rows), -1), axis=1)
        low, high = np.full(len(rows), -1), np.full(len(rows), ascending.shape[1] - 1)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            short = ascending.shape[1] - 1 - middle
            if requirements.lost:
                short = np.count_nonzero(requirements.peaks > ascending[rows, middle, None], axis=1)
            is_enough = self.holding * (middle + 1) >= self.shortage * short
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return np.asarray(ascending[rows, high])


Goal = Costs | ServiceLevel | FillRate


def goal_of(goals: Goals) -> Goal:
    """For items whose goals are of one kind."""
    if goals.kind[0] == GoalKind.COSTS:
        return Costs(goals.underage, goals.overage)
    return ServiceLevel(goals.level) if goals.kind[0] == GoalKind.SERVICE_LEVEL else FillRate(goals.level)


def conformal_quantile(by_path: Floats, level: Floats) -> Floats:
    rank = np.minimum(conformal_rank(by_path.shape[1], level), by_path.shape[1])
    return np.asarray(np.sort(by_path, axis=1)[np.arange(len(level)), rank - 1])


def implied_service_level(goals: Goals, lost: Flags, review_periods: Floats) -> Floats:
    """For costs, the critical ratio: b / (b + h) with backorders, and b / (b + h·R) under lost sales.

    There, a spare unit is held through the whole review period R, which counts periods.

    >>> implied_service_level(Goals.of_costs(np.array([9.0]), np.ones(1)), np.array([True]), np.array([3])).item()
    0.75
    """
    holding = goals.overage * np.where(lost, review_periods, 1)
    return np.where(goals.by_cost, goals.underage / (goals.underage + holding), goals.level)


def holding_factors(problem: Problem) -> Floats:
    """What a unit of surplus has cost the model in the past, as a multiple of its cost within the cycle."""
    goals, schedule, timeline = problem.goals, problem.schedule, problem.timeline
    factor = np.ones(len(problem))
    affected = problem.stock.lost & goals.by_cost
    review_periods = np.minimum(timeline.checkpoints(schedule.review_period), timeline.horizon)
    lead_times = np.minimum(
        np.rint(schedule.mean_lead_time / timeline.period_length), timeline.horizon - review_periods
    )
    timings = np.column_stack([lead_times, review_periods]).astype(int)
    cost_ratio = goals.underage / goals.overage / (schedule.review_period / timeline.period_length)
    for lead_time, review_period in set(map(tuple, timings[affected].tolist())):
        rows = affected & (timings == [lead_time, review_period]).all(axis=1)
        factor[rows] = problem.demand.forecast.holding_factor(lead_time, review_period, cost_ratio[rows])
    return factor
