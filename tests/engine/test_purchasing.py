from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engine.inventory.crossing import effective_lead_time
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.scenarios import Paths, PlannedDemand
from app.engine.inventory.simulation import simulate
from app.engine.inventory.timeline import Timeline
from app.engine.knapsack.budget import Budget
from tests.engine import known_optima
from tests.engine.known_demand import goals_of, known, purchasing, replayed, units, with_stock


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
    supply = replace(with_stock([0] * 200), lead_time=np.tile([0, 0.5, 0, 0, 0, 0.5], (200, 1)))
    seen = []
    run = simulate(lambda period, now: seen.append(now.on_order) or float(period == 0), supply, np.zeros((200, 3)))
    assert 50 < run.leftover[:, 1].sum() < 150
    assert (seen[1] == seen[1][0]).all()
    assert seen[2].sum(axis=1).tolist() == (1 - run.leftover[:, 1]).tolist()


def test_supplier_limits_are_near_brute_force():
    excess, changed = np.array([known_optima.supplier_limits(seed) for seed in range(25)]).T
    assert (excess.max() < 0.01, changed.sum() >= 10) == (True, True)


@pytest.mark.parametrize(("mean", "variance"), [(70, 70), (70, 900), (2, 2.5), (3, 60)])
def test_part_of_a_period_gets_its_share_of_the_mean_and_the_variance(mean, variance):
    random, size = np.random.default_rng(0), (200, 499)
    weeks = random.poisson(random.gamma(mean**2 / (variance - mean + 1e-9), (variance - mean + 1e-9) / mean, size))
    days = Timeline(np.array([0, 7]), 7, 365.25)
    paths = Paths(np.array([0.0 * weeks, weeks]), days, np.ones(200, bool), np.tile(np.arange(8) % 7 / 7, (200, 1)))
    totals = paths.at(np.arange(8)[None, None])
    assert (np.diff(totals) >= 0).all()
    assert totals.mean(axis=(0, 1)) == pytest.approx(mean * np.arange(8) / 7, rel=0.05)
    assert totals.var(axis=(0, 1))[2:] == pytest.approx(variance * np.arange(2, 8) / 7, rel=0.15, abs=1 / 6)


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize("terms", [{"order_cost": 3}, {"supplier_cost": 20}, {"min_value": 300}])
def test_with_lots_a_level_is_a_floor_and_a_fill_rate_holds_in_the_long_run(lost, terms):
    means = np.tile([0.5, 3, 20, 50], 5)
    actual = np.random.default_rng(0).poisson(means[:, None], (20, 120)).astype(float)
    bought = purchasing(20, supplier=np.arange(20) // 4, **terms)

    def run(**goal):
        parameters = PolicyParameters(goals_of(20, **goal), units(20), bought)
        return replayed(known(means, 6), with_stock(3 * means // 1, 2, lost=lost), parameters, actual)

    by_level, by_fill_rate = run(level=0.9), run(fill_rate=0.95)
    assert (by_level.shortage[:, 5:] == 0).reshape(5, 4, -1).mean(axis=(0, 2)).min() >= 0.9
    unserved = by_fill_rate.unserved[:, 5:].reshape(5, 4, -1).sum(axis=(0, 2))
    sold = actual[:, 5:].reshape(5, 4, -1).sum(axis=(0, 2))
    assert (unserved / sold < 0.06 + np.sqrt(0.05 / sold)).all()
    assert (by_level.ordered[3::4] > 0).mean() < 0.5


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
    bought = purchasing(
        items,
        order_cost,
        price,
        breaks,
        volume=volume,
        supplier=supplier,
        supplier_cost=random.choice([0, 30], 3),
        **limits,
    )
    lots = units(
        items, random.choice([0, 1, 12], items), random.choice([0, 20], items), random.choice([1e15, 500], items)
    )
    goal = [{"level": 0.95}, {"fill_rate": 0.9}, {"shortage": price, "holding": price / 100}][seed % 3]
    budget = Budget(2000, price) if seed % 2 else None
    demand = PlannedDemand.of(known(means).forecast)
    supply = with_stock(random.choice([-5, 0, 40], items), 1, lost=seed % 5 < 3)
    quantity = replenish(demand, supply, PolicyParameters(goals_of(items, **goal), lots, bought, budget)).quantity

    value = bought.lines.value_of(quantity)
    assert quantity == pytest.approx(lots.at_least(quantity))
    assert budget is None or value.sum() <= 2000 + 1e-5
    assert (bought.by_supplier(quantity * volume) <= limits["max_volume"] + 1e-5).all()
    assert ((bought.by_supplier(value) >= limits["min_value"] - 1e-5) | (bought.by_supplier(quantity) == 0)).all()
