"""One order to each supplier: whether it goes out now, and how it is fitted to the supplier's limits and a budget.

Each line comes with the quantity that it wants if an order goes out, which lasts for the supplier's order cycle T.
Waiting one review period R saves the share R / T of what an order costs: its order cost, and the surplus that fills it
to the minimum value. The order goes out when its lines would lose more than that by waiting. It also goes out when
a line would miss its service level or fill rate, unless the surplus costs more than that shortage.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats
from app.engine.inventory.policies.line_costs import LineCosts
from app.engine.knapsack.choice import TOLERANCE
from app.engine.knapsack.fitting import Lines, within_budget, within_limits
from app.engine.terms.purchasing import Purchasing


@dataclass(frozen=True)
class LineOrders(ByRow):
    """What each line asks of its supplier's order."""

    net_requirement: Floats
    """What the goal takes for one review period, before lots."""
    quantity: Floats
    promised: Floats
    """The least that keeps a service level or a fill rate until the next review's order can arrive. 0 under costs."""
    waiting_cost: Floats
    """What the line loses if the order waits for the next review. A promise counts at the cost that it implies."""
    review_share: Floats
    """R / T."""
    is_set_by_minimum: Flags
    is_lot_sized: Flags
    """Whether an order may cover more than one review period."""
    sellable: Floats
    """As in `Purchasing`, for a line that expires."""
    would_expire: Flags
    """Whether it orders nothing, as most of its minimum order would be thrown away."""

    def without(self, rows: Flags) -> "LineOrders":
        """These lines ask for nothing."""
        asked = {name: getattr(self, name) * ~rows for name in ("quantity", "promised", "waiting_cost")}
        return replace(self, **asked)


@dataclass(frozen=True)
class JointOrders(ByRow):
    """Each line's quantity, and what it was on the way there."""

    unconstrained: Floats
    """With lots, before limits. It is 0 where the supplier's order is not yet due."""
    before_budget: Floats
    quantity: Floats
    is_early: Flags
    """Whether the supplier's lines would order, but not yet enough to be worth an order."""

    @classmethod
    def untied(cls, quantity: Floats) -> "JointOrders":
        return cls(quantity, quantity, quantity, np.zeros(len(quantity), dtype=bool))


def joint_orders(orders: LineOrders, purchasing: Purchasing, costs: LineCosts, budget: float | None) -> JointOrders:
    share = orders.review_share
    supplier, keeps_promise = purchasing.supplier, orders.promised > 0
    saving = supplier.total(orders.waiting_cost * ~keeps_promise) - share * supplier.order_cost
    has_promise, has_lines = supplier.any(keeps_promise), supplier.any(orders.quantity > 0)
    is_due = has_lines & (has_promise | (saving > 0) | ((share == 1) & (supplier.order_cost == 0)))
    unconstrained = orders.quantity * is_due
    lines = Lines(purchasing, costs, unconstrained, orders.promised)

    is_short = supplier.total(purchasing.value_of(unconstrained)) < supplier.min_value * (1 - TOLERANCE)
    is_over = purchasing.utilisation(unconstrained).max(axis=0) > 1 + TOLERANCE
    fitted = unconstrained.copy()
    for number in np.unique(supplier.number[is_due & (is_short | is_over | orders.is_set_by_minimum)]).tolist():
        rows = np.flatnonzero(supplier.number == number)
        fitted[rows] = within_limits(lines.take(rows), may_shrink=bool(orders.is_set_by_minimum[rows[0]]))

    # An order that was cut to its capacity is only worth less, so it too may no longer pay.
    loss = supplier.total(np.diff(costs.at(np.column_stack([unconstrained, fitted])))[:, 0])
    benefit = np.where(has_promise, np.maximum(saving, 0) + supplier.total(orders.waiting_cost * keeps_promise), saving)
    is_judged = is_short | ((share == 1) & ~has_promise & (supplier.order_cost > 0))
    quantity = fitted = fitted * ~(is_judged & (share * loss > benefit))

    if budget is not None:
        weighed = replace(purchasing, supplier=replace(supplier, order_cost=share * supplier.order_cost))
        quantity = within_budget(replace(lines, purchasing=weighed), fitted, budget)
    return JointOrders(unconstrained, fitted, quantity, has_lines & ~is_due)
