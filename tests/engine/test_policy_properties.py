"""What must and must not change an order, for every goal, on seeded mixes of items and terms."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.policies.policy import replenish
from tests.engine.known_demand import known, ordered, problem_of, replayed
from tests.engine.panels import joint_demand_of

ITEMS, HORIZON = 120, 14
GRID = 0.01
GOALS = ("level", "fill_rate", "costs")
each_goal = pytest.mark.parametrize("goal", GOALS)
lost_or_not = pytest.mark.parametrize("lost", [True, False])
CASES = [
    (goal, bool(lost), (number + lost + shift) % 4)
    for number, goal in enumerate(GOALS)
    for lost in (0, 1)
    for shift in (0, 2)
]
"""Each goal meets all four seeds, two of them with lost sales."""
each_case = pytest.mark.parametrize(("goal", "lost", "seed"), CASES)


@pytest.fixture(scope="module")
def learned():
    """From a sale in ten weeks to 500 a week, overdispersed. A third have a season, and a sixth are weighed."""
    random, weeks = np.random.default_rng(0), np.arange(160)
    season = 1 + 0.6 * np.sin(2 * np.pi * weeks / 52) * (np.arange(ITEMS) % 3 == 0)[:, None]
    means = np.geomspace(0.1, 500, ITEMS)[:, None] * season * random.gamma(8, 1 / 8, season.shape)
    sales = np.where((np.arange(ITEMS) % 6 == 5)[:, None], means, random.poisson(means))
    return PlannedDemand.of(joint_demand_of(sales, HORIZON))


def aim(goal, target, price):
    """Costs have the target as their critical ratio."""
    if goal == "costs":
        return {"shortage": price / 200 * target / (1 - target), "holding": price / 200}
    return {goal: target}


def mixed_terms(demand, seed, lost):
    """Without a goal, or any reward for a larger order."""
    random, rate = np.random.default_rng(seed), demand.rate
    pipeline = np.rint(rate[:, None] * random.choice([0, 0, 0, 0, 0, 0, 1, 8], (ITEMS, 8)))
    return {
        "on_hand": np.rint(rate * random.uniform(0, 5, ITEMS)),
        "pipeline": pipeline * (random.random((ITEMS, 1)) < 0.4),
        "lead_time": [2, 0, [0, 0.5, 0.2, 0, 0.3], 3][seed],
        "review_period": [1, 1, 1, 2][seed],
        "lost": lost,
        "price": np.exp(random.normal(1.5, 1, ITEMS)),
        "pack": random.choice([1, 1, 1, 6], ITEMS) * demand.whole,
        "minimum": np.rint(rate * random.choice([0, 0, 0, 3], ITEMS)),
    }


def lot_terms(demand, seed, price):
    """An order cost, price breaks, both or neither."""
    random = np.random.default_rng(100 + seed)
    at = np.ceil(demand.rate * random.uniform(2, 12, ITEMS))
    discount = random.choice([0, 0.03], ITEMS)
    breaks = [(at, price * (1 - discount)), (2 * at, price * (1 - 1.5 * discount))]
    return {"order_cost": random.choice([0, 2, 40], ITEMS), "breaks": breaks}


def supplier_terms(demand, seed, price):
    random = np.random.default_rng(200 + seed)
    supplier = random.integers(-1, 8, ITEMS)
    weekly_value, weekly_units = (np.bincount(supplier + 1, demand.rate * one)[1:] for one in (price, 1))
    return {
        "supplier": supplier,
        "volume": 1,
        "supplier_cost": random.choice([0, 30, 300], 8),
        "min_value": weekly_value * random.choice([0, 2.5], 8),
        "max_volume": weekly_units * random.choice([np.inf, 3], 8),
    }


def assert_no_more(quantity, than, pack=0):
    """Beyond the grid's resolution, to the nearest pack."""
    most = than * (1 + GRID)
    most = np.maximum(most, np.rint(most / np.maximum(pack, 1)) * pack)
    assert np.flatnonzero(quantity > most + 1e-9).tolist() == []


