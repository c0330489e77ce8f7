from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from app.engine.features.encoding import Encoder, Feature
from app.engine.inventory.demand import PlannedDemand
from app.engine.newsvendor.confidence import best_stock_interval
from app.engine.series.features import rolling
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.forecasters.base import FORECAST_LEVELS
from app.engine.series.training import train
from app.engine.work import Work
from tests.engine.panels import joint_demand_of, panel_of


@pytest.mark.parametrize(
    ("frequency", "periods", "horizon"),
    [("week", 170, 3), ("week", 170, 60), ("day", 800, 10), ("month", 40, 9), ("hour", 600, 200)],
)
def test_future_rows_do_not_change_past_features(frequency, periods, horizon):
    random, items = np.random.default_rng(0), np.arange(6)

    def history():
        sales = np.where(random.random((6, periods)) < 0.05, np.nan, random.poisson(3, (6, periods)))
        return sales, random.random((6, periods)) < 0.1, random.random((6, periods + horizon, 2))

    sales, sold_out, known = history()
    for origin in (0, periods // 3, 2 * periods // 3, periods - 2):
        sales[0, : origin + 1] = 0
        other_sales, other_sold_out, _ = history()
        past = np.arange(periods) <= origin
        panel = panel_of(sales, horizon, frequency, sold_out, known)
        changed = replace(
            panel, sales=np.where(past, sales, 9 * other_sales), sold_out=np.where(past, sold_out, other_sold_out)
        )
        first, *others = (
            FeatureBuilder(one, FeatureSpecification.for_training(frequency), 1.0, horizon).ahead(
                items, np.full(6, origin)
            )
            for one in (panel, changed, panel.until(origin + 1))
        )
        for other in others:
            for name in ("x", "level", "smoothed", "smoother_losses"):
                np.testing.assert_array_equal(getattr(first, name), getattr(other, name))


@pytest.mark.parametrize("frequency", ["week", "day"])
def test_the_ways_of_a_large_catalogue_give_the_same_features(monkeypatch, frequency):
    random, items = np.random.default_rng(0), np.arange(9)
    sales = np.where(random.random((9, 130)) < 0.05, np.nan, random.poisson(3, (9, 130)))
    panel = panel_of(sales, 3, frequency, random.random((9, 130)) < 0.1, random.random((9, 133, 2)))
    specification = FeatureSpecification.for_training(frequency)
    plain = FeatureBuilder(panel, specification, 1.0, 3).ahead(items, 120 + items)
    monkeypatch.setattr(rolling, "MANY_ROWS", 1)
    monkeypatch.setattr(rolling, "BLOCK_CELLS", 500)
    quick = FeatureBuilder(panel, specification, 1.0, 3, since=120).ahead(items, 120 + items)
    for name in ("x", "level", "volatility", "idle", "smoothed"):
        np.testing.assert_allclose(getattr(quick, name), getattr(plain, name), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("cause", ["empty for weeks on end", "sold out whenever demand is high"])
def test_stock_outs_in_the_history_do_not_drag_orders_down(cause):
    random = np.random.default_rng(0)
    demand = random.poisson(20, (60, 100))
    shelf = (
        np.where(random.random((60, 20)).repeat(5, axis=1) < 0.3, 0, 99)
        if "empty" in cause
        else random.integers(14, 30, demand.shape)
    )
    sales = np.minimum(demand, shelf)

    def order(**options):
        return joint_demand_of(sales, 1, **options).total(range(1)).quantile(0.75).mean()

    assert order(sold_out=demand >= shelf) == pytest.approx(stats.poisson.ppf(0.75, 20), rel=0.04)
    assert order() < 0.94 * stats.poisson.ppf(0.75, 20)


def test_totals_are_calibrated_directly_where_periods_move_together():
    random = np.random.default_rng(0)
    sales = random.poisson(50 * np.exp(np.cumsum(random.normal(0, 0.08, (800, 64)), axis=1)))
    joint_demand = joint_demand_of(sales[:, :60], 4)
    for span in (range(1), range(4), range(3, 4)):
        total = sales[:, 60:][:, span].sum(axis=1)
        assert np.mean(total <= joint_demand.total(span).quantile(0.9)) == pytest.approx(0.9, abs=0.035)
    summed = sum(joint_demand.total(range(step, step + 1)).quantile(0.9) for step in range(4))
    assert joint_demand.total(range(4)).quantile(0.9).sum() < 0.98 * summed.sum()

    (scenarios,) = PlannedDemand.of(joint_demand).scenarios(4)
    paths = scenarios.at(np.arange(5)[None, None])
    assert (np.diff(paths) >= 0).all()
    assert np.sort(paths[:, :, 4])[:, 449] == pytest.approx(joint_demand.total(range(4)).quantile(0.9), abs=1)
    assert np.corrcoef(np.diff(paths)[0, :, 2:].T)[0, 1] > 0.3


def test_a_yearly_peak_is_foreseen_and_not_carried_past_its_end():
    weeks = np.arange(160)
    mean = np.where(np.isin(weeks % 52, (1, 2)), 30, 10)
    sales = np.random.default_rng(0).poisson(mean, (50, 160))
    before = joint_demand_of(sales[:, :156], 4)
    means = [before.total(range(step, step + 1)).mean.mean() for step in range(4)]
    assert means == pytest.approx([10, 30, 30, 10], rel=0.15)
    assert joint_demand_of(sales[:, :159], 1).total(range(1)).mean.mean() == pytest.approx(10, rel=0.15)


def test_forecasts_scale_with_demand():
    sales = np.random.default_rng(0).gamma(3, 5, (20, 60))
    small, large = (joint_demand_of(sales * factor, 2).total(range(2)).quantile(0.9) for factor in (0.001, 1000))
    assert large == pytest.approx(small * 1e6, rel=0.01)


def test_the_confidence_interval_holds_a_steady_items_best_stock():
    random = np.random.default_rng(0)
    mean = random.uniform(20, 200, (200, 1))
    demand = joint_demand_of(random.normal(mean, mean / 5, (200, 80)).clip(0), 1).total(range(1))
    lower, upper = best_stock_interval(demand, np.full(200, 0.8), 0.9)
    best = stats.norm.ppf(0.8, mean, mean / 5)[:, 0]
    assert np.mean((lower <= best) & (best <= upper)) >= 0.85
    assert np.mean(upper - lower) < np.diff(demand.interval(0.9), axis=0).mean() / 2


def test_future_sales_do_not_change_a_priced_series_past_forecasts():
    random = np.random.default_rng(0)
    price = random.uniform(0.7, 1.3, (8, 81, 1))
    sales = random.poisson(50 * price[:, :80, 0] ** -2).astype(float)
    encoder = Encoder((Feature("price", "number"),))

    def rolling_forecasts(sales):
        panel = replace(panel_of(sales, 1, "week", known=price), names=tuple("abcdefgh"))
        training = train(panel, encoder, 1, Work(), "price")
        return np.array([one.totals.reshape(-1, 8 * len(FORECAST_LEVELS)) for one in training.forecasts.values()])

    # From period 70 on, demand is far more elastic. The origins are periods 39 to 78.
    changed = np.where(np.arange(80) < 70, sales, random.poisson(50 * price[:, :80, 0] ** -6))
    first, second = rolling_forecasts(sales), rolling_forecasts(changed)
    np.testing.assert_array_equal(first[:, :31], second[:, :31])
    assert (first[:, 31:] != second[:, 31:]).any()
