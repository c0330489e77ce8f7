import numpy as np
import pytest
from scipy import stats

from app.engine.calibration.neighbours import Correction, Neighbours, Pooling
from app.engine.calibration.scores import Plain
from app.engine.distribution.curves import LEVELS, POSITIONS, Units
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.distribution.ranks import conformal_rank, scores_needed
from app.engine.features.columns import Column
from app.engine.features.metric import Metric, squared_distances
from app.engine.learners.trial import HeldOut
from app.engine.newsvendor.confidence import best_stock_interval
from app.engine.sample import Sample
from tests.engine.histories import fit, history
from tests.engine.test_demand import demand_of

PLAN = {"kind": "forecast_column", "column": "plan"}


def bent(rows, seed):
    """Demand that a straight line gets wrong, beside a feature that does not matter, and its true mean."""
    random = np.random.default_rng(seed)
    x = random.random((2, rows))
    mean = 50 + 10 * np.sin(9 * x[0])
    return {"hour": Column("number", x[0]), "noise": Column("number", 1000 * x[1])}, random.normal(mean, 2), mean


def loss(model, columns, demand):
    return pinball(model.demand(columns, len(demand)).quantiles(JUDGED_LEVELS), demand).mean()


@pytest.mark.parametrize(
    "calibration",
    [{"kind": "global"}, {"kind": "global", "scores": "plain"}, {"kind": "nearest", "neighbours": 5}],
    ids=str,
)
def test_a_whole_training_keeps_the_marginal_guarantee_on_19_scores(calibration):
    columns, demand = history(400, seed=999)
    coverage = []
    for seed in range(80):
        past, sold = history(38, seed)
        model, report = fit(past, sold + 50, PLAN, calibration | {"split": "holdout"})
        coverage.append(np.mean(demand + 50 <= model.demand(columns, 400).quantile(0.75)))
    assert (report["calibration"]["size"], report["calibration"]["guarantee"]) == (19, "marginal")
    assert np.mean(coverage) == pytest.approx(0.75, abs=3 * stats.sem(coverage) + 0.015)


def test_cross_conformal_scores_come_close_to_the_promise():
    coverage = []
    for seed in range(60):
        model, _ = fit(*history(39, seed), "ridge", "global")
        columns, demand = history(300, seed + 1000)
        coverage.append(np.mean(demand <= model.demand(columns, 300).quantile(0.8)))
    assert 0.78 < np.mean(coverage) < 0.85


@pytest.mark.parametrize("calibration", [{"kind": "group", "by": ["store"]}, {"kind": "auto"}], ids=str)
def test_groups_keep_the_promise_where_one_correction_does_not(calibration):
    columns, demand = history(9000, seed=1)

    def worst_miss(calibration):
        model, _ = fit(*history(9000), PLAN, calibration)
        served = demand <= model.demand(columns, 9000).quantile(0.9)
        return max(abs(served[columns["store"].values == store].mean() - 0.9) for store in "abc")

    assert worst_miss(calibration) < 0.05 < 0.09 < worst_miss("global")


@pytest.mark.parametrize(
    "calibration",
    [{"kind": kind} for kind in ("nearest", "ball", "rings", "auto")] + [{"kind": "ball", "selection": "bound"}],
    ids=str,
)
def test_local_calibration_mends_a_straight_line(calibration):
    *test, mean = bent(2000, seed=1)
    best = pinball(mean[:, None] + 2 * stats.norm.ppf(JUDGED_LEVELS), test[1]).mean()
    past = bent(1500, seed=0)[:2]
    assert (
        loss(fit(*past, "linear", calibration)[0], *test)
        < 1.25 * best
        < 0.5 * loss(fit(*past, "linear", "none")[0], *test)
    )


def test_clusters_follow_the_important_feature_and_grow_to_the_share_asked_for():
    past = history(8000)
    reports = [fit(*past, PLAN, {"kind": "cluster", "explained_variance": share})[1] for share in (0.5, 0.95)]
    few, many = (report["calibration"]["choices"] for report in reports)
    assert few["clusters"] == 2 < many["clusters"]
    assert many["explained_variance"] >= 0.95
    assert reports[0]["importance"][0] == {"feature": "plan", "share": 1}
    assert reports[0]["calibration"]["guarantee"] == "per_group"


def test_local_training_is_taken_where_each_region_has_a_line_of_its_own():
    random = np.random.default_rng(0)
    side, x = random.integers(2, size=1500), random.random((6, 1500))
    columns = {"side": Column("number", side * 1.0), **{f"x{n}": Column("number", row) for n, row in enumerate(x)}}
    demand = random.normal(50 + (2 * side - 1) * 10 * (x - 0.5).sum(axis=0) + 30 * side, 1)
    whole, split = (
        fit(columns, demand, "ridge", {"kind": "nearest", "training": way})[1] for way in ("global", "local")
    )
    assert "regions" in split["learner"]["chosen"]
    assert split["held_out"]["loss"] < 0.7 * whole["held_out"]["loss"]


