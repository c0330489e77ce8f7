from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from app.engine.risk import plans
from app.engine.risk.plans import Evidence, audit, contenders
from app.engine.risk.polyhedron import Polyhedron
from app.engine.risk.stock import of_stock
from app.engine.terms.goals import Goals
from tests.engine.histories import fit
from tests.engine.programs import TRIANGLE, depths_by_enumeration, evidence_of, misled, vertices


def program(random):
    """Small whole numbers make many constraints meet in one vertex. Some are repeated, and some are equalities."""
    size = random.integers(2, 5)
    extra = random.integers(-1, 2, (random.integers(1, 5), size))
    a = np.vstack([np.eye(size), -np.eye(size), extra, 2 * extra[:1]]).astype(float)
    b = np.concatenate([np.ones(size), np.zeros(size), limits := random.integers(0, 3, len(extra)), 2 * limits[:1]])
    if random.random() < 0.3:
        equality = np.append([1, -1], np.zeros(size - 2))
        a, b = np.vstack([a, equality, -equality]), np.append(b, [0, 0])
    return a, b


@pytest.mark.parametrize("tolerance", [0, 0.4])
@pytest.mark.parametrize("seed", range(30))
def test_the_closed_form_equals_an_oracle_that_lists_every_vertex(seed, tolerance):
    random = np.random.default_rng(seed)
    a, b = program(random)
    corners, centre = vertices(a, b), random.normal(size=a.shape[1])
    audited = np.vstack([corners[:6], corners.mean(axis=0)])

    def generate(count):
        return centre + 0.4 * random.normal(size=(count, a.shape[1]))

    evidence = evidence_of(generate, generate(40), draws=40)
    found = audit(Polyhedron(a, b), audited, evidence, tolerance, 0.9)
    for number, plan in enumerate(audited):
        depths = depths_by_enumeration(corners, plan, evidence.draws, tolerance)
        failures = (depths_by_enumeration(corners, plan, evidence.outcomes, tolerance) < 0).sum()
        assert found.credo[number] == pytest.approx(1 - np.mean([(evidence.distances <= d).sum() / 41 for d in depths]))
        e_values = [min(1, (evidence.distances.sum() / d + 1) / 41) if d > 0 else 1 for d in depths]
        assert found.credo_e[number] == pytest.approx(np.mean(e_values))
        assert found.estimate[number] == np.mean(depths < 0)
        assert found.upper_bound[number] == pytest.approx(
            stats.binomtest(failures, 40, alternative="less").proportion_ci(0.9).high
        )
    winners = corners[np.unique((evidence.draws @ corners.T).argmax(axis=1))]
    listed = contenders(Polyhedron(a, b), evidence.draws)
    assert sorted(listed.round(6).tolist()) == sorted(winners.round(6).tolist())


def test_an_assignment_problem_has_the_known_number_of_edges():
    sums = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    region = Polyhedron(np.vstack([sums, -sums, -np.eye(16)]), np.concatenate([np.ones(8), -np.ones(8), np.zeros(16)]))
    corner, corners = (
        region.corner(np.eye(4).ravel()),
        [np.eye(4)[list(order)].ravel() for order in permutations(range(4))],
    )
    objectives = np.eye(4).ravel() + np.random.default_rng(0).normal(0, 0.2, (50, 16))
    assert len(corner.edges) == 20
    assert corner.depths(objectives).clip(0) == pytest.approx(
        depths_by_enumeration(corners, corner.point, objectives).clip(0)
    )


def test_a_search_that_is_cut_short_errs_on_the_safe_side(monkeypatch):
    random, region = np.random.default_rng(0), Polyhedron(np.vstack([np.eye(5), -np.eye(5)]), np.ones(10))
    evidence = Evidence(*random.normal(1, 0.3, (2, 50, 5)), np.sort(random.random(50) * 4))
    exact = audit(region, np.ones((1, 5)), evidence, 3, 0.9)
    monkeypatch.setattr(plans, "MOST_CORNERS", 1)
    cut = audit(region, np.ones((1, 5)), evidence, 3, 0.9)
    assert cut.credo > exact.credo
    assert (cut.estimate, cut.upper_bound) == (exact.estimate, exact.upper_bound)


def test_the_upper_bound_holds_where_credo_does_not():
    risks = audit(Polyhedron(*TRIANGLE), np.array([[1.0, 0]]), misled(np.random.default_rng(0), 1000), 0, 0.9)
    assert risks.credo < 0.85
    assert risks.upper_bound == 1


def test_a_plans_upper_bound_holds_as_often_as_its_confidence_says_and_is_tight():
    random, region, truth = np.random.default_rng(0), Polyhedron(*TRIANGLE), 1 - stats.norm.cdf(1) ** 2
    evidence = (evidence_of(lambda n: random.normal(0, 1, (n, 2)), random.normal(-1, 1, (1000, 2))) for _ in range(400))
    bounds = np.array([audit(region, np.zeros((1, 2)), one, 0, 0.9).upper_bound for one in evidence])
    assert np.mean(bounds >= truth) >= 0.87
    assert np.mean(bounds - truth) < 0.03


def test_an_orders_upper_bound_holds_though_the_same_rows_chose_the_order():
    goals, truth, held = Goals.of_costs(np.array([3.0]), np.ones(1)), stats.gamma(9, scale=10), []
    for seed in range(200):
        demand = fit({}, truth.rvs(150, random_state=seed))[0].demand({}, 1)
        stock = demand.quantile(0.75)
        risks = of_stock(demand, stock, goals, np.array([30.0]), 0.9)
        held.append(risks.upper_bound >= truth.cdf(stock - 30) + truth.sf(stock + 10))
    assert np.mean(held) >= 0.86