@each_case
def test_a_cost_near_zero_changes_no_order(learned, goal, lost, seed):
    terms = mixed_terms(learned, seed, lost)
    terms |= aim(goal, [0.95, 0.8, 0.9, 0.98][seed], terms["price"])
    plain = ordered(learned, **terms)
    assert 10 < np.count_nonzero(plain) < ITEMS
    for tiny in (
        {"order_cost": 1e-6},
        {"breaks": [(learned.rate * 5, terms["price"] * (1 - 1e-9))]},
        {"supplier": np.arange(ITEMS) % 9, "supplier_cost": 1e-6, "min_value": 1e-6},
    ):
        assert ordered(learned, **terms, **tiny) == pytest.approx(plain, rel=GRID)


@each_case
def test_a_higher_target_never_orders_less(learned, goal, lost, seed):
    """Under costs, a dearer shortage can make it cheapest to end a lot one review sooner."""
    terms = mixed_terms(learned, seed, lost)
    terms |= lot_terms(learned, seed, terms["price"])
    orders = [ordered(learned, **terms, **aim(goal, one, terms["price"])) for one in (0.7, 0.8, 0.84, 0.9, 0.95, 0.99)]
    for lower, higher in pairwise(orders):
        one_review = learned.rate * terms["review_period"] * (terms["order_cost"] > 0) * (goal == "costs")
        assert_no_more(lower - one_review, higher)
        assert np.count_nonzero(lower > higher * (1 + GRID)) <= 2
    assert orders[-1].sum() > 1.05 * orders[0].sum()


@each_case
def test_more_stock_never_orders_more(learned, goal, lost, seed):
    terms = mixed_terms(learned, seed, lost)
    terms |= lot_terms(learned, seed, terms["price"]) | aim(goal, 0.95, terms["price"])
    stocks = [np.ceil(learned.rate * weeks) for weeks in (0, 0.5, 1, 2, 2.5, 3, 4, 6, 30)]
    orders = [ordered(learned, **terms | {"on_hand": stock}) for stock in stocks]
    for less, more in pairwise(orders):
        assert_no_more(more, less)
    assert (np.count_nonzero(orders[0]) > 40, np.count_nonzero(orders[-1]) < 10) == (True, True)


@each_goal
@lost_or_not
@pytest.mark.parametrize("seed", [0, 3])
def test_an_earlier_delivery_never_orders_more(learned, goal, lost, seed):
    """Under lost sales, one that comes before today's order is another matter: it makes sales that were lost."""
    terms = mixed_terms(learned, seed, lost)
    terms |= lot_terms(learned, seed, terms["price"]) | aim(goal, 0.95, terms["price"])
    due = np.ceil(learned.rate * np.random.default_rng(seed).choice([1, 4, 30], ITEMS))[:, None]
    steps = [step for step in (0, 1, 2, 3, 4, 5, 8, 12, 19) if step >= terms["lead_time"] * lost]
    orders = [ordered(learned, **terms | {"pipeline": due * (np.arange(20) == step)}) for step in steps]
    for earlier, later in pairwise(orders):
        assert_no_more(earlier, later, terms["pack"])
    assert orders[0].sum() < 0.7 * orders[-1].sum()


@pytest.mark.parametrize(("goal", "lost", "seed"), CASES[::2] + CASES[1:2])
def test_neither_the_order_of_rows_nor_an_unrelated_item_matters(learned, goal, lost, seed):
    terms = mixed_terms(learned, seed, lost)
    terms |= lot_terms(learned, seed, terms["price"]) | supplier_terms(learned, seed, terms["price"])
    problem = problem_of(learned, **terms, **aim(goal, 0.95, terms["price"]))
    quantity, supplier = replenish(problem).today, problem.purchasing.supplier.number
    for some in (np.flatnonzero(supplier % 2), np.flatnonzero(supplier == 2), np.flatnonzero(supplier < 0)[:3]):
        assert replenish(problem.take(some)).today == pytest.approx(quantity[some])

    value = problem.purchasing.value_of(quantity).sum()
    assert (replenish(replace(problem, budget=1.001 * value)).today == quantity).all()
    budgeted, shuffled = replace(problem, budget=0.6 * value), np.random.default_rng(seed).permutation(ITEMS)
    cut = replenish(budgeted).today
    assert 0 < problem.purchasing.value_of(cut).sum() <= 0.6 * value * (1 + 1e-9)
    assert replenish(budgeted.take(shuffled)).today == pytest.approx(cut[shuffled])


