from unittest.mock import Mock

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse
from scipy.optimize import linprog

from app.engine.distribution.loss import pinball
from app.engine.pricing import mixed_quantiles, quasi_likelihood, superquantiles
from app.engine.pricing.glr import GLR
from app.engine.pricing.lines import MQR, SQR
from app.engine.pricing.price import Response, best
from app.engine.sample import Sample
from app.engine.work import Work
from tests.engine.markets import MARKETS, economics, full_superquantile_program, optimum

TABLE_1 = {
    "G1 normal": [(3.317, 105.57, 178.74), (3.337, 99.48, 180.91)],
    "G1 gamma": [(3.278, 114.77, 167.76), (3.326, 102.81, 172.75)],
    "G1 lognormal": [(3.219, 113.60, 155.85), (3.316, 96.90, 165.54)],
    "G1 t(3)": [(3.281, 111.50, 169.59), (3.328, 102.44, 174.25)],
    "G1 mixture": [(3.293, 135.44, 163.13), (3.316, 127.42, 165.79)],
    "G2": [(3.155, 119.05, 169.04), (3.209, 109.95, 172.16)],
}


@pytest.mark.parametrize("name", TABLE_1)
def test_the_optimiser_finds_the_true_optima_for_lost_sales_and_emergency_orders(name):
    for costs, (price, stock, profit) in zip((economics(), economics(emergency_cost=3)), TABLE_1[name], strict=True):
        found = optimum(MARKETS[name], costs)
        assert found[0] == pytest.approx(price, abs=0.0015)
        assert found[1:] == pytest.approx((stock, profit), abs=0.05)
    assert MARKETS[name].profit(*TABLE_1[name][0][:2]) == pytest.approx(TABLE_1[name][0][2], abs=0.02)


def test_the_higher_of_two_peaks_is_found_and_a_ladder_is_kept_to():
    class TwoPeaks:
        def at(self, prices, levels):
            mean = (50 * np.exp(-((prices - 2) ** 2)) + 60 * np.exp(-200 * (prices - 3.7) ** 2)) / (prices - 1)
            return Response(mean, mean, mean)

    assert optimum(TwoPeaks())[0] == pytest.approx(3.7, abs=0.002)
    assert best(TwoPeaks(), economics(), np.array([[1.5, 2.2, 3.5]]), np.array([False])).price.item() == 2.2


def regression(rows, seed=0):
    random = np.random.default_rng(seed)
    x = np.column_stack([random.uniform(1, 4, rows), random.normal(size=rows), random.random(rows) < 0.3])
    return x, 20 - 3 * x[:, 0] + x[:, 1] + 4 * x[:, 2] + x[:, 0] * random.gamma(2, 1, rows)


@pytest.mark.parametrize(("rows", "level"), [(41, 0.3), (63, 0.7), (83, 0.87)])
def test_sqr_matches_the_full_linear_program(rows, level):
    x, y = regression(rows, seed=rows)
    least, weights = full_superquantile_program(x, y, level)
    constant, found = superquantiles.solve(x, y, level)
    errors = np.sort(y - x @ found)
    assert superquantiles.rank_weights(rows, level) @ errors == pytest.approx(least, rel=1e-7)
    assert found == pytest.approx(weights, abs=1e-3)
    assert constant == pytest.approx(min(v + np.maximum(errors - v, 0).mean() / (1 - level) for v in errors))


def test_sqr_stops_cutting_once_the_solver_can_gain_no_more(monkeypatch):
    price, units = MARKETS["G1 lognormal"].draw(1500, np.random.default_rng([7000, 1500])).to_numpy().T
    solver = Mock(wraps=linprog)
    monkeypatch.setattr(superquantiles, "linprog", solver)
    superquantiles.solve(np.column_stack([price, price**2]), units, 0.75)
    assert solver.call_count < 50


