from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engine.inventory.crossing import effective_lead_time
from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.realised import realised_performance
from app.engine.inventory.scenarios import Scenarios
from app.engine.inventory.simulation import simulate
from app.engine.inventory.timeline import Timeline
from tests.engine import known_optima
from tests.engine.known_demand import known, problem_of


@pytest.mark.parametrize("mean", known_optima.ZHENG_AND_FEDERGRUEN)
def test_the_cost_is_that_of_the_best_s_s_policy(mean):
    assert abs(known_optima.min_max(mean)) < 0.01


def test_lots_follow_varying_demand_price_breaks_and_a_joint_order_cost():
    excess, orders = known_optima.wagner_whitin()
    assert (excess < 0.01, orders.tolist()) == (True, pytest.approx([210, 0, 150, 0], abs=2))
    assert known_optima.price_breaks() == (pytest.approx(0), 500)
    assert 0 < known_optima.joint() < 0.02


@pytest.mark.parametrize("lost", [False, True])
def test_orders_that_overtake_cost_no_more_than_the_best_base_stock(lost):
    assert known_optima.overtaking([0, 0.5, 0, 0, 0, 0.5], lost=lost, items=60, periods=120) < 0.02


def test_effective_lead_times_are_those_of_sorted_arrivals():
    chances, interval = np.array([0.1, 0, 0.3, 0, 0, 0.2, 0, 0, 0, 0.4]), 2
    placed = interval * np.arange(100_000)
    arrivals = np.sort(placed + np.random.default_rng(0).choice(10, len(placed), p=chances))
    assert effective_lead_time(chances, interval) == pytest.approx(
        np.bincount(arrivals - placed) / len(placed), abs=0.005
    )


def test_a_policy_cannot_tell_an_open_orders_lead_time():
    problem = problem_of(known([1] * 200), lead_time=[0, 0.5, 0, 0, 0, 0.5], level=0.9)
    seen = []
    run = simulate(
        lambda period, now: seen.append(now.pipeline) or float(period == 0),
        problem.schedule,
        problem.stock,
        np.zeros((200, 3)),
    )
    assert 50 < run.leftover[:, 1].sum() < 150
    assert (seen[1] == seen[1][0]).all()
    assert seen[2].sum(axis=1).tolist() == (1 - run.leftover[:, 1]).tolist()


def test_the_lines_of_a_shipment_arrive_together():
    problem = problem_of(known([1] * 200), lead_time=[0, 0.5, 0, 0, 0, 0.5], level=0.9)
    schedule = replace(problem.schedule, shipment=np.arange(200) // 4)
    arrived = simulate(lambda period, _: float(period == 0), schedule, problem.stock, np.zeros((200, 3))).leftover[:, 1]
    assert set(arrived.reshape(50, 4).sum(axis=1)) == {0, 4}


def test_a_replay_pays_for_missing_a_price_break():
    problem = problem_of(known([10]), shortage=9, holding=1, price=5, breaks=[(20, 4)])

    def cost(*orders):
        run = simulate(lambda period, _: orders[period], problem.schedule, problem.stock, np.full((1, 2), 10.0))
        return realised_performance(problem, run, np.ones((1, 2), bool)).cost

    assert (cost(10, 10), cost(20, 0)) == (20, 10)


def test_supplier_limits_are_near_brute_force():
    excess, changed = np.array([known_optima.supplier_limits(seed) for seed in range(25)]).T
    assert (excess.max() < 0.01, changed.sum() >= 10) == (True, True)


@pytest.mark.parametrize(("mean", "variance"), [(70, 70), (70, 900), (2, 2.5), (3, 60)])
def test_part_of_a_period_gets_its_share_of_the_mean_and_the_variance(mean, variance):
    random, size = np.random.default_rng(0), (200, 499)
    weeks = random.poisson(random.gamma(mean**2 / (variance - mean + 1e-9), (variance - mean + 1e-9) / mean, size))
    days = Timeline(np.array([0, 7]), 7, 365.25)
    paths = Scenarios(np.array([0.0 * weeks, weeks]), days, np.ones(200, bool), np.tile(np.arange(8) % 7 / 7, (200, 1)))
    totals = paths.at(np.arange(8)[None, None])
    assert (np.diff(totals) >= 0).all()
    assert totals.mean(axis=(0, 1)) == pytest.approx(mean * np.arange(8) / 7, rel=0.05)
    assert totals.var(axis=(0, 1))[2:] == pytest.approx(variance * np.arange(2, 8) / 7, rel=0.15, abs=1 / 6)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_any_order_keeps_packs_limits_and_the_budget(seed):
    random, items = np.random.default_rng(seed), 12
    means = random.choice([0, 0.1, 2, 30, 900], (items, 1)) * random.choice([0, 1, 1, 3], (items, 5))
    price, supplier = random.choice([0.01, 1, 40], items), random.integers(-1, 3, items)
    supplier[0] = 2
    limits = {"min_value": random.choice([0, 50, 5000], 3), "max_volume": random.choice([np.inf, 20, 900], 3)}
    order_cost, volume = random.choice([0, 9], items), random.choice([0, 0.1, 2], items)
    breaks = [(100, 0.9 * price)] * random.integers(2)
    lots = {"pack": random.choice([0, 1, 12], items), "minimum": random.choice([0, 20], items)}
    lots["maximum"] = random.choice([1e15, 500], items)
    line = {"order_cost": order_cost, "price": price, "breaks": breaks, "volume": volume, "supplier": supplier}
    goal = [{"level": 0.95}, {"fill_rate": 0.9}, {"shortage": price, "holding": price / 100}][seed % 3]
    stock = {"on_hand": random.choice([-5, 0, 40], items), "lead_time": 1, "lost": seed % 5 < 3}
    limits |= {"supplier_cost": random.choice([0, 30], 3), "budget": 2000 if seed % 2 else None}
    problem = problem_of(known(means), **lots, **line, **goal, **stock, **limits)
    quantity, purchasing = replenish(problem).today, problem.purchasing

    value, supplier = purchasing.value_of(quantity), purchasing.supplier
    assert quantity == pytest.approx(purchasing.lots.at_least(quantity))
    assert value.sum() <= (problem.budget or np.inf) + 1e-5
    assert (supplier.total(quantity * volume) <= supplier.max_volume + 1e-5).all()
    assert ((supplier.total(value) >= supplier.min_value - 1e-5) | ~supplier.any(quantity > 0)).all()
