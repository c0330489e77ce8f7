import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.engine.decisions.lots import Lots
from app.engine.decisions.order import Goals, order_quantity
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
    quantity = order_quantity(DEMAND, DEMAND.quantile(goals.service_level), *one(on_hand), goals, lots).item()
    feasible = [0, *(q for q in range(pack, minimum + room + 1, pack) if q >= minimum)]
    assert quantity in feasible
    return quantity, feasible


@given(underage=st.sampled_from([0.25, 1, 3, 9]), **TERMS)
def test_under_costs_no_feasible_quantity_is_cheaper(underage, on_hand, pack, minimum, room):
    quantity, feasible = decide(Goals(*one(underage / (underage + 1), underage, 1)), on_hand, pack, minimum, room)

    def cost(quantity):
        gap = OUTCOMES - on_hand - quantity
        return np.maximum(underage * gap, -gap).mean()

    assert cost(quantity) == pytest.approx(min(map(cost, feasible)))


@given(level=st.sampled_from([0.3, 0.5, 0.9, 0.99]), **TERMS)
def test_under_a_service_level_the_quantity_is_the_least_that_meets_it(level, on_hand, pack, minimum, room):
    quantity, feasible = decide(Goals(*one(level, np.nan, np.nan)), on_hand, pack, minimum, room)
    target = np.sort(OUTCOMES)[round(200 * level) - 1]
    assert quantity == min((q for q in feasible if on_hand + q >= target), default=max(feasible))


@pytest.mark.parametrize(
    ("need", "pack", "maximum", "quantity"),
    [(362.15, 362.15, 1e15, 362.15), (1, 1 / 3, 1e15, 1), (0.1 + 0.2, 0.1, 1e15, 0.3), (19, 6, 20, 18), (5, 6, 4, 0)],
)
def test_packs_survive_floating_point_and_never_pass_the_maximum(need, pack, maximum, quantity):
    assert Lots(*one(pack, 0, maximum)).at_least(*one(need)).item() == quantity
