import numpy as np
import pytest

from app.engine.sample import Sample
from app.engine.splits import forward_folds, split
from app.engine.work import Work
from app.errors import Invalid


@pytest.mark.parametrize("time", [None, np.arange(4000.0) // 10])
def test_no_calibration_row_guides_a_choice(time):
    parts = split(Sample(np.zeros((4000, 1)), np.zeros(4000), time=time), "auto", 2000, Work())
    scored = {row for fold in parts.scoring for row in fold.test}
    assert len(scored) >= 400
    assert all(scored.isdisjoint([*fold.learn, *fold.test]) for fold in parts.tuning)
    assert all(set(fold.test).isdisjoint(fold.learn) for fold in parts.scoring + parts.tuning)


@pytest.mark.parametrize(
    ("rows", "scoring", "scores", "guarantee"),
    [(200, "auto", 200, "approximate"), (200, "holdout", 100, "marginal"), (4000, "cross", 4000, "approximate")],
)
def test_a_short_history_scores_every_row_and_says_what_that_costs(rows, scoring, scores, guarantee):
    parts = split(Sample(np.zeros((rows, 1)), np.zeros(rows)), scoring, 2000, Work())
    assert (sum(len(fold.test) for fold in parts.scoring), parts.guarantee) == (scores, guarantee)


def test_folds_in_time_learn_only_from_earlier_periods():
    time = np.random.default_rng(0).integers(30, size=500).astype(float)
    folds = forward_folds(time, rows=100, count=3)
    assert all(time[fold.learn].max() < time[fold.test].min() for fold in folds)
    assert sum(len(fold.test) for fold in folds) >= 100
    assert time[folds[-1].test].max() == time.max()


def test_a_single_period_cannot_be_split():
    with pytest.raises(Invalid, match="same time"):
        forward_folds(np.ones(50), rows=10, count=3)
