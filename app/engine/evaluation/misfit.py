"""Detects misspecification: the part of the held-out residuals that the features can still predict."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.evaluation.importance import rise_in_loss, rows_to_shuffle, shares
from app.engine.learners.boosting import Trees, grow_with_early_stopping
from app.engine.sample import Sample
from app.engine.splits import cross_folds
from app.engine.work import Work

FEWEST_ROWS = 60
MOST_ROWS = 20_000
PROBE = {"objective": "l2", "learning_rate": 0.1, "num_leaves": 12, "min_data_in_leaf": 15}


@dataclass(frozen=True)
class Misfit:
    probes: list[tuple[Trees, Sample]]
    """Small boosted models of the residuals, each with rows that it was not trained on."""

    @classmethod
    def find(cls, sample: Sample, residuals: Floats, work: Work) -> "Misfit":
        if len(sample) < FEWEST_ROWS or not sample.x.shape[1]:
            return cls([])
        sample = replace(sample, y=residuals, time=None).at_most(MOST_ROWS, work)
        folds = cross_folds(sample, 4, work)
        trees = work.each(lambda fold: grow_with_early_stopping(sample, fold, PROBE, 200, work)[0], folds)
        return cls([(probe, sample.take(fold.test)) for probe, fold in zip(trees, folds, strict=True)])

    def deviation(self) -> float:
        """The standard deviation of the predictable part, estimated as √Cov(prediction, residual).

        Noise is not counted, as it covaries with no out-of-fold prediction.
        """
        covariances = [np.cov(probe.predict(test.x), test.y)[0, 1] for probe, test in self.probes]
        return float(np.sqrt(max(np.mean(covariances), 0))) if covariances else 0.0

    def importance(self, work: Work) -> Floats | None:
        """Each column's permutation importance for the residuals. None if there were too few rows to model them."""
        if not self.probes:
            return None
        probe, test = self.probes[0]
        test = test.at_most(rows_to_shuffle(test), work)
        return shares(rise_in_loss(lambda x: float(np.mean((probe.predict(x) - test.y) ** 2)), test.x, work))
