import numpy as np
import pytest

from app.engine.distribution.curves import POSITIONS, Curves
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import Pools


def demand_of(outcomes, *, whole=False, rows=1):
    curves = Curves.through(np.tile(POSITIONS, (len(outcomes), 1)), 1.0)
    pools = Pools.of(curves.position_of(np.array(outcomes, dtype=float)))
    return Demand(curves.take(np.zeros(rows, dtype=int)), pools, np.zeros(rows, dtype=int), whole)


@pytest.mark.parametrize(("size", "level"), [(9, 0.9), (10, 0.5), (12, 0.75), (25, 0.9), (40, 0.95)])
def test_mean_coverage_is_from_the_level_to_one_rank_above_it(size, level):
    """The raw forecast is wrong in place, width and shape. Only calibration can make it right."""
    random, repeats, tests = np.random.default_rng(size), 3000, 100
    coverage = []
    for _ in range(repeats):
        x = random.uniform(1, 5, size + tests)
        y = x * random.lognormal(1, 0.7, len(x))
        curves = Curves.through(20 - x[:, None] + np.sqrt(x)[:, None] * POSITIONS, 0.1)
        pools = Pools.of(curves.position_of(y)[:size])
        demand = Demand(curves, pools, np.zeros(len(x), dtype=int), whole=False)
        coverage.append(np.mean((y <= demand.quantile(level))[size:]))
    error = 3 * np.std(coverage) / np.sqrt(repeats)
    assert level - error <= np.mean(coverage) <= level + 1 / (size + 1) + error
    assert np.mean(coverage) == pytest.approx(np.ceil(round((size + 1) * level, 9)) / (size + 1), abs=error)


def test_interval_leaves_the_promised_ranks_out_on_each_side():
    lower, upper = demand_of(range(1, 40)).interval(0.9)
    assert (lower.item(), upper.item()) == (2, 38)


@pytest.mark.parametrize("size", [7, 256, 5000])
@pytest.mark.parametrize("whole", [False, True])
def test_expectations_match_plain_averages(size, whole):
    outcomes = np.random.default_rng(0).gamma(2, 30, size)
    outcomes = outcomes.round() if whole else outcomes
    stock = np.array([0, 10.5, outcomes[3], 150, 1000])
    demand = demand_of(outcomes, whole=whole, rows=len(stock))
    quantile_error = outcomes - stock[:, None]
    assert demand.shortage(stock) == pytest.approx(np.maximum(quantile_error, 0).mean(axis=1), abs=0.03)
    assert demand.leftover(stock) == pytest.approx(np.maximum(-quantile_error, 0).mean(axis=1), abs=0.03)
    assert demand.stockout_probability(stock) == pytest.approx((quantile_error > 0).mean(axis=1))


@pytest.mark.parametrize("whole", [[True, False, False], [False, True], [True, True], [False]])
def test_each_row_of_a_mixed_batch_is_answered_as_in_a_batch_of_its_own_kind(whole):
    outcomes = np.random.default_rng(0).gamma(2, 3, 50)
    whole = np.array(whole)
    stock = np.full(len(whole), 6.2)

    def answers(demand):
        quantiles = demand.quantiles(np.array([0.2, 0.5, 0.9]))
        chances = demand.stockout_probability(stock), demand.quantile_residual(stock)
        return np.column_stack([quantiles, demand.mean, *demand.interval(0.8), *chances])

    pieces, weights, mixed = (demand_of(outcomes, whole=one, rows=len(whole)) for one in (True, False, whole))
    assert answers(mixed).tolist() == np.where(whole[:, None], answers(pieces), answers(weights)).tolist()
    assert mixed.take(slice(-1, None)).whole.tolist() == [whole[-1]]


def test_a_sale_on_a_row_forecast_as_certainly_zero_gets_a_moderate_score():
    curves = Curves.through(np.zeros((1, len(POSITIONS))), least_spread=0.25)
    assert 2 < curves.position_of(np.array([3.0])).item() < 20
