"""One order to each supplier: whether it goes out now, and how it is fitted to the supplier's limits and a budget.

Each line comes with the quantity that it wants if an order goes out, which lasts for the supplier's order cycle T.
Waiting one review period R saves the share R / T of what an order costs: its order cost, and the surplus that fills it
to the minimum value. The order goes out when its lines would lose more than that by waiting. It also goes out when
a line would miss its service level or fill rate, unless the surplus costs more than that shortage.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.policies.line_costs import LineCosts
from app.engine.inventory.policies.order_cycles import OrderCycles
from app.engine.inventory.purchasing import Purchasing, Suppliers
from app.engine.knapsack.options import SMALL_PROGRAM, TOLERANCE, Knapsack
from app.engine.lots import Lots
from app.engine.work import Work

STEPS = 24
"""The quantities weighed for each line in a round, or more if lines are few. Later rounds look more closely."""
ROUNDS = 3
LARGEST_GAP = 0.003
"""A Lagrange multiplier's answer stands if it is surely within this share of the least cost."""
BREACHES = np.linspace(0, 1, 6)
COLUMN = (slice(None), None)


@dataclass(frozen=True)
class Wishes(ByRow):
    """What each line asks of its supplier's order."""

    quantity: Floats
    promised: Floats
    """The least that keeps a service level or a fill rate until the next review's order can arrive. 0 under costs."""
    waiting_cost: Floats
    """What the line loses if the order waits for the next review."""
    promise_cost: Floats
    """The shortage that waiting would bring a line with a promise, at the cost that its level implies."""
    breach_cost: Floats
    """Items × `BREACHES`: what it costs to order only that share of what is `promised`, when something must give."""

    def cost_of_breach(self, quantities: Floats) -> Floats:
        """For items × options."""
        place = (len(BREACHES) - 1) * np.minimum(quantities / np.maximum(self.promised, 1e-30)[:, None], 1)
        below = np.minimum(place.astype(np.int64), len(BREACHES) - 2)
        left, right = (np.take_along_axis(self.breach_cost, one, axis=1) for one in (below, below + 1))
        return np.asarray(left + (place - below) * (right - left))


@dataclass(frozen=True)
class JointOrders:
    quantity: Floats
    before_budget: Floats
    wished: Floats
    """Before limits. It is 0 where the supplier's order is not yet due."""
    is_early: Flags
    """For each supplier: whether its lines would order, but not yet enough to be worth an order."""


def joint_orders(
    wishes: Wishes, costs: LineCosts, lots: Lots, purchasing: Purchasing, cycles: OrderCycles, budget: float | None
) -> JointOrders:
    suppliers, lines = purchasing.suppliers, purchasing.lines
    share = cycles.review_period / cycles.length
    saving = purchasing.by_supplier(wishes.waiting_cost * (wishes.quantity > 0)) - share * suppliers.order_cost
    has_promise = purchasing.by_supplier(wishes.promised) > 0
    has_wishes = purchasing.by_supplier(wishes.quantity) > 0
    is_due = has_wishes & (has_promise | (saving > 0) | ((share == 1) & (suppliers.order_cost == 0)))
    wished = wishes.quantity * purchasing.by_line(is_due, True)

    value = purchasing.by_supplier(lines.value_of(wished))
    is_short = value < suppliers.min_value * (1 - TOLERANCE)
    overload = np.array(
        [
            purchasing.by_supplier(wished * lines.volume) / suppliers.max_volume,
            purchasing.by_supplier(wished * lines.weight) / suppliers.max_weight,
        ]
    )
    is_over = overload.max(axis=0) > 1 + TOLERANCE
    quantity = wished.copy()
    rows = np.flatnonzero(purchasing.by_line(is_due & (is_short | is_over | cycles.is_set_by_minimum), False))
    if len(rows):
        fitting = _Fitting(wishes.take(rows), costs.take(rows), lots.take(rows), suppliers)
        binding = np.where(is_over, 1 + overload.argmax(axis=0), 0)
        quantity[rows] = fitting.to_limits(binding, may_shrink=cycles.is_set_by_minimum & ~is_over)
        # An order that was cut to its capacity is only worth less, so it too may no longer pay.
        loss = np.zeros(len(quantity))
        loss[rows] = np.diff(fitting.costs.at(np.column_stack([wished[rows], quantity[rows]])))[:, 0]
        benefit = np.where(has_promise, np.maximum(saving, 0) + purchasing.by_supplier(wishes.promise_cost), saving)
        is_judged = is_short | ((share == 1) & ~has_promise & (suppliers.order_cost > 0))
        waits = is_judged & (share * purchasing.by_supplier(loss) > benefit)
        quantity *= ~purchasing.by_line(waits, False)

    before_budget = quantity
    if budget is not None and lines.value_of(quantity).sum() > budget * (1 + 1e-12):
        rows = np.flatnonzero((quantity > 0) | purchasing.by_line(purchasing.by_supplier(quantity) > 0, False))
        weighed = replace(suppliers, order_cost=share * suppliers.order_cost)
        fitting = _Fitting(wishes.take(rows), costs.take(rows), lots.take(rows), weighed)
        quantity = np.zeros(len(quantity))
        quantity[rows] = fitting.to_budget(before_budget[rows], budget)
    return JointOrders(quantity, before_budget, wished, has_wishes & ~is_due)


