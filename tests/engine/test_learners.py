from functools import partial

import lightgbm
import numpy as np
import pytest
from scipy import sparse
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor

from app.engine.distribution.curves import LEVELS, POSITIONS
from app.engine.distribution.loss import pinball
from app.engine.learners.boosting import Trees, grow
from app.engine.learners.gradient_boosting import ArrayTrees, GradientBoosting
from app.engine.learners.lightgbm_quantile import LightGBMQuantile
from app.engine.learners.linear import Linear
from app.engine.learners.location_scale import LightGBM
from app.engine.learners.masks import Masks
from app.engine.learners.network import forward, gradients, pinball_slope
from app.engine.learners.neural import Neural
from app.engine.learners.ridge import Ridge
from app.engine.sample import Sample
from app.engine.work import Work

LEARNERS = [Linear(), Ridge(), LightGBM(), LightGBMQuantile(), GradientBoosting(trees=40), Neural(networks=1)]


def sample(rows, seed=0):
    """A line in one number and one label, with noise that grows with it, and its true quantiles."""
    random = np.random.default_rng(seed)
    x = np.column_stack([random.random(rows), random.integers(3, size=rows), random.random(rows)])
    mean = 20 + 60 * x[:, 0] + 30 * (x[:, 1] == 1)
    return Sample(x, mean * (1 + 0.1 * random.normal(size=rows)), labels=(1,)), mean[:, None] * (1 + 0.1 * POSITIONS)


@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: learner.kind)
def test_every_learner_comes_near_the_true_quantiles(learner):
    test, truth = sample(3000, seed=1)
    found = learner.fit(sample(1500)[0], Work()).quantiles(test.x)
    assert pinball(found, test.y, LEVELS).mean() < 1.3 * pinball(truth, test.y, LEVELS).mean()


@pytest.mark.parametrize("learner", [*LEARNERS[2:], Linear(), Ridge(link="log")], ids=lambda learner: learner.kind)
def test_every_learner_can_be_stopped(learner):
    calls = []

    def checkpoint():
        calls.append(1)
        if len(calls) > 3:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        learner.fit(sample(500)[0], Work(checkpoint=checkpoint))


def test_linear_reaches_the_loss_of_the_linear_program():
    rows, _ = sample(400)
    found = pinball(Linear().fit(rows, Work()).quantiles(rows.x), rows.y, LEVELS).mean(axis=0)
    x = np.column_stack([rows.x, rows.x[:, 1] == 1])
    exact = [QuantileRegressor(quantile=level, alpha=0).fit(x, rows.y).predict(x) for level in LEVELS]
    assert found == pytest.approx(pinball(np.column_stack(exact), rows.y, LEVELS).mean(axis=0), rel=0.01)


def test_exported_trees_predict_as_scikit_learn_does():
    rows, _ = sample(300)
    model = GradientBoostingRegressor(loss="quantile", n_estimators=10, max_depth=6, min_samples_leaf=20)
    x = sample(200, seed=1)[0].x
    assert ArrayTrees.export(model.fit(rows.x, rows.y)).predict(x) == pytest.approx(model.predict(x), rel=1e-12)


def test_the_networks_gradients_match_finite_differences():
    random = np.random.default_rng(0)
    layers = [random.normal(size=shape) for shape in [(4, 5), (6, 4), (5, len(LEVELS))]]
    inputs, target, keep = sparse.csr_array(random.normal(size=(7, 3))), random.normal(size=7), random.random((7, 5))

    def loss():
        return pinball(forward(layers, inputs, keep)[-1], target, LEVELS).sum() / len(target)

    for layer, gradient in zip(layers, gradients(layers, inputs, partial(pinball_slope, target), keep), strict=True):
        for place in np.ndindex(layer.shape):
            before = loss()
            layer[place] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[place], abs=1e-4)


@pytest.mark.parametrize(("objective", "leaves"), [("tweedie", 31), ("quantile", 64), ("gamma", 2)])
def test_masks_give_what_lightgbm_gives_on_labels_gaps_and_values_it_never_saw(objective, leaves):
    random = np.random.default_rng(0)
    x = np.column_stack(
        [random.integers(70, size=4000), *random.normal(size=(2, 4000)).round(1), random.random(4000) < 0.3]
    )
    x[::9, :2] = np.nan
    y = random.poisson(np.exp(np.nan_to_num(x[:, 0] % 3 + x[:, 1] * x[:, 3], nan=2) + x[:, 2] / 3)) + 0.1
    parameters = {"objective": objective, "num_leaves": leaves, "min_data_in_leaf": 5, "min_data_per_group": 5}
    text = grow(Sample(x, y, labels=(0,)), parameters, 40, Work()).text
    x[::5, 2], x[::7, 0], x[::11, 1] = np.nan, 500, 1e15
    assert (Masks.read(text).sums(x) == lightgbm.Booster(model_str=text).predict(x, raw_score=True)).all()
    assert Trees(text).predict(x) == pytest.approx(lightgbm.Booster(model_str=text).predict(x), rel=1e-12)
