"""The newsvendor: one order for one period, after which leftovers have only their salvage value.

The best stock is the quantile of demand at the critical ratio, S* = F⁻¹(cu / (cu + co)), or at a given service
level. The order arrives before the period starts, and unmet demand is lost.
"""

from dataclasses import dataclass, replace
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

BLOCK_ITEMS = 2500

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
        own, aim, own_lots = demand.take(rows), goals.take(rows), lots.take(rows)
        neutral = own.quantile(aim.level)
        lean, protective = best_stock_interval(own, aim.level, confidence)
        target = np.where(stance[rows] == "lean", lean, np.where(stance[rows] == "protective", protective, neutral))
        # A stance takes all demand to be higher or lower by the same amount, which is like having less or more stock.
        as_if_on_hand = on_hand[rows] - (target - neutral)
        quantity = wanted = order_quantity(own, neutral, as_if_on_hand, aim, own_lots)
        if budget is not None:
            quantity = budgeted(wanted, own, as_if_on_hand, aim, own_lots, budget)
        stock = on_hand[rows] + quantity
        return NewsvendorOrders(
            quantity=quantity,
            constrained=quantity < wanted,
            service_level=aim.level,
            target_stock=target,
            lean_stock=lean,
            protective_stock=protective,
            safety_stock=target - own.mean,
            demand=DemandStatistics.of(own, confidence),
            expected=ExpectedPerformance.of(own, stock, aim),
            risk=of_stock(own, stock, aim, tolerance[rows], confidence),
        )

    # A budget ties all items together, so they are then one block.
    return in_blocks(decide, len(demand), BLOCK_ITEMS if budget is None else len(demand))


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
    quantity = np.concatenate(quantities)

    def audit(rows: slice) -> AuditedQuantities:
        own = item[rows]
        judged = demand.take(own), quantity[rows] + on_hand[own], goals.take(own)
        risk = of_stock(*judged, tolerance[own], confidence)
        return AuditedQuantities(quantity[rows], np.zeros_like(own), ExpectedPerformance.of(*judged), risk)

    audited = in_blocks(audit, len(item), BLOCK_ITEMS)
    overall_rank = np.lexsort((np.nan_to_num(audited.expected.cost), audited.risk.estimate, item)).argsort()
    return replace(audited, rank=overall_rank - np.searchsorted(item, item) + 1)
