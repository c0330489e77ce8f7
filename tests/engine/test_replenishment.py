import numpy as np
import pytest
from scipy import stats

from app.engine.features.encoding import Encoder
from app.engine.inventory.assessment import RiskTerms, assess
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.plan import Plan
from app.engine.inventory.policies.goals import Costs, FillRate
from app.engine.inventory.policies.policy import propose
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.scenarios import Scenarios
from app.engine.inventory.simulation import simulate
from app.engine.inventory.timeline import Timeline
from app.engine.records import arrays_of
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from tests.engine.known_demand import known, problem_of
from tests.engine.panels import joint_demand_of, panel_of


def risk_terms(items):
    return RiskTerms(np.full(items, np.nan), np.full(items, 499), 0.9)


@pytest.fixture(scope="module")
def steady():
    return PlannedDemand.of(joint_demand_of(np.random.default_rng(0).poisson(10, (100, 150)), 5))


@pytest.mark.parametrize(("chances", "review"), [([0, 0, 1], 1), ([1], 1), ([0, 1], 3), ([0, 0.5, 0.5], 1)])
def test_with_backorders_steady_demand_gets_the_base_stock_optimum(steady, chances, review):
    stock = np.arange(100)
    served = sum(
        p * stats.poisson.cdf(stock, 10 * (lead + k + 1)) for lead, p in enumerate(chances) for k in range(review)
    )
    problem = problem_of(steady, on_hand=-2, lead_time=chances, review_period=review, shortage=9, holding=1)
    proposal = propose(problem, risk_terms(100))
    assert proposal.plan.today.mean() - 2 == pytest.approx(stock[served / review >= 0.9][0], rel=0.03)
    assert (proposal.rule.order_up_to == proposal.plan.today - 2).all()


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize(("lead_time", "review"), [(0, 1), (2, 1), (1, 3)])
def test_net_requirements_agree_with_simulating_each_path(lost, lead_time, review):
    random, span = np.random.default_rng(1), lead_time + review
    demand = random.poisson(4, (199, span)).astype(float)
    terms = {"on_hand": 3, "pipeline": [0, 2, 0, 5, 0, 0, 99], "lead_time": lead_time, "review_period": review}
    problem = problem_of(known([4] * 199), lost=lost, level=0.9, **terms)
    cumulative = np.pad(demand.cumsum(axis=1), ((0, 0), (1, 0)))
    one = problem.take(np.arange(1))
    requirements = Requirements.net_of(
        one.stock, Scenarios(cumulative.T[:, None], Timeline.by_period(span)), one.schedule
    )
    figures = (requirements.shortage, requirements.leftover, requirements.unserved, requirements.stockout_probability)
    costs = []
    for quantity in np.arange(25.0):
        run = simulate(lambda period, _, q=quantity: q * (period == 0), problem.schedule, problem.stock, demand)
        short, held, unserved = (one[:, lead_time:].sum(axis=1) for one in (run.shortage, run.leftover, run.unserved))
        found = [figure(np.array([quantity])).item() for figure in figures]
        assert found == pytest.approx([short.mean(), held.mean(), unserved.mean(), np.mean(short > 0)])
        costs.append(4 * short.mean() + held.mean())
    cheapest = Costs(np.array([4.0]), np.array([1.0])).need(requirements)
    assert costs[int(cheapest.item())] == pytest.approx(min(costs), rel=1e-3)
    for_fill_rate = FillRate(np.array([0.9])).need(requirements)
    assert requirements.unserved(for_fill_rate) == pytest.approx(0.1 * requirements.mean_demand, rel=1e-3)

    run = simulate(lambda *_: 0, problem.schedule, problem.stock, demand)
    deficit, lost_so_far = one.stock.deficits(cumulative[None])
    assert (lost_so_far - deficit)[0, :, 1:] == pytest.approx(run.leftover - run.shortage * (not lost))


def test_any_quantities_get_the_figures_that_the_policys_own_do():
    problem = problem_of(known([2, 10, 30]), on_hand=5, lead_time=1, shortage=9, holding=1, supplier_cost=200)
    proposal = propose(problem, risk_terms(3))
    same = assess(problem, proposal.plan, risk_terms(3))
    assert np.array(arrays_of(same)) == pytest.approx(np.array(arrays_of(proposal.assessment)))
    own = assess(problem, Plan.for_today(np.array([0.0, 20, 50])), risk_terms(3)).expected
    assert own.stockout_probability == pytest.approx(stats.poisson.sf([5, 25, 55], [4, 20, 60]), abs=0.02)


def replays(sales, start):
    """With a lead time of 2, by a model of the periods before `start`."""
    model, *_ = train(panel_of(sales[:, :start], 3), Encoder(()), 3, Work())
    backtest = Backtest(model, model.feature_builder(panel_of(sales, 3)), start, Work())

    def replay(lost=True, **terms):
        problem = problem_of(backtest.planned_demand(0), lead_time=2, lost=lost, **terms)
        return backtest.simulate(backtest.model_policy(problem), problem)

    return replay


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
    replay = replays(sales, 100)
    plain, with_order_cost = (replay(shortage=4, holding=1, order_cost=cost) for cost in (0, 1e-6))
    assert (4 * plain.shortage + plain.leftover)[:, 6:].mean() == pytest.approx(4.40, rel=0.03)
    assert (with_order_cost.ordered == plain.ordered).all()
