"""One quantity for each line, out of a few, at the least cost that keeps each supplier's limits and a budget.

This is a multiple-choice knapsack problem. A Lagrange multiplier settles most lines, and tells how far from the best
it can be. The rest are left to a search, or under a budget to a small integer program.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from app.engine.arrays import GOLDEN, Flags, Floats, Ints
from app.engine.knapsack.core_search import cheapest, relaxed_multipliers
from app.engine.terms.purchasing import Purchasing

BISECTIONS = 24
WIDEST = 16
FINEST = 1e-3
"""A multiplier is sought among FINEST·sinh(−WIDEST to WIDEST) times the usual ratio of cost to load."""
TOLERANCE = 1e-9
LARGEST_GAP = 0.003
"""A Lagrange multiplier's answer stands if it is surely within this share of the least cost."""
SMALL_PROGRAM = 600
"""How many options an integer program weighs."""
PROGRAM_SECONDS = 2
"""Its limit on nodes nearly always ends it sooner. The best answer so far then stands, and it keeps all limits."""


@dataclass(frozen=True)
class Knapsack:
    """The first option of each line is to order nothing. A minimum value is a limit on the negative of the value."""

    quantity: Floats
    """Lines × options."""
    cost: Floats
    start: Floats
    """Each line's quantity before it is fitted."""
    loads: Floats
    """(−Value, volume, weight) × lines × options."""
    supplier: Ints
    most: Floats
    """(−Value, volume, weight) × suppliers."""
    order_cost: Floats
    """Of each supplier."""

    @classmethod
    def of(cls, quantity: Floats, cost: Floats, start: Floats, purchasing: Purchasing) -> Self:
        """Suppliers are numbered as they first appear, and all that have no terms count as one."""
        supplier = purchasing.supplier
        numbers = np.where(supplier.has_terms, supplier.number, -1)
        _, first, place = np.unique(numbers, return_index=True, return_inverse=True)
        own = supplier.take(np.sort(first))
        loads = [
            -purchasing.value_of(quantity),
            quantity * purchasing.volume[:, None],
            quantity * purchasing.weight[:, None],
        ]
        most = np.array([-own.min_value, own.max_volume, own.max_weight])
        return cls(quantity, cost, start, np.array(loads), first.argsort().argsort()[place], most, own.order_cost)

    def shunning(self, options: Flags) -> Self:
        """With these options dearer than any other of their line."""
        return replace(self, cost=self.cost + options * 10 * np.ptp(self.cost, axis=1, keepdims=True))

    def chosen(self, table: Floats, choice: Ints) -> Floats:
        return table[self._lines, choice]

    def within_limits(self, binding: int, *, may_shrink: bool, is_last: bool) -> Ints:
        """For the lines of one supplier. `binding` is the limit that counts most; `may_shrink` makes it a target."""
        load, most = self.loads[binding], self.most[binding]
        multiplier = self._multipliers(load, most, may_be_negative=may_shrink)
        choice = self._at_multipliers(self.cost, load, multiplier)
        gap = (multiplier * (most - self._totals(load, choice))).item()
        good_enough = LARGEST_GAP * abs(self._totals(self.cost, choice).item())
        keeps_limits = self._keeps_limits(choice).item()
        if keeps_limits and (gap <= good_enough or not is_last):
            return choice

        is_set = np.isfinite(self.most[:, 0]) & (self.most[:, 0] != 0)
        loads, most = self.loads[is_set], self.most[is_set, 0] + TOLERANCE / 2 * np.abs(self.most[is_set, 0])
        known = (multiplier * (np.arange(3) == binding))[is_set]
        multipliers = known if keeps_limits else relaxed_multipliers(self.cost, loads, most)
        better = None if multipliers is None else cheapest(self.cost, loads, most, multipliers, good_enough)
        if better is not None:
            return better
        return choice if keeps_limits or not is_last else np.zeros_like(choice)

    def within_budget(self, budget: float, *, is_last: bool) -> Ints:
        if is_last and np.count_nonzero(np.diff(self.quantity, axis=1)) <= SMALL_PROGRAM:
            best = self._with_best_swaps(np.zeros_like(self._lines), self.cost, budget)
            if best is not None:
                return best
        choice, reduced_cost = self._by_price_of_money(budget)
        better = self._with_best_swaps(choice, reduced_cost, budget) if is_last else None
        return choice if better is None else better

    @cached_property
    def _lines(self) -> Ints:
        return np.arange(len(self.quantity))

    @cached_property
    def _value(self) -> Floats:
        return np.asarray(-self.loads[0])

    def _totals(self, table: Floats, choice: Ints) -> Floats:
        """For each supplier."""
        return np.bincount(self.supplier, self.chosen(table, choice)).astype(float)

    def _keeps_limits(self, choice: Ints) -> Flags:
        totals = np.array([self._totals(load, choice) for load in self.loads])
        return np.asarray((totals <= self.most + TOLERANCE * np.abs(self.most)).all(axis=0))

    @cached_property
    def _uneven(self) -> Floats:
        """Lines that are alike get slightly different multipliers, so they give way in turn."""
        return np.asarray(1 + 1e-2 * (self._lines * GOLDEN % 1))

    def _at_multipliers(self, cost: Floats, load: Floats, multiplier: Floats) -> Ints:
        """Each line's least cost + λ·load, for a λ of each supplier."""
        return np.asarray((cost + (multiplier[self.supplier] * self._uneven)[:, None] * load).argmin(axis=1))

    def _multipliers(self, load: Floats, most: Floats, *, may_be_negative: bool, cost: Floats | None = None) -> Floats:
        """For each supplier, the least λ at which its lines' load is at `most`."""
        cost_range, load_range = (np.bincount(self.supplier, np.ptp(one, axis=1)) for one in (self.cost, load))
        scale = FINEST * (cost_range + 1e-12) / (load_range + 1e-30)
        low, high = np.full(len(most), -WIDEST * float(may_be_negative)), np.full(len(most), float(WIDEST))
        allowed = most + TOLERANCE * np.abs(most)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            choice = self._at_multipliers(self.cost if cost is None else cost, load, scale * np.sinh(middle))
            fits = self._totals(load, choice) <= allowed
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        return np.asarray(scale * np.sinh(high))

    def _by_price_of_money(self, budget: float) -> tuple[Ints, Floats]:
        """The choice at the least multiplier on spending that keeps the budget, and each option's reduced cost.

        No line gets more than at the start, so capacities hold. A supplier's order shrinks to its minimum, then waits.
        """
        value, min_value = self._value, -self.most[0]
        cost = np.where(self.quantity > self.start[:, None], 1e30, self.cost)
        at_minimum = -self._multipliers(-value, -min_value, may_be_negative=True, cost=cost)
        at_minimum[min_value == 0] = np.inf
        unordered_cost = self._totals(cost, np.zeros_like(self._lines))

        def at(multiplier: float) -> Ints:
            choice = self._at_multipliers(cost, value, np.minimum(multiplier, at_minimum))
            ordered_cost = self._totals(cost, choice) + multiplier * self._totals(value, choice) + self.order_cost
            goes_out = (ordered_cost < unordered_cost) & self._keeps_limits(choice)
            return np.asarray(choice * goes_out[self.supplier])

        saving = (cost[:, :1] - cost) / np.where(value > 0, value, np.inf)
        low, high = 0.0, 2 * float(saving.max()) + 1e-30
        for _ in range(2 * BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self.chosen(value, at(middle)).sum() <= budget else (middle, high)
        reduced_cost = cost + (np.minimum(high, at_minimum)[self.supplier] * self._uneven)[:, None] * value
        return at(high), reduced_cost - reduced_cost.min(axis=1, keepdims=True)

    def _with_best_swaps(self, choice: Ints, reduced_cost: Floats, budget: float) -> Ints | None:
        """The best swaps from `choice` among those of least reduced cost, or None if none keeps the limits.

        A supplier that has nothing in `choice` gets an order only if that is worth its order cost.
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
        present, supplier = np.unique(self.supplier[line], return_inverse=True)
        may_wait = self._totals(self.quantity, choice)[present] == 0
        lines, first, place = np.unique(line, return_index=True, return_inverse=True)
        numbers = np.arange(len(line))
        swaps_by_line = sparse.csr_array((np.ones(len(line)), (place, numbers)))
        supplier_by_line = sparse.csr_array((np.ones(len(lines)), (np.arange(len(lines)), supplier[first])))
        constraints = [LinearConstraint(sparse.hstack([swaps_by_line, -supplier_by_line]), ub=0)]
        for load, limit in zip(self.loads, self.most[:, present], strict=True):
            is_set = np.isfinite(limit)
            most = np.where(is_set, limit, 0)
            scale = 1e3 * is_set / np.maximum(np.abs(most), np.abs(change(load)).max() * 1e-3 + 1e-30)
            by_supplier = sparse.csr_array((change(load) * scale[supplier], (supplier, numbers)))
            matrix = sparse.hstack([by_supplier, sparse.diags_array(-most * scale)])
            constraints.append(LinearConstraint(matrix, ub=-self._totals(load, choice)[present] * scale))
        budget_scale = 1e3 / max(budget, 1e-9)
        spend = np.append(change(self._value), np.zeros(len(present)))
        money_left = budget - self.chosen(self._value, choice).sum()
        constraints.append(LinearConstraint(spend * budget_scale, ub=money_left * budget_scale))

        cost = np.append(change(self.cost), self.order_cost[present] * may_wait)
        taken = milp(
            cost / (np.median(np.abs(cost)) + 1e-6 * np.abs(cost).max() + 1e-30),
            integrality=1,
            bounds=Bounds(np.append(np.zeros(len(line)), ~may_wait), 1),
            constraints=constraints,
            options={"mip_rel_gap": 1e-3, "node_limit": 300, "time_limit": PROGRAM_SECONDS},
        ).x
        if taken is None:
            return None
        better = choice.copy()
        is_taken = taken[: len(line)] > 0.5
        better[line[is_taken]] = option[is_taken]
        is_empty = self._totals(self.quantity, better) == 0
        is_within_budget = self.chosen(self._value, better).sum() <= budget * (1 + 1e-12)
        return better if (self._keeps_limits(better) | is_empty)[present].all() and is_within_budget else None