@pytest.mark.parametrize("homoskedastic", [0, 2, 3])
def test_mqr_matches_its_linear_program(homoskedastic):
    (x, y), levels, shares = regression(80), np.array([0.65, 0.75, 0.85, 0.95]), np.array([0.4, 0.3, 0.2, 0.1])
    own, shared = np.hsplit(np.column_stack([np.ones(80), x]), [4 - homoskedastic])
    lines = sparse.hstack([sparse.kron(sparse.eye(4), own), np.tile(shared, (4, 1))])
    cost = np.concatenate([np.zeros(lines.shape[1]), (shares * levels).repeat(80), (shares * (1 - levels)).repeat(80)])
    exact = linprog(
        cost,
        A_eq=sparse.hstack([lines, sparse.eye(320), -sparse.eye(320)]),
        b_eq=np.tile(y, 4),
        bounds=[(None, None)] * lines.shape[1] + [(0, None)] * 640,
    )
    weights, common = mixed_quantiles.solve(own, shared, y, levels, shares, 1e-9)
    assert pinball(own @ weights.T + (shared @ common)[:, None], y, levels).sum(axis=0) @ shares == pytest.approx(
        exact.fun, rel=1e-7
    )


@pytest.mark.parametrize(("link", "power"), [("identity", 0), ("identity", 1), ("log", 1), ("log", 1.5), ("log", 2)])
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
def test_glr_with_one_spread_for_all_matches_statsmodels(link, power):
    x, y = regression(200)
    x, y = sm.add_constant(x), y / y.mean()
    mean = quasi_likelihood.Regression(x, link, np.zeros(4))
    found, *_ = quasi_likelihood.fit(mean, quasi_likelihood.Regression(x[:, :1], "log", np.zeros(1)), y, power, 1e-10)
    family = sm.families.Tweedie(getattr(sm.families.links, link.title())(), var_power=power, eql=power > 0)
    assert found == pytest.approx(sm.GLM(y, x, family).fit(tol=1e-12).params, abs=1e-6)


@pytest.mark.parametrize(("learner", "name"), [(GLR(), "G1 gamma"), (MQR(), "G2"), (SQR(), "G2")], ids=str)
def test_each_estimator_nears_the_optimum_on_much_data(learner, name):
    price, units = MARKETS[name].draw(8000, np.random.default_rng(0)).to_numpy().T
    fitted = learner.fit(Sample(price[:, None], units, price=0), Work())
    found = optimum(fitted.surface(np.ones((1, 1))))
    assert found == pytest.approx(TABLE_1[name][0], rel=0.02)


@pytest.mark.parametrize("kind", [MQR, SQR])
def test_a_few_huge_sales_do_not_decide_the_price(kind):
    """Without shrinkage, mqr chooses 4, the highest price allowed, and sqr 3.5."""
    price, units = MARKETS["G1 lognormal"].draw(250, np.random.default_rng([0, 250])).to_numpy().T
    fitted = kind().fit(Sample(price[:, None], units, price=0), Work())
    assert optimum(fitted.surface(np.ones((1, 1))))[0] == pytest.approx(TABLE_1["G1 lognormal"][0][0], abs=0.1)


def test_shrinkage_keeps_a_skew_that_changes_with_price():
    market, prices, levels = MARKETS["G2"], np.array([[[1.6, 3.9]]]), np.array([[[0.95, 0.95]]])
    price, units = market.draw(1500, np.random.default_rng(0)).to_numpy().T

    def error(learner):
        surface = learner.fit(Sample(price[:, None], units, price=0), Work()).surface(np.ones((1, 1)))
        return np.abs(surface.at(prices, levels).quantile - market.at(prices, levels).quantile).mean()

    assert error(MQR()) < error(GLR()) / 2


def test_shrinkage_leaves_a_homoskedastic_feature_one_coefficient():
    x, y = regression(200)
    x[:, 1] += x[:, 0]
    fitted = MQR(homoskedastic=["heat"]).fit(Sample(x, y, price=0, places={"heat": [1]}), Work())
    cold, warm = fitted.quantiles(np.array([[2.0, 0, 0], [2.0, 1, 0]]))
    assert np.ptp(warm - cold) < 1e-9


@pytest.mark.parametrize("kind", [GLR, MQR, SQR])
def test_a_penalty_draws_the_price_effect_towards_none(kind):
    price, units = MARKETS["G1 normal"].draw(200, np.random.default_rng(0)).to_numpy().T

    def fall(penalty):
        surface = kind(penalty=penalty).fit(Sample(price[:, None], units, price=0), Work()).surface(np.ones((1, 1)))
        response = surface.at(np.array([[[2.0, 3.5]]]), np.array([[[0.8, 0.8]]]))
        return -np.diff([response.mean, response.quantile, response.superquantile]).ravel()

    assert (np.abs(fall(1e4)) < 0.1 * fall(0)).all()
