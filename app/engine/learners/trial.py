"""A learner's raw quantiles for rows that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.learners.base import Learner, Predictor
from app.engine.sample import Sample
from app.engine.splits import Fold
from app.engine.work import Work


@dataclass(frozen=True)
class HeldOut:
    """Rows with their out-of-sample quantiles, as rows × `LEVELS`."""

    sample: Sample
    quantiles: Floats

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, rows: Ints) -> "HeldOut":
        return HeldOut(self.sample.take(rows), self.quantiles[rows])

    def followed_by(self, later: "HeldOut") -> "HeldOut":
        """Both must have a time."""

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(self.sample, name), getattr(later.sample, name)])

        sample = replace(later.sample, x=joined("x"), y=joined("y"), time=joined("time"))
        return HeldOut(sample, np.vstack([self.quantiles, later.quantiles]))


@dataclass(frozen=True)
class Trial:
    """A learner's cross-validation, with a predictor for each fold."""

    learner: Learner
    folds: list[Fold]
    predictors: list[Predictor]
    held_out: HeldOut
    """The folds' test rows, one fold after another."""


def try_out(learner: Learner, sample: Sample, folds: list[Fold], work: Work) -> Trial:
    predictors = work.each(lambda fold: learner.fit(sample.take(fold.learn), work), folds)
    return trial_of(learner, sample, folds, predictors)


def trial_of(learner: Learner, sample: Sample, folds: list[Fold], predictors: list[Predictor]) -> Trial:
    quantiles = np.vstack([one.quantiles(sample.x[fold.test]) for one, fold in zip(predictors, folds, strict=True)])
    tested = sample.take(np.concatenate([fold.test for fold in folds]))
    return Trial(learner, folds, predictors, HeldOut(tested, np.sort(quantiles, axis=1)))