@dataclass(frozen=True)
class _Fitting:
    wishes: Wishes
    costs: LineCosts
    lots: Lots
    suppliers: Suppliers

    def to_limits(self, binding: Ints, may_shrink: Flags) -> Floats:
        """`binding` is each supplier's limit that counts most: 0 for the minimum, 1 for volume and 2 for weight.

        An order that `may_shrink` is larger than its items need only for the sake of the minimum, so it aims at that.
        """
        suppliers, lines, wishes = self.suppliers, self.costs.lines, self.wishes
        supplier, numbers = lines.supplier, np.arange(len(binding))
        most = np.array([-suppliers.min_value, suppliers.max_volume, suppliers.max_weight])[binding, numbers]
        kept = wishes.promised * (binding == 0)[supplier]

        def choose(knapsack: Knapsack, is_last: bool) -> Ints:
            cost = knapsack.cost
            breaks_promise = knapsack.quantity < kept[:, None]
            knapsack = replace(knapsack, cost=cost + breaks_promise * 10 * np.ptp(cost, axis=1, keepdims=True))
            loads = np.array([-knapsack.value, knapsack.volume, knapsack.weight])
            load = loads[binding[supplier], np.arange(len(supplier))]
            multiplier = knapsack.multipliers(load, most, may_shrink)
            choice = knapsack.at_multipliers(load, multiplier)
            gap = is_last * multiplier * (most - knapsack.totals(load, choice))
            good_enough = LARGEST_GAP * np.abs(knapsack.totals(cost, choice))
            keeps_limits = knapsack.keeps_limits(choice)
            is_settled = keeps_limits & (gap <= good_enough)

            def search(number: int) -> None:
                rows = np.flatnonzero(supplier == number)
                known = multiplier[number] * (np.arange(3) == binding[number]) if keeps_limits[number] else None
                better = knapsack.of_lines(rows).best_for_supplier(known, good_enough[number])
                if better is not None or (is_last and not keeps_limits[number]):
                    choice[rows] = 0 if better is None else better

            Work().each(search, np.unique(supplier[~is_settled[supplier]]).tolist())
            return choice

        return self._in_rounds(self._fills_alone(wishes.quantity), wishes.quantity, choose)

    def to_budget(self, planned: Floats, budget: float) -> Floats:
        """From quantities that keep the suppliers' limits. Lines without a supplier share one that has no terms."""
        free = Suppliers(np.zeros(1), np.zeros(1), np.full(1, np.inf), np.full(1, np.inf))
        suppliers = Suppliers.stack([self.suppliers, free])
        count = len(suppliers.min_value)
        lines = replace(self.costs.lines, supplier=self.costs.lines.supplier % count)
        fitting = replace(self, costs=replace(self.costs, lines=lines), suppliers=suppliers)
        supplier = lines.supplier

        def choose(knapsack: Knapsack, is_last: bool) -> Ints:
            is_small = np.count_nonzero(np.diff(knapsack.quantity, axis=1)) <= SMALL_PROGRAM
            nothing = np.zeros(len(supplier), dtype=np.int64)
            if is_small and is_last:
                choice = knapsack.within_budget(nothing, knapsack.cost, np.ones(count, dtype=bool), budget)
                if choice is not None:
                    return choice
            choice, reduced_cost = _by_price_of_money(knapsack, planned, budget)
            is_empty = knapsack.totals(knapsack.quantity, choice) == 0
            better = knapsack.within_budget(choice, reduced_cost, is_empty, budget) if is_last else None
            return choice if better is None else better

        return fitting._in_rounds(fitting._fills_alone(np.maximum(planned, self.wishes.quantity)), planned, choose)

    def _fills_alone(self, at_least: Floats) -> Floats:
        """The most that a line is offered: enough to make up the minimum value alone, as far as that fits."""
        lines = self.costs.lines
        suppliers = self.suppliers.take(lines.supplier)
        price = lines.price[:, -1]
        filling = self.lots.at_least(np.divide(suppliers.min_value, price, out=np.zeros(len(price)), where=price > 0))
        fits = np.minimum(
            suppliers.max_volume / np.maximum(lines.volume, 1e-30),
            suppliers.max_weight / np.maximum(lines.weight, 1e-30),
        )
        return self.lots.at_most(np.minimum(np.maximum(filling, at_least), fits * (1 + TOLERANCE / 2)))

    def _in_rounds(self, highest: Floats, start: Floats, choose: Callable[[Knapsack, bool], Ints]) -> Floats:
        lots, lines = self.lots.take(COLUMN), self.costs.lines
        steps = max(STEPS, SMALL_PROGRAM // 2 // len(start))
        least = np.minimum(self.lots.at_least(np.maximum(self.lots.pack, 1e-12)), highest)
        landmarks = [np.zeros(len(start)), start, self.wishes.promised, lots.at_least(lines.break_quantity)]
        coarse = lots.at_least(np.linspace(least, highest, steps, axis=1))
        fixed = np.column_stack([*landmarks, coarse])
        chosen, stride = start, (highest - least) / (steps - 1)
        fine: Floats = np.empty((len(start), 0))
        for round_number in range(ROUNDS):
            is_last = round_number == ROUNDS - 1 or bool((stride <= self.lots.pack).all())
            quantity = np.sort(np.minimum(np.column_stack([fixed, chosen, fine]), highest[:, None]), axis=1)
            loads = (lines.value_of(quantity), quantity * lines.volume[:, None], quantity * lines.weight[:, None])
            cost = self.costs.at(quantity) + self.wishes.cost_of_breach(quantity)
            knapsack = Knapsack(quantity, cost, *loads, lines.supplier, self.suppliers)
            chosen = knapsack.chosen(quantity, choose(knapsack, is_last))
            if is_last:
                break
            radius = np.maximum(1.5 * stride, (steps // 2 - 1) * self.lots.pack)
            low = np.maximum(chosen - radius, least)
            high = np.clip(chosen + radius, least, highest)
            fine, stride = lots.at_least(np.linspace(low, high, steps, axis=1)), (high - low) / (steps - 1)
        return chosen


def _by_price_of_money(knapsack: Knapsack, planned: Floats, budget: float) -> tuple[Ints, Floats]:
    """The choice at the least multiplier on spending that keeps the budget, and each option's reduced cost.

    No line gets more than was planned, so capacities hold. A supplier's order shrinks to its minimum, and then waits.
    """
    suppliers, supplier, value = knapsack.suppliers, knapsack.supplier, knapsack.value
    cost = np.where(knapsack.quantity > planned[:, None], 1e30, knapsack.cost)
    knapsack = replace(knapsack, cost=cost)
    everywhere = np.ones(len(suppliers.min_value), dtype=bool)
    at_minimum = -knapsack.multipliers(-value, -suppliers.min_value, everywhere)
    at_minimum[suppliers.min_value == 0] = np.inf
    unordered_cost = knapsack.totals(cost, np.zeros(len(cost), dtype=np.int64))

    def at(multiplier: float) -> Ints:
        choice = knapsack.at_multipliers(value, np.minimum(multiplier, at_minimum))
        ordered_cost = knapsack.totals(cost, choice) + multiplier * knapsack.totals(value, choice)
        goes_out = (ordered_cost + suppliers.order_cost < unordered_cost) & knapsack.keeps_limits(choice)
        return np.asarray(choice * goes_out[supplier])

    saving = (cost[:, :1] - cost) / np.where(value > 0, value, np.inf)
    low, high = 0.0, 2 * float(saving.max()) + 1e-30
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if knapsack.chosen(value, at(middle)).sum() <= budget else (middle, high)
    reduced_cost = cost + np.minimum(high, at_minimum)[supplier, None] * value
    return at(high), reduced_cost - reduced_cost.min(axis=1, keepdims=True)
