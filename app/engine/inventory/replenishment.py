"""Periodic review of stock that carries over and takes time to arrive.

The order is the one that meets the goal over its replenishment cycle, given the net requirements along paths of
demand. With backorders, that is a base-stock policy. Under lost sales it is the myopic policy, with the holding cost
corrected for what surplus costs after the cycle. Order costs, price breaks and suppliers' terms make it look further.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.crossing import uncrossed
from app.engine.inventory.cycle_plans import block_size, by_checkpoint, plan_cycles
from app.engine.inventory.policies.min_max import MinMaxRule
from app.engine.inventory.policies.purchases import Purchases, Rhythm
from app.engine.inventory.purchasing import Purchasing
from app.engine.inventory.requirements import BatchRequirements, Requirements
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.engine.knapsack.budget import Budget
from app.engine.lots import Lots
from app.engine.newsvendor.goals import Goals, order_quantity
from app.engine.newsvendor.performance import ExpectedPerformance, fill_rate
from app.engine.records import in_blocks
from app.engine.risk.figures import Risks
from app.engine.risk.stock import of_replenishment


@dataclass(frozen=True)
class PolicyParameters:
    """All that stays the same from one review to the next."""

    goals: Goals
    lots: Lots
    purchasing: Purchasing | None = None
    budget: Budget | None = None

    @property
    def ties_items(self) -> bool:
        return self.budget is not None or (self.purchasing is not None and bool(self.purchasing.is_joint.any()))

    def take(self, rows: slice) -> "PolicyParameters":
        """A budget is for all items."""
        purchasing = None if self.purchasing is None else self.purchasing.take(rows)
        return PolicyParameters(self.goals.take(rows), self.lots.take(rows), purchasing, self.budget)


@dataclass(frozen=True)
class Quantities:
    """Each item's order, and what it was at each step of the decision."""

    net_requirement: Floats
    """What the goal takes for one replenishment cycle, before lots."""
    wished: Floats
    """With lots, before the supplier's limits."""
    before_budget: Floats
    final: Floats
    is_lot_sized: Flags
    is_early: Flags
    """Whether the supplier's lines would order, but not yet enough to be worth an order."""


@dataclass(frozen=True)
class ReplenishmentPlan:
    quantities: Quantities
    requirements: BatchRequirements
    rule: MinMaxRule | None

    @property
    def quantity(self) -> Floats:
        return self.quantities.final


@dataclass(frozen=True)
class AssessedPlan:
    """A plan with what to expect of it, in place of the paths that it was made from."""

    quantities: Quantities
    rule: MinMaxRule
    expected: ExpectedPerformance
    """Over the replenishment cycle. Its `leftover` is the mean at a period's end."""
    risk: Risks


def replenish(
    demand: PlannedDemand, supply: Supply, parameters: PolicyParameters, confidence: float | None = None
) -> ReplenishmentPlan:
    """The `rule` takes as long again, so it is left out unless there is a `confidence` for its interval."""
    goals, lots, purchasing = parameters.goals, parameters.lots, parameters.purchasing
    rhythm = Rhythm.of(demand, supply, goals, lots, purchasing) if purchasing and purchasing.matters else None
    if supply.is_random.any():
        supply = uncrossed(supply, _order_interval(demand, supply, lots, rhythm))
    cycle_plan = plan_cycles(demand, supply, goals, confidence)
    requirements, net_requirement = cycle_plan.requirements, cycle_plan.net_requirement
    nothing = np.zeros(len(net_requirement))
    wished, _ = order_quantity(requirements, net_requirement, nothing, cycle_plan.goals, lots)

    if purchasing is None or rhythm is None:
        final = wished
        if parameters.budget is not None:
            final, _ = order_quantity(requirements, net_requirement, nothing, cycle_plan.goals, lots, parameters.budget)
        nowhere = np.zeros(len(wished), dtype=bool)
        quantities = Quantities(net_requirement, wished, wished, final, is_lot_sized=nowhere, is_early=nowhere)
        return ReplenishmentPlan(quantities, requirements, cycle_plan.rule)

    budget = None if parameters.budget is None else parameters.budget.amount
    purchases = Purchases(demand, supply, goals, lots, purchasing, rhythm, cycle_plan, budget)
    orders = purchases.orders(wished)
    is_early = purchasing.by_line(orders.is_early, False)
    quantities = Quantities(
        net_requirement, orders.wished, orders.before_budget, orders.quantity, rhythm.is_lot_sized, is_early
    )
    return ReplenishmentPlan(quantities, requirements, cycle_plan.rule and purchases.rule(cycle_plan.rule))


def replenish_and_assess(
    demand: PlannedDemand,
    supply: Supply,
    parameters: PolicyParameters,
    *,
    tolerance: Floats,
    calibration_size: Ints,
    confidence: float,
) -> AssessedPlan:
    """`calibration_size` counts the held-out residuals behind each item's paths, which bounds what they can show."""
    items = len(supply.on_hand)
    goals = by_checkpoint(parameters.goals, supply, demand.timeline)
    whole = demand.forecast.whole

    def decide(rows: slice) -> AssessedPlan:
        plan = replenish(demand.take(rows), supply.take(rows), parameters.take(rows), confidence)
        assert plan.rule is not None
        block_goals = goals.take(rows)
        expected = _expected_performance(plan, block_goals)
        risk = of_replenishment(
            plan.requirements,
            plan.quantity,
            block_goals,
            tolerance[rows],
            whole[rows],
            calibration_size[rows],
            confidence,
        )
        return AssessedPlan(plan.quantities, plan.rule, expected, risk)

    # Items that are tied together need all their paths at hand at once.
    periods = int(demand.timeline.periods_for(supply.protection_period).max())
    return in_blocks(decide, items, items if parameters.ties_items else block_size(periods))


def _order_interval(demand: PlannedDemand, supply: Supply, lots: Lots, rhythm: Rhythm | None) -> Ints:
    """Orders that are further apart overtake each other less. Single units count as ordered at every review."""
    smallest = np.maximum(lots.smallest, lots.pack)
    interval = np.where(smallest > 1, smallest / np.maximum(demand.rate, 1e-30), 0)
    if rhythm is not None:
        interval = np.where(rhythm.is_lot_sized, rhythm.interval, interval)
    reviews = np.clip(interval, 0, supply.lead_time.shape[1] + supply.review_period) // supply.review_period
    return np.asarray(np.maximum(reviews, 1).astype(np.int64) * supply.review_period)


def _expected_performance(plan: ReplenishmentPlan, goals: Goals) -> ExpectedPerformance:
    requirements = plan.requirements
    unserved = requirements.each(Requirements.unserved, plan.quantity)
    leftover = requirements.leftover(plan.quantity)
    mean_demand = requirements.each(lambda block, _: block.mean_demand, plan.quantity)
    checkpoints = requirements.each(lambda block, quantity: np.full(len(quantity), block.checkpoints), plan.quantity)
    return ExpectedPerformance(
        stockout_probability=requirements.each(Requirements.stockout_probability, plan.quantity),
        shortage=unserved,
        leftover=leftover / checkpoints,
        cost=goals.underage * requirements.shortage(plan.quantity) + goals.overage * leftover,
        fill_rate=fill_rate(unserved, mean_demand),
    )
