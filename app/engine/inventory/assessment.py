"""What to expect of any quantities: the policy's, or a buyer's own."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.plan import Plan
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.newsvendor.performance import ExpectedPerformance, fill_rate
from app.engine.records import scattered
from app.engine.risk.figures import Risks
from app.engine.risk.stock import along_paths
from app.engine.terms.goals import Goals

BlockRequirements = tuple[list[Ints], list[Requirements]]


@dataclass(frozen=True)
class RiskTerms:
    tolerance: Floats
    """NaN asks for the usual one."""
    calibration_size: Ints
    """The held-out residuals behind each item's paths, which bounds what those can show."""
    confidence: float

    def take(self, rows: Ints) -> "RiskTerms":
        return RiskTerms(self.tolerance[rows], self.calibration_size[rows], self.confidence)


@dataclass(frozen=True)
class Assessment(ByRow):
    expected: ExpectedPerformance
    """Over the replenishment cycle of today's order. Its `leftover` is the mean at a period's end."""
    risk: Risks


def assess(problem: Problem, plan: Plan, terms: RiskTerms, known: BlockRequirements | None = None) -> Assessment:
    """The figures of today's orders. The `known` requirements of a proposal save drawing the paths again."""
    whole = problem.demand.whole

    def assess_block(rows: Ints, requirements: Requirements) -> Assessment:
        return assessed(requirements, problem.goals.take(rows), plan.today[rows], whole[rows], terms.take(rows))

    rows, blocks = known or by_blocks(problem, requirements_of)
    return scattered(list(map(assess_block, rows, blocks)), rows)


def assessed(requirements: Requirements, goals: Goals, quantity: Floats, whole: Flags, terms: RiskTerms) -> Assessment:
    goals = requirements.by_checkpoint(goals)
    unserved, leftover = requirements.unserved(quantity), requirements.leftover(quantity)
    cost = goals.underage * requirements.shortage(quantity) + goals.overage * leftover
    expected = ExpectedPerformance(
        stockout_probability=requirements.stockout_probability(quantity),
        shortage=unserved,
        leftover=leftover / requirements.checkpoints,
        cost=np.where(goals.by_cost, cost, np.nan),
        fill_rate=requirements.fill_rate(quantity),
    )
    if requirements.unreached is not None:
        missed, chance = requirements.unreached.T
        expected = replace(
            expected,
            stockout_probability=1 - (1 - expected.stockout_probability) * (1 - chance),
            shortage=unserved + missed,
            cost=expected.cost + goals.underage * missed,
            fill_rate=fill_rate(unserved + missed, requirements.mean_demand + missed),
        )
    # A sale is lost once, while a spare unit is held at every checkpoint.
    held = np.where(goals.by_cost & requirements.lost, requirements.checkpoints, 1)
    risk = along_paths(
        requirements.peaks,
        requirements.mean_demand,
        quantity,
        replace(goals, overage=goals.overage * held),
        tolerance=terms.tolerance,
        whole=whole,
        calibration_size=terms.calibration_size,
        confidence=terms.confidence,
    )
    return Assessment(expected, risk)


def requirements_of(block: Block) -> Requirements:
    schedule = block.problem.schedule
    (scenarios,) = block.problem.demand.scenarios(int(schedule.protection_period.max()))
    return Requirements.net_of(block.problem.stock, scenarios, schedule)
