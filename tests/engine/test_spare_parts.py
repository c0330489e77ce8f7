"""Items that seldom sell, and one fill rate for a catalogue."""

from dataclasses import replace

import numpy as np
import pytest

from app.engine.features.encoding import Encoder
from app.engine.inventory.assessment import RiskTerms
from app.engine.inventory.outlook import outlook
from app.engine.inventory.policies.overall_fill import OverallFill, shared_out
from app.engine.inventory.policies.policy import propose, replenish
from app.engine.series.backtest import Backtest
from app.engine.series.forecasters import smoothing
from app.engine.series.training import train
from app.engine.work import Work
from tests.engine import twenty_parts
from tests.engine.known_demand import goals_of, known, problem_of, replayed
from tests.engine.panels import panel_of
from tests.engine.twenty_parts import PRICES, RATES, base_stocks, fill_rates

ITEMS, LEARNED, REPLAYED = 400, 48, 36


def backtest_of(sales, frequency="month", learned=LEARNED, horizon=5):
    panel = panel_of(sales, horizon, frequency)
    model = train(panel.until(learned), Encoder(()), horizon, Work(), forecasters={"smoothing": smoothing.fit}).model
    return Backtest(model, model.feature_builder(panel), learned, Work())


@pytest.fixture(scope="module")
def lumpy():
    """Gamma sizes, which are not the model's own."""
    random, shape = np.random.default_rng(0), (ITEMS, LEARNED + REPLAYED)
    chance, size = random.uniform(0.05, 0.3, (ITEMS, 1)), random.uniform(10, 40, (ITEMS, 1))
    return backtest_of((random.random(shape) < chance) * np.ceil(random.gamma(1.5, size / 1.5, shape)))


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize("fill_rate", [0.8, 0.95])
def test_lumpy_parts_get_the_fill_rate_and_are_not_bought_into_excess(lumpy, fill_rate, lost):
    problem = problem_of(lumpy.planned_demand(0), lead_time=4, lost=lost, fill_rate=fill_rate)
    run, counted = lumpy.simulate(lumpy.model_policy(problem), problem), lumpy.counted(problem)
    assert 1 - run.unserved[counted].sum() / run.demand[counted].sum() == pytest.approx(fill_rate, abs=0.04)

    last = replace(problem, demand=lumpy.planned_demand(REPLAYED, problem.goals), stock=run.final_stock)
    proposal = propose(last, RiskTerms(np.full(ITEMS, np.nan), np.full(ITEMS, 999), 0.9))
    rule = proposal.rule
    assert (
        np.mean(outlook(last, proposal.plan, rule.order_up_to, rule.safety_stock, np.zeros(ITEMS, bool)).excess > 0)
        < 0.02
    )


def test_a_rare_part_reviewed_daily_is_stocked_for_a_sale():
    """About one path in two hundred has a sale on any one day."""
    sales = 6.0 * (np.random.default_rng(1).random((40, 1101)) < 0.005)
    backtest = backtest_of(sales, "day", 1100, horizon=12)
    demand = backtest.planned_demand(0, goals_of(40, fill_rate=0.9))
    quantity = replenish(problem_of(demand, lead_time=10, lost=True, fill_rate=0.9)).today
    assert np.median(quantity) == 6 == quantity.max()


@pytest.mark.parametrize(("target", "optimum"), twenty_parts.OPTIMA.items())
def test_twenty_parts_are_within_two_hundredths_of_the_optimum(target, optimum):
    value, fill_rate = twenty_parts.stock_value(target)
    assert (value, fill_rate) == (pytest.approx(optimum, rel=0.02), pytest.approx(target, abs=0.002))


@pytest.mark.parametrize(("weight", "weights"), [("value", RATES * PRICES), ("items", np.ones(20))])
def test_each_weight_meets_its_own_target(weight, weights):
    assert np.average(fill_rates(base_stocks(0.9, weight)), weights=weights) == pytest.approx(0.9, abs=0.003)


def test_a_floor_keeps_the_dear_parts():
    assert fill_rates(base_stocks(0.9)).min() == 0
    with_floor = fill_rates(base_stocks(0.9, floor=0.7))
    assert (with_floor.min() >= 0.7, np.average(with_floor, weights=RATES)) == (True, pytest.approx(0.9, abs=0.02))


def test_a_part_that_is_not_stocked_is_still_bought_for_its_backorders():
    is_dropped = base_stocks(0.9) == 0
    assert set(base_stocks(0.9, on_hand=-2)[is_dropped]) == {2}


@pytest.mark.parametrize("terms", [{"lost": True}, {"pack": 12}, {"order_cost": 4}], ids=str)
def test_an_overall_target_holds_in_a_replay_with_lots(terms):
    random = np.random.default_rng(2)
    means, price = np.exp(random.uniform(-1, 2.5, 60)), np.exp(random.uniform(0, 5, 60))
    problem = problem_of(known(means), lead_time=2, fill_rate=0.9, price=price, **terms)
    problem = shared_out(problem, OverallFill(0.9, "units", np.ones(60, dtype=bool), np.zeros(60)))
    run = replayed(problem, random.poisson(means[:, None], (60, 80)).astype(float))
    assert 1 - run.unserved[:, 2:].sum() / run.demand[:, 2:].sum() == pytest.approx(0.905, abs=0.02)