@each_goal
def test_the_order_cost_of_an_item_that_orders_nothing_changes_no_line_under_a_budget(learned, goal):
    terms = mixed_terms(learned, 0, lost=True) | aim(goal, 0.95, 5) | {"budget": 5000}
    terms["on_hand"][60] = 1e6
    assert (ordered(learned, **terms, order_cost=50 * (np.arange(ITEMS) == 60)) == ordered(learned, **terms)).all()


@each_goal
@lost_or_not
def test_a_lot_lasts_only_until_a_large_delivery(goal, lost):
    def quantity(due, **terms):
        pipeline = 1000 * (np.arange(30) == due)
        shared = {"on_hand": 12, "lead_time": 2, "review_period": 7, "lost": lost, "price": 5}
        daily = aim(goal, 0.95, 1) if goal != "costs" else {"shortage": 20, "holding": 0.0035}
        return ordered(known([30 / 7], 60, year=365), pipeline=pipeline, **shared, **daily, **terms).item()

    assert quantity(8, order_cost=20) in (0, quantity(8))
    assert quantity(8) < 40
    assert 12 + quantity(23, order_cost=20) == pytest.approx(23 * 30 / 7 + 12, abs=24)
    assert quantity(-1, order_cost=20) > 190


@pytest.mark.parametrize(
    ("lost", "terms", "weeks"),
    [
        (True, {}, 1),
        (False, {}, 1),
        (True, {"order_cost": 3}, 5),
        (False, {"order_cost": 3}, 5),
        (True, {"breaks": [(250, 0.9)]}, 5),
        (True, {"supplier_cost": 20}, 9),
        (False, {"min_value": 400}, 4),
    ],
)
def test_a_replay_keeps_the_promise_with_no_more_stock_than_that_takes(lost, terms, weeks):
    """Each of two items of a supplier sells 50 a week, and a usual order lasts so many `weeks`."""
    actual = np.random.default_rng(0).poisson(50, (40, 55)).astype(float)
    shared = {"on_hand": 150, "lead_time": 2, "lost": lost, "supplier": np.arange(40) // 2, **terms}
    by_level, by_fill_rate = (
        replayed(problem_of(known([50] * 40, 6), **shared, **goal), actual)
        for goal in ({"level": 0.9}, {"fill_rate": 0.95})
    )
    cycle_stock, safety_stock = 50 * (weeks - 1) / 2, 1.28 * np.sqrt(50 * (weeks + 2))
    assert 0.89 <= np.mean(by_level.shortage[:, 5:] == 0) <= (0.93 if weeks == 1 else 1)
    assert (
        cycle_stock + 0.7 * safety_stock
        < by_level.leftover[:, 5:].mean()
        < 1.1 * cycle_stock + 1.2 * safety_stock + 25 * (weeks > 1)
    )
    assert 0.944 <= 1 - by_fill_rate.unserved[:, 5:].sum() / actual[:, 5:].sum() <= 0.975
    assert 0.8 * cycle_stock < by_fill_rate.leftover[:, 5:].mean() < by_level.leftover[:, 5:].mean() - 5
    assert np.mean(by_level.ordered[:, 5:] > 0) == pytest.approx(1 / weeks, rel=0.25)


@pytest.mark.parametrize(
    ("lost", "terms"), [(True, {"order_cost": 3}), (False, {"supplier_cost": 20}), (True, {"min_value": 300})]
)
def test_slow_items_keep_the_promise_beside_fast_ones(lost, terms):
    means = np.tile([0.5, 3, 20, 50], 8)
    actual = np.random.default_rng(0).poisson(means[:, None], (32, 60)).astype(float)
    shared = {"on_hand": 3 * means // 1, "lead_time": 2, "lost": lost, "supplier": np.arange(32) // 4, **terms}
    by_level, by_fill_rate = (
        replayed(problem_of(known(means, 6), **shared, **goal), actual)
        for goal in ({"level": 0.9}, {"fill_rate": 0.95})
    )
    assert (by_level.shortage[:, 5:] == 0).reshape(8, 4, -1).mean(axis=(0, 2)).min() >= 0.9
    unserved, sold = (one[:, 5:].reshape(8, 4, -1).sum(axis=(0, 2)) for one in (by_fill_rate.unserved, actual))
    assert (unserved / sold < 0.055 + 2 * np.sqrt(0.05 / sold)).all()
    assert (by_level.ordered[3::4] > 0).mean() < 0.5
