from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from app.engine.features.encoding import Encoder
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.scenarios import Paths, PlannedDemand
from app.engine.inventory.simulation import simulate
from app.engine.inventory.supply import Supply
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from tests.engine.known_demand import goals_of, units
from tests.engine.panels import joint_demand_of, panel_of


@pytest.fixture(scope="module")
def steady():
    return PlannedDemand.of(joint_demand_of(np.random.default_rng(0).poisson(10, (100, 150)), 5))


@pytest.mark.parametrize(("chances", "review"), [([0, 0, 1], 1), ([1], 1), ([0, 1], 3), ([0, 0.5, 0.5], 1)])
def test_with_backorders_steady_demand_gets_the_base_stock_optimum(steady, chances, review):
    supply = replace(
        Supply.steady(100, 0, review, lost=False), lead_time=np.tile(chances, (100, 1)), on_hand=np.full(100, -2.0)
    )
    stock = np.arange(100)
    served = sum(
        p * stats.poisson.cdf(stock, 10 * (lead + k + 1)) for lead, p in enumerate(chances) for k in range(review)
    )
    best, goals = stock[served / review >= 0.9][0], goals_of(100, shortage=9, holding=1)
    quantity = replenish(steady, supply, PolicyParameters(goals, units(100))).quantity
    assert quantity.mean() - 2 == pytest.approx(best, rel=0.03)
    assert (
        replenish(steady, supply, PolicyParameters(goals, units(100)), confidence=0.9).rule.order_up_to == quantity - 2
    ).all()


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize(("lead_time", "review"), [(0, 1), (2, 1), (1, 3)])
def test_net_requirements_agree_with_simulating_each_path(lost, lead_time, review):
    random, span = np.random.default_rng(1), lead_time + review
    demand = random.poisson(4, (199, span)).astype(float)
    supply = replace(
        Supply.steady(1, lead_time, review, lost=lost),
        on_hand=np.array([3.0]),
        on_order=np.array([[0, 2, 0, 5, 0, 0, 99.0]]),
    )
    requirements, costs = (
        Requirements.net_of_supply(Paths.by_period(np.pad(demand.cumsum(axis=1), ((0, 0), (1, 0)))[None]), supply),
        [],
    )
    for quantity in np.arange(25.0):
        trajectory = simulate(
            lambda period, _, q=quantity: q * (period == 0), supply.take(np.zeros(199, dtype=int)), demand
        )
        short, held, unserved = (
            one[:, lead_time:].sum(axis=1) for one in (trajectory.shortage, trajectory.leftover, trajectory.unserved)
        )
        found = [
            f(np.array([quantity])).item()
            for f in (
                requirements.shortage,
                requirements.leftover,
                requirements.unserved,
                requirements.stockout_probability,
            )
        ]
        assert found == pytest.approx([short.mean(), held.mean(), unserved.mean(), np.mean(short > 0)])
        costs.append(4 * short.mean() + held.mean())
    assert costs[int(requirements.for_costs(np.array([4.0]), np.array([1.0])).item())] == pytest.approx(
        min(costs), rel=1e-3
    )


def replays(sales, start):
    """With a lead time of 2, by a model of the periods before `start`."""
    model, *_ = train(panel_of(sales[:, :start], 3), Encoder(()), 3, Work())
    backtest, items = Backtest(model, model.feature_builder(panel_of(sales, 3)), start, Work()), len(sales)
    return lambda lost=True, **goal: backtest.simulate(
        backtest.model_policy(PolicyParameters(goals_of(items, **goal), units(items))),
        Supply.steady(items, 2, 1, lost=lost),
    )


def test_a_service_level_and_a_fill_rate_are_met_in_a_replay():
    """From one history to the next, the service has a deviation of about 0.015."""
    histories = [replays(np.random.default_rng(seed).negative_binomial(5, 0.2, (100, 100)), 60) for seed in (0, 1)]
    for lost in (True, False):
        served = [replay(lost, level=0.9).shortage[:, 3:] == 0 for replay in histories]
        trajectories = [replay(lost, fill_rate=0.95) for replay in histories]
        filled = [1 - one.unserved[:, 3:].sum() / one.demand[:, 3:].sum() for one in trajectories]
        assert np.mean(served) == pytest.approx(0.905, abs=0.025)
        assert np.mean(filled) == pytest.approx(0.952, abs=0.012)


def test_ten_units_every_tenth_period_meet_the_service_level_in_a_replay():
    sales = 10 * (np.arange(400) % 10 == 0)[None]
    trajectory = replays(sales, 300)(level=0.95)
    assert np.mean(trajectory.shortage[:, 3:] == 0) >= 0.95


def test_under_lost_sales_the_cost_is_near_the_known_optimum():
    """Zipkin (2008) gives 4.40 a period for Poisson demand of 5, a lead time of 2 and costs of 4 and 1."""
    sales = np.random.default_rng(0).poisson(5, (100, 160))
    trajectory = replays(sales, 100)(shortage=4, holding=1)
    assert (4 * trajectory.shortage + trajectory.leftover)[:, 6:].mean() == pytest.approx(4.40, rel=0.03)
