"""From the stock that would be best to a quantity that can be ordered."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats, Ints, tidy
from app.engine.distribution.demand import Demand
from app.engine.knapsack.fitting import Lines, within_budget
from app.engine.terms.goals import Goals, LossFunctions
from app.engine.terms.lots import Lots
from app.engine.terms.purchasing import Purchasing


@dataclass(frozen=True)
class Budget:
    amount: float
    unit_cost: Floats


def order_quantity(losses: LossFunctions, target_stock: Floats, on_hand: Floats, goals: Goals, lots: Lots) -> Floats:
    """Under costs, the cheapest quantity that `lots` allows; otherwise, the least that meets the goal.

    Expected cost is convex in the stock, so the cheapest is one of the two neighbours of the net requirement,
    (target stock − on hand)⁺. Below the supplier's minimum, the lower neighbour is to order nothing.
    """
    net_requirement = np.maximum(tidy(target_stock - on_hand), 0)
    below, above = lots.at_most(net_requirement), lots.at_least(net_requirement)
    if not (goals.by_cost & (below < above)).any():
        return above
    below_is_cheaper = goals.cost(losses, on_hand + below) <= goals.cost(losses, on_hand + above)
    return np.where(goals.by_cost & below_is_cheaper, below, above)


def budgeted(wanted: Floats, demand: Demand, on_hand: Floats, goals: Goals, lots: Lots, budget: Budget) -> Floats:
    """The quantities, each at most what is wanted, with the least total expected cost within the budget."""
    costs = _ExpectedCosts(demand, on_hand, goals.in_money(budget.unit_cost))
    lines = Lines(Purchasing.at_prices(lots, budget.unit_cost), costs, wanted, promised=np.zeros(len(wanted)))
    return within_budget(lines, wanted, budget.amount)


@dataclass(frozen=True)
class _ExpectedCosts:
    demand: Demand
    on_hand: Floats
    goals: Goals

    def take(self, rows: Ints) -> "_ExpectedCosts":
        return _ExpectedCosts(self.demand.take(rows), self.on_hand[rows], self.goals.take(rows))

    def at(self, quantities: Floats) -> Floats:
        return np.column_stack([self.goals.cost(self.demand, self.on_hand + option) for option in quantities.T])
