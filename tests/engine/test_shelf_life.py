"""Stock that expires."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.simulation import simulate
from app.engine.inventory.waste import expected_waste
from tests.engine.fresh_food import INSTANCES, long_run_cost, with_shelf, with_true_demand
from tests.engine.known_demand import known, problem_of, replayed

COSTS = {"shortage": 3, "holding": 0.02}


def fresh(means, life, expiring=(), newest_first=0.0, **terms):
    problem = problem_of(known(means, 16, year=365.25), **{"lead_time": 1, "lost": True} | terms)
    return with_shelf(problem, life, expiring, newest_first)


def sales(items, days, mean=5.0):
    return np.random.default_rng(0).poisson(mean, (items, days)).astype(float)


@pytest.mark.parametrize("instance", INSTANCES, ids=lambda one: f"{one.name} {one.life} {one.lead_time}")
def test_the_cost_is_within_a_hundredth_of_the_optimum(instance):
    assert -0.0005 < instance.gap(long_run_cost(instance, with_true_demand(instance))) < 0.01


@pytest.mark.parametrize(("newest_first", "waste"), [(0, [1, 1, 2]), (1, [5, 1, 0]), (0.5, [3, 2, 0])])
def test_a_sale_takes_the_end_of_the_shelf_that_picking_says(newest_first, waste):
    problem = fresh([1], 3, [5, 3], newest_first, pipeline=[4], level=0.5)
    run = simulate(lambda *_: np.zeros(1), problem.schedule, problem.stock, np.array([[4.0, 2, 2]]))
    assert run.waste[0].tolist() == waste


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_no_unit_is_made_or_lost(seed, lost):
    random = np.random.default_rng(seed)
    problem = fresh([5] * 8, random.integers(1, 6, 8), (), random.random(8), lost=lost, level=0.5, lead_time=2)
    run = simulate(lambda *_: random.integers(0, 12, 8), problem.schedule, problem.stock, sales(8, 30))
    sold = run.demand.sum(axis=1) - lost * run.shortage.sum(axis=1)
    assert run.ordered.sum(axis=1) == pytest.approx(sold + run.waste.sum(axis=1) + run.final_stock.inventory_position)
    assert run.final_stock.shelf.expiring.sum(axis=1) == pytest.approx(np.maximum(run.final_stock.on_hand, 0))
    assert run.waste.any()


@pytest.mark.parametrize(
    ("life", "newest_first", "terms"),
    [(1, 0, {}), (2, 0, {}), (2, 1, {"lead_time": 2}), (4, 0.5, {"review_period": 3}), (2, 0, {"lost": False})],
)
def test_a_service_level_is_kept_and_not_far_passed(life, newest_first, terms):
    problem = fresh([20] * 40, life, (), newest_first, level=0.9, **terms)
    review, lead_time = terms.get("review_period", 1), terms.get("lead_time", 1)
    run = replayed(problem, sales(40, 60 + lead_time, 20))
    assert 0.885 < (run.shortage[:, lead_time:].reshape(40, -1, review) == 0).all(axis=2).mean() < 0.945


@pytest.mark.parametrize("goal", [COSTS, {"level": 0.95}, {"fill_rate": 0.95}, COSTS | {"order_cost": 9}])
@pytest.mark.parametrize("newest_first", [0, 1])
def test_a_very_long_life_gives_the_ordinary_order(goal, newest_first):
    problem = fresh([2, 40], 700, (), newest_first, on_hand=3, **goal)
    ordinary = replace(problem, stock=replace(problem.stock, shelf=None))
    assert replenish(problem).today.tolist() == replenish(ordinary).today.tolist()


def test_an_order_does_not_depend_on_the_other_items():
    lives, shares = np.array([2, 3, 3, 5, 9, 3]), np.array([0, 1, 0.3, 0, 0, 0])
    problem = fresh([3, 8, 20, 1, 0.2, 300], lives, [2, 1], shares, pipeline=[4], **COSTS)
    alone = [replenish(problem.take(np.array([row]))).today.item() for row in range(6)]
    assert replenish(problem).today.tolist() == alone


@pytest.mark.parametrize(
    "terms",
    [{"order_cost": 50}, {"price": 2, "breaks": [(100, 1)]}, {"min_value": 60}, {"supplier_cost": 40}],
    ids=["lot", "price break", "minimum value", "supplier's cycle"],
)
def test_nothing_is_filled_with_what_would_expire(terms):
    problem = fresh([10], 3, level=0.9, **terms)
    assert replenish(replace(problem, stock=replace(problem.stock, shelf=None))).today.item() >= 60
    assert replenish(problem).today.item() in ([0] if "min_value" in terms else range(20, 30))


def test_a_minimum_value_is_filled_with_what_keeps():
    problem = fresh([10, 10], np.array([2, 60]), level=0.9, min_value=100)
    short_lived, keeping = replenish(problem).today
    assert (14 <= short_lived <= 17, short_lived + keeping >= 100) == (True, True)


def test_a_minimum_order_is_bought_only_if_most_of_it_sells():
    quantities = replenish(fresh([10] * 3, 2, level=0.9, minimum=np.array([0, 30, 60]))).today
    assert quantities.tolist() == [14, 30, 0]


@pytest.mark.parametrize("newest_first", [0, 1])
def test_with_packs_no_fixed_level_is_cheaper(newest_first):
    problem, demand = fresh([3] * 30, 3, (), newest_first, pack=6, **COSTS), sales(30, 60, 3)

    def cost(run):
        return (3 * run.shortage + run.waste + 0.02 * run.leftover)[:, 2:].sum()

    def up_to(level):
        def policy(_, stock):
            return 6 * np.maximum(np.ceil((level - stock.inventory_position) / 6), 0)

        return cost(simulate(policy, problem.schedule, problem.stock, demand))

    assert 0.8 < cost(replayed(problem, demand)) / min(map(up_to, range(3, 11))) < 1.02


def test_an_order_that_expires_before_the_next_is_only_for_its_life():
    weekly, two_days = (fresh([10], 2, level=0.9, review_period=days) for days in (7, 2))
    assert replenish(weekly).today.item() == replenish(two_days).today.item() == 26


@pytest.mark.parametrize(("newest_first", "expected"), [(0, 20), (1, 30)])
def test_expected_waste_is_what_demand_cannot_reach(newest_first, expected):
    """Of 40 that end tomorrow, today sells 10. Tomorrow sells 10 more, unless it takes the delivery."""
    problem = fresh([10], 30, [0, 40], newest_first, level=0.9)
    waste = expected_waste(problem, np.array([25.0]), np.array([0.9]), np.zeros((1, 1)))
    assert waste.of_stock.item() == pytest.approx(expected, abs=0.3)
    assert waste.of_others.item() == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("life", [3, 10])
def test_a_lot_that_is_cut_short_earns_a_fill_rate_no_credit(life):
    run = replayed(fresh([10] * 20, life, fill_rate=0.95, order_cost=5), sales(20, 60, 10))
    assert 0.94 < 1 - run.unserved[:, 1:].sum() / run.demand[:, 1:].sum() < 0.998


def test_an_order_that_cannot_earn_its_cost_in_a_life_is_not_placed():
    assert (replenish(fresh([10] * 2, 2, order_cost=np.array([20, 200]), **COSTS)).today > 0).tolist() == [True, False]
