import numpy as np
import pytest

from app.engine.sample import Sample
from app.engine.splits import forward_folds, split_for_calibration
from app.engine.work import Work
from app.errors import Invalid


def test_no_calibration_row_is_learned_from():
    split = split_for_calibration(Sample(np.zeros((4000, 1)), np.zeros(4000)), Work())
    [fold] = split.folds
    assert sorted([*fold.learn, *fold.test]) == list(range(4000))
    assert (split.refit, split.guarantee) == (False, "marginal")


def test_folds_in_time_learn_only_from_earlier_periods():
    time = np.random.default_rng(0).integers(30, size=500).astype(float)
    folds = forward_folds(time, rows=100, count=3)
    assert all(time[fold.learn].max() < time[fold.test].min() for fold in folds)
    assert sum(len(fold.test) for fold in folds) >= 100
    assert time[folds[-1].test].max() == time.max()


def test_a_single_period_cannot_be_split():
    with pytest.raises(Invalid, match="same time"):
        forward_folds(np.ones(50), rows=10, count=3)
