from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.engine.distribution.curves import Curves
from app.engine.newsvendor.quantity import Budget, budgeted, order_quantity
from app.engine.terms.goals import GoalKind, Goals
from app.engine.terms.lots import Lots
from tests.engine.test_demand import demand_of

OUTCOMES = np.random.default_rng(0).gamma(3, 12, 199).round()
DEMAND = demand_of(OUTCOMES, whole=True)
TERMS = {
    "on_hand": st.integers(-10, 80),
    "pack": st.integers(1, 40),
    "minimum": st.integers(0, 150),
    "room": st.integers(0, 200),
}


def one(*values):
    return (np.array([value], dtype=float) for value in values)


def decide(goals, on_hand, pack, minimum, room):
    lots = Lots(*one(pack, minimum, minimum + room))
    quantity = order_quantity(DEMAND, DEMAND.quantile(goals.level), *one(on_hand), goals, lots).item()
    feasible = [0, *(q for q in range(pack, minimum + room + 1, pack) if q >= minimum)]
    assert quantity in feasible
    return quantity, feasible


@given(underage=st.sampled_from([0.25, 1, 3, 9]), **TERMS)
def test_under_costs_no_feasible_quantity_is_cheaper(underage, on_hand, pack, minimum, room):
    quantity, feasible = decide(Goals.of_costs(*one(underage, 1)), on_hand, pack, minimum, room)

    def cost(quantity):
        quantile_error = OUTCOMES - on_hand - quantity
        return np.maximum(underage * quantile_error, -quantile_error).mean()

    assert cost(quantity) == pytest.approx(min(map(cost, feasible)))


@given(level=st.sampled_from([0.3, 0.5, 0.9, 0.99]), **TERMS)
def test_under_a_service_level_the_quantity_is_the_least_that_meets_it(level, on_hand, pack, minimum, room):
    quantity, feasible = decide(Goals.of_levels(GoalKind.SERVICE_LEVEL, *one(level)), on_hand, pack, minimum, room)
    target = np.sort(OUTCOMES)[round(200 * level) - 1]
    assert quantity == min((q for q in feasible if on_hand + q >= target), default=max(feasible))


@pytest.mark.parametrize(
    ("need", "pack", "maximum", "quantity"),
    [(362.15, 362.15, 1e15, 362.15), (1, 1 / 3, 1e15, 1), (0.1 + 0.2, 0.1, 1e15, 0.3), (19, 6, 20, 18), (5, 6, 4, 0)],
)
def test_packs_survive_floating_point_and_never_pass_the_maximum(need, pack, maximum, quantity):
    assert Lots(*one(pack, 0, maximum)).at_least(*one(need)).item() == quantity


@pytest.mark.parametrize("seed", range(40))
def test_a_budget_saves_within_one_percent_of_brute_force(seed):
    random, items = np.random.default_rng(seed), 4
    scale = random.uniform(0.3, 2, items)
    base = demand_of(OUTCOMES, whole=True, rows=items)
    demand = replace(base, curves=Curves(base.curves.positions, base.curves.values * scale[:, None]))
    underage, unit_cost = random.uniform(1, 9, items), random.uniform(1, 5, items).round(2)
    goals = Goals.of_costs(underage, np.ones(items))
    lots = Lots(random.choice([1.0, 4, 6, 12], items), random.choice([0.0, 0, 15, 30], items), np.full(items, 90.0))
    budget = Budget(random.uniform(20, 500), unit_cost)
    wanted = order_quantity(demand, demand.quantile(goals.level), np.zeros(items), goals, lots)
    quantity = budgeted(wanted, demand, np.zeros(items), goals, lots, budget)

    costs = np.array([goals.cost(demand, np.full(items, float(q))) for q in range(91)])
    feasible = [
        [q for q in range(0, 91, int(pack)) if not 0 < q < least]
        for pack, least in zip(lots.pack, lots.minimum, strict=True)
    ]
    spend = sum(np.ix_(*(np.array(own) * price for own, price in zip(feasible, unit_cost, strict=True))))
    saving = sum(np.ix_(*(costs[0, item] - costs[own, item] for item, own in enumerate(feasible))))
    assert all(q in own for q, own in zip(quantity, feasible, strict=True))
    assert quantity @ unit_cost <= budget.amount
    assert (costs[0] - goals.cost(demand, quantity)).sum() >= 0.99 * saving[spend <= budget.amount].max()
