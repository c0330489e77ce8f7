"""Cross-validates a calibration: each held-out row is answered without the help of its own conformal score."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.calibration.scores import Scores
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.learners.trial import HeldOut
from app.engine.sample import Sample
from app.engine.splits import FOLDS, Fold, cross_folds, forward_folds
from app.engine.work import Work

CONFIDENCE = 0.9


@dataclass(frozen=True)
class Replay:
    sample: Sample
    quantiles: Floats
    """At the judged levels."""
    lower: Floats
    upper: Floats

    def row_losses(self) -> Floats:
        return np.asarray(pinball(self.quantiles, self.sample.y).mean(axis=1))


def replay(score: Callable[[HeldOut], Scores], held: HeldOut, work: Work) -> Replay:
    """Rows in time are calibrated on earlier rows only, so the earliest are left out."""
    time = held.sample.time
    if time is not None and np.ptp(time) > 0:
        folds = forward_folds(time, 2 * len(held) // 3, 2)
    else:
        folds = cross_folds(held.sample, FOLDS, work)
    if len(held) == 1:
        folds = [Fold(folds[0].test, folds[0].test)]
    answers = []
    for fold in folds:
        demand = score(held.take(fold.learn)).demand(held.sample.x[fold.test], held.quantiles[fold.test])
        answers.append(np.column_stack([demand.quantiles(JUDGED_LEVELS), *demand.interval(CONFIDENCE)]))
    table = np.vstack(answers)
    tested = held.sample.take(np.concatenate([fold.test for fold in folds]))
    return Replay(tested, quantiles=table[:, :-2], lower=table[:, -2], upper=table[:, -1])
