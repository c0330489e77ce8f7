"""Spends a budget where it saves the most: a multiple-choice knapsack."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from app.engine.arrays import Floats, Ints
from app.engine.decisions.lots import Lots

STEPS = 24
"""The quantities weighed for each item in a round. Later rounds look more closely around the last choice."""
ROUNDS = 3
CORE = 300
"""How many alternatives are weighed exactly. The rest are settled by a common price on money."""


@dataclass(frozen=True)
class Budget:
    amount: float
    unit_cost: Floats

    def spend(self, quantity: Floats) -> float:
        return float(self.unit_cost @ quantity)

    def allows(self, quantity: Floats) -> bool:
        return self.spend(quantity) <= self.amount * (1 + 1e-12)


def within_budget(wanted: Floats, cost: Callable[[Floats], Floats], lots: Lots, budget: Budget) -> Floats:
    """The quantities, each feasible and at most what is wanted, with the least total cost that the budget allows."""
    if budget.allows(wanted):
        return wanted
    most = lots.at_most(np.minimum(wanted, budget.amount / np.maximum(budget.unit_cost, 1e-30)))
    least = np.minimum(lots.at_least(np.full(len(most), 1e-12) + lots.pack / 2), most)
    chosen, low, high = np.zeros(len(most)), least, most
    for _ in range(ROUNDS):
        grid = [np.clip(lots.at_least(step), least, most) for step in np.linspace(low, high, STEPS)]
        options = np.column_stack([np.zeros(len(most)), chosen, *grid])
        costs = np.column_stack([cost(option) for option in options.T])
        chosen = options[np.arange(len(most)), _choose(options, costs, budget)]
        stride = (high - low) / (STEPS - 1)
        if (stride <= lots.pack).all():
            break
        reach = np.maximum(2 * stride, STEPS // 2 * lots.pack - lots.pack)
        low, high = np.maximum(chosen - reach, least), np.clip(chosen + reach, least, most)
    return chosen


def _choose(options: Floats, costs: Floats, budget: Budget) -> Ints:
    """One column for each row. Column 0 spends nothing."""
    rows, spends = np.arange(len(options)), options * budget.unit_cost[:, None]
    # Find the least price on money at which every item's own best choice fits the budget.
    low, high = 0.0, 2 * float(((costs[:, :1] - costs) / np.where(spends > 0, spends, np.inf)).max()) + 1e-30
    for _ in range(60):
        price = (low + high) / 2
        fits = budget.allows(options[rows, (costs + price * spends).argmin(axis=1)])
        low, high = (low, price) if fits else (price, high)
    choice: Ints = (costs + high * spends).argmin(axis=1)

    # That leaves money over. Weigh exactly the swaps that come nearest to paying at that price.
    extra_cost, extra_spend = (values - values[rows, choice, None] for values in (costs, spends))
    distinct = (extra_spend != 0) & (np.diff(options, axis=1, prepend=-1) != 0)
    regret = np.where(distinct, extra_cost + high * extra_spend, np.inf).ravel()
    row, column = np.divmod(np.argsort(regret, kind="stable")[: min(CORE, distinct.sum())], options.shape[1])
    if not len(row) or not extra_cost[row, column].any():
        return choice
    unit = np.abs(extra_spend[row, column]).max()
    left = (budget.amount - budget.spend(options[rows, choice])) / unit
    one_each = sparse.csr_array((np.ones(len(row)), (np.unique(row, return_inverse=True)[1], np.arange(len(row)))))
    for margin in (0, 1e-5):
        swaps = milp(
            extra_cost[row, column] / np.abs(extra_cost[row, column]).max(),
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(one_each, ub=1),
                LinearConstraint(extra_spend[row, column] / unit, ub=left - margin),
            ],
            options={"mip_rel_gap": 1e-3, "node_limit": 500},
        ).x
        if swaps is not None:
            better = choice.copy()
            better[row[swaps > 0.5]] = column[swaps > 0.5]
            # The solver may overspend by its tolerance. Then it is asked again, with a margin.
            if budget.allows(options[rows, better]):
                return better
    return choice
