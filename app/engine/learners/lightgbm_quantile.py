"""Quantile regression by LightGBM: a model for each level, which minimises that level's pinball loss."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.learners.boosting import BoostedLearner, Trees, grow_with_early_stopping
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.splits import cross_folds
from app.engine.work import Work


@part("quantile_trees")
@dataclass(frozen=True)
class QuantileTrees:
    unit: float
    levels: tuple[Trees, ...]

    def quantiles(self, x: Floats) -> Floats:
        return self.unit * np.column_stack([trees.predict(x) for trees in self.levels])


class LightGBMQuantile(BoostedLearner):
    """Boosted trees on the pinball loss, a set for each level."""

    kind: Literal["lightgbm_quantile"] = "lightgbm_quantile"

    def _fit(self, sample: Sample, work: Work) -> QuantileTrees:
        unit = float(sample.y.mean())
        sample = replace(sample, y=sample.y / unit)
        fold = cross_folds(sample, 8, work)[0]
        parameters = self.parameters(len(sample))

        def fit_level(level: float) -> Trees:
            objective = {"objective": "quantile", "alpha": level}
            return grow_with_early_stopping(sample, fold, parameters | objective, self.trees, work)[0]

        return QuantileTrees(unit, tuple(work.each(fit_level, LEVELS)))
