"""Permutation importance: how much worse a forecast gets when one column is shuffled."""

from collections.abc import Callable

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.distribution.loss import pinball
from app.engine.learners.base import Predictor
from app.engine.learners.trial import Trial
from app.engine.sample import Sample, some
from app.engine.work import Work

CELLS = 30_000
"""About how many rows are predicted, over all the shuffled columns."""
FEWEST_ROWS = 200


def importance(trial: Trial, sample: Sample, work: Work) -> Floats:
    """Each column's share of the rise in held-out pinball loss, when one column at a time is shuffled."""
    rows = rows_to_shuffle(sample) // len(trial.folds)

    def rises(predictor: Predictor, test: Sample) -> Floats:
        return rise_in_loss(lambda x: pinball(predictor.quantiles(x), test.y, LEVELS).sum(), test.x, work)

    tests = [sample.take(some(fold.test, rows, work)) for fold in trial.folds]
    return shares(np.sum(list(map(rises, trial.predictors, tests)), axis=0))


def rows_to_shuffle(sample: Sample) -> int:
    return max(CELLS // max(sample.x.shape[1], 1), FEWEST_ROWS)


def rise_in_loss(loss: Callable[[Floats], float], x: Floats, work: Work) -> Floats:
    order = work.random().permutation(len(x))

    def shuffled(column: int) -> float:
        work.checkpoint()
        changed = x.copy()
        changed[:, column] = x[order, column]
        return loss(changed)

    shuffled_losses = np.array(work.each(shuffled, range(x.shape[1])))
    return np.asarray(shuffled_losses - loss(x))


def shares(rises: Floats) -> Floats:
    rises = np.maximum(rises, 0)
    return rises / rises.sum() if rises.any() else rises
