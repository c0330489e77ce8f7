"""One quantity for each line, out of a few, at the least cost that keeps each supplier's limits and a budget.

This is a multiple-choice knapsack problem. A Lagrange multiplier settles it for all suppliers at once, and tells how
far from the best it can be. Where that is too far, a search decides, or under a budget an integer program.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from app.engine.arrays import GOLDEN, Flags, Floats, Ints
from app.engine.inventory.purchasing import Suppliers
from app.engine.knapsack.core_search import cheapest, relaxed_multipliers

BISECTIONS = 22
WIDEST = 16
"""A multiplier is sought within sinh(±this) times the usual ratio of cost to load."""
TOLERANCE = 1e-9
SMALL_PROGRAM = 600
"""How many options an integer program weighs."""


@dataclass(frozen=True)
class Knapsack:
    """Arrays are lines × options. The first option of each line is to order nothing."""

    quantity: Floats
    cost: Floats
    value: Floats
    volume: Floats
    weight: Floats
    supplier: Ints
    suppliers: Suppliers

    def of_lines(self, rows: Ints) -> "Knapsack":
        arrays = (self.quantity, self.cost, self.value, self.volume, self.weight, self.supplier)
        return Knapsack(*(one[rows] for one in arrays), self.suppliers)  # type: ignore[arg-type, call-arg]

    def chosen(self, table: Floats, choice: Ints) -> Floats:
        return table[np.arange(len(choice)), choice]

    def totals(self, table: Floats, choice: Ints) -> Floats:
        """For each supplier."""
        return np.bincount(self.supplier, self.chosen(table, choice), len(self.suppliers.min_value)).astype(float)

    def keeps_limits(self, choice: Ints) -> Flags:
        suppliers = self.suppliers
        return np.asarray(
            (self.totals(self.value, choice) >= suppliers.min_value * (1 - TOLERANCE))
            & (self.totals(self.volume, choice) <= suppliers.max_volume * (1 + TOLERANCE))
            & (self.totals(self.weight, choice) <= suppliers.max_weight * (1 + TOLERANCE))
        )

    def at_multipliers(self, load: Floats, multiplier: Floats) -> Ints:
        """Each line's least cost + λ·load. Lines that are alike get slightly different λ, so they give way in turn."""
        uneven = 1 + 1e-2 * (np.arange(len(load)) * GOLDEN % 1)
        return np.asarray((self.cost + (multiplier[self.supplier] * uneven)[:, None] * load).argmin(axis=1))

    def multipliers(self, load: Floats, most: Floats, may_be_negative: Flags) -> Floats:
        """For each supplier, the least λ at which its lines' load is at `most`."""
        count = len(most)
        cost_range = np.bincount(self.supplier, self.cost[:, 0] + self.cost.min(axis=1), count)
        scale = (np.abs(cost_range) + 1e-12) / (np.bincount(self.supplier, np.abs(load).mean(axis=1), count) + 1e-30)
        low, high = np.where(may_be_negative, -WIDEST, 0.0), np.full(count, float(WIDEST))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            choice = self.at_multipliers(load, scale * np.sinh(middle))
            fits = self.totals(load, choice) <= most + TOLERANCE * np.abs(most)
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        return np.asarray(scale * np.sinh(high))

    def best_for_supplier(self, multipliers: Floats | None, good_enough: float) -> Ints | None:
        """For the lines of one supplier. `multipliers` are those of its minimum, volume and weight, if known."""
        limits = self.suppliers.take(self.supplier[:1])
        most = np.concatenate([-limits.min_value, limits.max_volume, limits.max_weight])
        is_set = np.isfinite(most) & (most != 0)
        loads = np.array([-self.value, self.volume, self.weight])[is_set]
        most = most[is_set] + TOLERANCE / 2 * np.abs(most[is_set])
        multipliers = relaxed_multipliers(self.cost, loads, most) if multipliers is None else multipliers[is_set]
        return None if multipliers is None else cheapest(self.cost, loads, most, multipliers, good_enough)

    def within_budget(self, choice: Ints, reduced_cost: Floats, may_wait: Flags, budget: float) -> Ints | None:
        """The best swaps from `choice` among those of least reduced cost, or None if none keeps the limits.

        A supplier that `may_wait` has nothing in `choice`. It gets an order only if that is worth its order cost.
        """
        is_new = np.diff(self.quantity, axis=1, prepend=-1) != 0
        is_swap = is_new & (self.quantity != self.chosen(self.quantity, choice)[:, None])
        swaps = np.argsort(np.where(is_swap, reduced_cost, np.inf).ravel(), kind="stable")[: is_swap.sum()]
        line, option = np.divmod(swaps[:SMALL_PROGRAM], self.quantity.shape[1])
        if not len(line):
            return None

        def change(table: Floats) -> Floats:
            return np.asarray(table[line, option] - self.chosen(table, choice)[line])

        # The variables are the swaps, and then whether each supplier gets an order.
        present = np.unique(self.supplier[line])
        suppliers, supplier = self.suppliers.take(present), np.searchsorted(present, self.supplier[line])
        lines, first, place = np.unique(line, return_index=True, return_inverse=True)
        numbers, count = np.arange(len(line)), len(present)
        one_each = sparse.hstack(
            [
                sparse.csr_array((np.ones(len(line)), (place, numbers))),
                sparse.csr_array((-np.ones(len(lines)), (np.arange(len(lines)), supplier[first]))),
            ]
        )
        constraints = [LinearConstraint(one_each, ub=0)]
        limits = (
            (-self.value, -suppliers.min_value),
            (self.volume, suppliers.max_volume),
            (self.weight, suppliers.max_weight),
        )
        for load, most in limits:
            is_set = np.isfinite(most)
            most = np.where(is_set, most, 0)
            scale = 1e3 * is_set / np.maximum(np.abs(most), np.abs(change(load)).max() * 1e-3 + 1e-30)
            by_supplier = sparse.csr_array((change(load) * scale[supplier], (supplier, numbers)))
            matrix = sparse.hstack([by_supplier, sparse.diags_array(-most * scale)])
            constraints.append(LinearConstraint(matrix, ub=-self.totals(load, choice)[present] * scale))
        budget_scale = 1e3 / max(budget, 1e-9)
        spend = np.append(change(self.value), np.zeros(count)) * budget_scale
        constraints.append(LinearConstraint(spend, ub=(budget - self.chosen(self.value, choice).sum()) * budget_scale))

        cost = np.append(change(self.cost), suppliers.order_cost * may_wait[present])
        taken = milp(
            cost / (np.median(np.abs(cost)) + 1e-6 * np.abs(cost).max() + 1e-30),
            integrality=1,
            bounds=Bounds(np.append(np.zeros(len(line)), ~may_wait[present]), 1),
            constraints=constraints,
            options={"mip_rel_gap": 1e-3, "node_limit": 300},
        ).x
        if taken is None:
            return None
        better = choice.copy()
        is_taken = taken[: len(line)] > 0.5
        better[line[is_taken]] = option[is_taken]
        is_empty = self.totals(self.quantity, better) == 0
        is_within_budget = self.chosen(self.value, better).sum() <= budget * (1 + TOLERANCE)
        return better if (self.keeps_limits(better) | is_empty)[present].all() and is_within_budget else None