def test_plain_scores_are_algorithm_1():
    random = np.random.default_rng(0)
    quantiles = 100 + random.uniform(8, 10, (99, 1)) * POSITIONS
    held = HeldOut(Sample(np.empty((99, 0)), random.normal(110, 30, 99)), quantiles)
    found = Plain.fit(held, Units(0.1, whole=False)).demand(held.sample.x, quantiles).quantile(0.75)
    assert found == pytest.approx(quantiles[:, 5] + np.sort(held.sample.y - quantiles[:, 5])[74], rel=1e-6)


def test_the_nearest_correction_equals_a_slow_and_obvious_one():
    random = np.random.default_rng(0)
    x, errors = random.random((300, 2)), random.normal(size=(300, len(LEVELS)))
    metric = Metric.learn(Sample(x, errors[:, 0]), np.array([1.0, 0.3]))
    quantiles = np.tile(100 * POSITIONS, (300, 1))
    found = Correction(Neighbours(metric, x, errors), Pooling(ends=(12,)), 12).apply(x, quantiles, leave_one_out=True)
    for row in range(0, 300, 37):
        order = np.argsort((((x - x[row]) / x.std(axis=0) * [1, 0.3]) ** 2).sum(axis=1))[1:]
        for place, level in enumerate(LEVELS):
            size = max(12, scores_needed(max(level, 1 - level)))
            shift = np.sort(errors[order[:size], place])[conformal_rank(size, level) - 1]
            assert found[row, place] == pytest.approx(quantiles[row, place] + shift)


def test_tied_neighbours_come_in_one_order_from_all_over_the_history():
    x, places = (np.arange(3000.0) % 3)[:, None], np.arange(3000.0)
    neighbours = Neighbours(Metric.learn(Sample(x, places), np.ones(1)), x, places[:, None])
    few, many = (neighbours.around(x[:3], width) for width in (40, 500))
    assert not many.distances.any()
    assert few.residuals.tolist() == many.residuals[:, :, :40].tolist()
    assert few.residuals.mean(axis=2) == pytest.approx(1500, rel=0.05)


def test_labels_are_equally_far_apart_and_a_gap_is_not_the_mean():
    x = np.array([[0, 1.0], [1, 1.0], [2, 1.0], [0, np.nan], [0, 0.0], [0, 2.0]])
    points = Metric.learn(Sample(x, np.zeros(6), labels=(0,)), np.ones(2)).points(x)
    [distances] = squared_distances(points[:1], points)
    assert distances[0] == 0 < distances[1] == distances[2]
    assert distances[3] > 0


def test_without_features_the_confidence_interval_is_the_exact_binomial_one():
    for size, level in [(100, 0.5), (60, 0.9), (500, 0.75)]:
        lower, upper = (
            end.item() for end in best_stock_interval(demand_of(range(1, size + 1)), np.array([level]), 0.9)
        )
        under = stats.binom(size, level)
        assert under.cdf(lower - 1) <= 0.05 < under.cdf(lower)
        assert under.sf(upper - 1) <= 0.05 < under.sf(upper - 2)


@pytest.mark.parametrize(("learner", "widest"), [("ridge", 30), ({"kind": "ridge", "curved": True}, 4)], ids=str)
def test_the_confidence_interval_holds_the_true_quantile_even_for_the_wrong_learner(learner, widest):
    holds, widths = [], []
    for seed in range(5):
        columns, _, mean = bent(500, seed + 100)
        demand = fit(*bent(1500, seed)[:2], learner, "global")[0].demand(columns, 500)
        lower, upper = best_stock_interval(demand, np.full(500, 0.5), 0.9)
        holds.append(np.mean((lower <= mean) & (mean <= upper)))
        widths.append(np.mean(upper - lower))
    assert np.mean(holds) >= 0.85
    assert np.mean(widths) < widest


def test_auto_prefers_something_simple_on_30_rows_and_still_uses_the_features():
    columns, demand = history(2000, seed=1)
    savings = []
    for seed in range(5):
        past = history(30, seed)
        model, report = fit(*past)
        assert "lightgbm" not in report["learner"]["chosen"]
        savings.append(1 - loss(model, columns, demand) / loss(fit({}, past[1])[0], {}, demand))
    assert min(savings) > 0.5


@pytest.mark.parametrize("learner", ["auto", "ridge", "linear", "lightgbm"])
def test_one_wild_sale_in_a_short_history_does_not_wreck_the_mean(learner):
    columns, demand = history(40)
    demand[7] = 5000
    assert np.median(fit(columns, demand, learner, "global")[0].demand(columns, 40).mean) < 3 * demand.mean()
