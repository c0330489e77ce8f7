"""The newsvendor: one order for one period, after which leftovers have only their salvage value.

The best stock is the quantile of demand at the critical ratio, S* = F⁻¹(cu / (cu + co)), or at a given service
level. The order arrives before the period starts, and unmet demand is lost.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.newsvendor.confidence import best_stock_interval
from app.engine.newsvendor.performance import DemandStatistics, ExpectedPerformance
from app.engine.newsvendor.quantity import Budget, budgeted, order_quantity
from app.engine.records import in_blocks
from app.engine.risk.figures import Risks
from app.engine.risk.stock import of_stock
from app.engine.terms.goals import Goals
from app.engine.terms.lots import Lots

BLOCK_ITEMS = 1000

Stance = Literal["neutral", "lean", "protective"]


@dataclass(frozen=True)
class NewsvendorOrders:
    quantity: Floats
    constrained: Flags
    """Where the budget cut the quantity."""
    service_level: Floats
    target_stock: Floats
    """The best stock under the item's stance, before stock on hand, lots and the budget."""
    lean_stock: Floats
    """With `protective_stock`, the confidence interval of S*."""
    protective_stock: Floats
    safety_stock: Floats
    """Target stock − mean demand."""
    demand: DemandStatistics
    expected: ExpectedPerformance
    risk: Risks


@dataclass(frozen=True)
class AuditedQuantities:
    quantity: Floats
    rank: Ints
    """From 1 among the quantities of one item: by the estimate of risk, and among equals by expected cost."""
    expected: ExpectedPerformance
    risk: Risks


def newsvendor_orders(
    demand: Demand,
    goals: Goals,
    lots: Lots,
    budget: Budget | None,
    *,
    on_hand: Floats,
    stance: NDArray[np.str_],
    tolerance: Floats,
    confidence: float,
) -> NewsvendorOrders:
    """A lean `stance` aims at the lower end of the confidence interval of S*, and a protective one at the upper."""

    def decide(rows: slice) -> NewsvendorOrders:
        return _orders(
            demand.take(rows),
            goals.take(rows),
            lots.take(rows),
            budget,
            on_hand[rows],
            stance[rows],
            tolerance[rows],
            confidence,
        )

    # A budget ties all items together, so they are then one block.
    return in_blocks(decide, len(demand), BLOCK_ITEMS if budget is None else len(demand))


def _orders(
    demand: Demand,
    goals: Goals,
    lots: Lots,
    budget: Budget | None,
    on_hand: Floats,
    stance: NDArray[np.str_],
    tolerance: Floats,
    confidence: float,
) -> NewsvendorOrders:
    neutral = demand.quantile(goals.level)
    lean, protective = best_stock_interval(demand, goals.level, confidence)
    target = np.where(stance == "lean", lean, np.where(stance == "protective", protective, neutral))
    # A stance takes all demand to be higher or lower by the same amount, which is like having less or more stock.
    demand_shift = target - neutral
    quantity = wanted = order_quantity(demand, neutral, on_hand - demand_shift, goals, lots)
    if budget is not None:
        quantity = budgeted(wanted, demand, on_hand - demand_shift, goals, lots, budget)
    stock = on_hand + quantity
    return NewsvendorOrders(
        quantity=quantity,
        constrained=quantity < wanted,
        service_level=goals.level,
        target_stock=target,
        lean_stock=lean,
        protective_stock=protective,
        safety_stock=target - demand.mean,
        demand=DemandStatistics.of(demand, confidence),
        expected=ExpectedPerformance.of(demand, stock, goals),
        risk=of_stock(demand, stock, goals, tolerance, confidence),
    )


def audit_quantities(
    demand: Demand,
    goals: Goals,
    quantities: list[list[float]],
    *,
    on_hand: Floats,
    tolerance: Floats,
    confidence: float,
) -> AuditedQuantities:
    """Judges the quantities that are proposed for each item. The result has a row for each, item after item."""
    item = np.arange(len(quantities)).repeat([len(proposed) for proposed in quantities])
    demand = demand.take(item)
    goals = goals.take(item)
    quantity = np.concatenate(quantities)
    stock = quantity + on_hand[item]
    risk = of_stock(demand, stock, goals, tolerance[item], confidence)
    expected = ExpectedPerformance.of(demand, stock, goals)
    overall_rank = np.lexsort((np.nan_to_num(expected.cost), risk.estimate, item)).argsort()
    first_of_item = np.searchsorted(item, item)
    return AuditedQuantities(quantity, overall_rank - first_of_item + 1, expected, risk)
