"""A budget as a constraint across items: minimise Σ costᵢ(qᵢ) subject to Σ unit_costᵢ·qᵢ ≤ amount.

Each item takes one of a few candidate quantities, which makes this a multiple-choice knapsack. A Lagrangian
relaxation settles most items, and a small integer program then spends the money that is left.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from app.engine.arrays import Floats, Ints
from app.engine.lots import Lots

STEPS = 24
"""The quantities weighed for each item in a round. Later rounds look more closely around the last choice."""
ROUNDS = 3
BISECTIONS = 60
CORE = 300
"""How many alternatives the integer program weighs."""


@dataclass(frozen=True)
class Budget:
    amount: float
    unit_cost: Floats

    def spend(self, quantity: Floats) -> float:
        return float(self.unit_cost @ quantity)

    def allows(self, quantity: Floats) -> bool:
        return self.spend(quantity) <= self.amount * (1 + 1e-12)

    def allocate(self, wanted: Floats, cost: Callable[[Floats], Floats], lots: Lots) -> Floats:
        """The quantities, each feasible and at most what is wanted, with the least total cost within the budget.

        Here a missing unit of the first item costs 3, and one of the second 1:

        >>> wanted, lots = np.array([6.0, 6.0]), Lots(np.ones(2), np.zeros(2), np.full(2, 99.0))
        >>> Budget(8, np.ones(2)).allocate(wanted, lambda quantity: (wanted - quantity) * [3, 1], lots).tolist()
        [6.0, 2.0]
        """
        if self.allows(wanted):
            return wanted
        items = len(wanted)
        affordable = self.amount / np.maximum(self.unit_cost, 1e-30)
        most = lots.at_most(np.minimum(wanted, affordable))
        smallest_order = lots.at_least(np.full(items, 1e-12) + lots.pack / 2)
        least = np.minimum(smallest_order, most)

        chosen = np.zeros(items)
        low, high = least, most
        for _ in range(ROUNDS):
            grid = [np.clip(lots.at_least(step), least, most) for step in np.linspace(low, high, STEPS)]
            options = np.column_stack([np.zeros(items), chosen, *grid])
            costs = np.column_stack([cost(option) for option in options.T])
            chosen = options[np.arange(items), _choose(options, costs, self)]
            stride = (high - low) / (STEPS - 1)
            if (stride <= lots.pack).all():
                break
            radius = np.maximum(2 * stride, STEPS // 2 * lots.pack - lots.pack)
            low = np.maximum(chosen - radius, least)
            high = np.clip(chosen + radius, least, most)
        return chosen


def _choose(options: Floats, costs: Floats, budget: Budget) -> Ints:
    """One column of `options` for each item. Column 0 spends nothing."""
    spends = options * budget.unit_cost[:, None]
    multiplier = _multiplier(options, costs, spends, budget)
    choice: Ints = (costs + multiplier * spends).argmin(axis=1)
    return _with_best_swaps(choice, multiplier, options, costs, spends, budget)


def _multiplier(options: Floats, costs: Floats, spends: Floats, budget: Budget) -> float:
    """The least Lagrange multiplier λ at which the budget allows each item's minimum of cost + λ·spend."""
    rows = np.arange(len(options))
    saving_per_spend = (costs[:, :1] - costs) / np.where(spends > 0, spends, np.inf)
    low, high = 0.0, 2 * float(saving_per_spend.max()) + 1e-30
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if budget.allows(options[rows, (costs + middle * spends).argmin(axis=1)]):
            high = middle
        else:
            low = middle
    return high


def _with_best_swaps(
    choice: Ints, multiplier: float, options: Floats, costs: Floats, spends: Floats, budget: Budget
) -> Ints:
    """The relaxation leaves money over. This weighs exactly the alternatives with the least reduced cost."""
    rows = np.arange(len(options))
    extra_cost = costs - costs[rows, choice, None]
    extra_spend = spends - spends[rows, choice, None]
    distinct = (extra_spend != 0) & (np.diff(options, axis=1, prepend=-1) != 0)
    reduced_cost = np.where(distinct, extra_cost + multiplier * extra_spend, np.inf).ravel()
    core = np.argsort(reduced_cost, kind="stable")[: min(CORE, distinct.sum())]
    row, column = np.divmod(core, options.shape[1])
    swap_cost = extra_cost[row, column]
    swap_spend = extra_spend[row, column]
    if not swap_cost.any():
        return choice

    spend_scale = np.abs(swap_spend).max()
    money_left = (budget.amount - budget.spend(options[rows, choice])) / spend_scale
    item_of_swap = np.unique(row, return_inverse=True)[1]
    swaps_by_item = sparse.csr_array((np.ones(len(row)), (item_of_swap, np.arange(len(row)))))
    # The solver may overspend by its tolerance. Then it is asked again, with a margin.
    for margin in (0, 1e-5):
        taken = milp(
            swap_cost / np.abs(swap_cost).max(),
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(swaps_by_item, ub=1),
                LinearConstraint(swap_spend / spend_scale, ub=money_left - margin),
            ],
            options={"mip_rel_gap": 1e-3, "node_limit": 500},
        ).x
        if taken is not None:
            better = choice.copy()
            better[row[taken > 0.5]] = column[taken > 0.5]
            if budget.allows(options[rows, better]):
                return better
    return choice
