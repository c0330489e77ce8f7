"""Two LightGBM models for all levels: one of mean demand, and one of how far off that mean tends to be."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.arrays import Floats
from app.engine.curves import LEVELS
from app.engine.learners.base import Learner
from app.engine.learners.boosting import Parameters, Trees, grow, grow_while_better
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.splits import cross_folds
from app.engine.work import Work

FOLDS = 4


@part("location_scale")
@dataclass(frozen=True)
class LocationScale:
    unit: float
    """The history's mean demand. Trees work in this unit, so orders scale exactly with demand."""
    location: Trees
    scale: Trees
    shape: Floats
    """Quantiles of the error, in scales."""

    def quantiles(self, x: Floats) -> Floats:
        location = self.location.predict(x)
        scale = self.scale.predict(np.column_stack([x, location]))
        return self.unit * (location[:, None] + scale[:, None] * self.shape)


class LightGBM(Learner):
    """Boosted trees for the mean and for the size of its error."""

    kind: Literal["lightgbm"] = "lightgbm"
    trees: int = Field(1000, ge=1, le=10_000)
    """The most trees to grow. Growth stops sooner when held-out rows stop improving."""
    learning_rate: float = Field(0.08, ge=0.001, le=1)
    leaves: int = Field(31, ge=2, le=1024)

    def _fit(self, sample: Sample, work: Work) -> LocationScale:
        unit = float(sample.y.mean())
        # LightGBM refuses a Tweedie target that is all zeros, as a fold of a slow seller can be.
        sample = replace(sample, y=sample.y / unit + 1e-6)
        folds = cross_folds(sample, FOLDS, work)
        parameters = self._parameters(len(sample))
        first, rounds = grow_while_better(sample, folds[0], parameters, self.trees, work)
        samples = [sample, *(sample.take(fold.learn) for fold in folds[1:])]
        location, *others = work.each(lambda rows: grow(rows, parameters, rounds, work), samples)

        # Errors on rows that the trees have learned would be too small, so they are taken out of fold.
        held_out = np.empty(len(sample))
        for fold, trees in zip(folds, [first, *others], strict=True):
            held_out[fold.test] = trees.predict(sample.x[fold.test])
        error = sample.y - held_out
        size = np.abs(error) + 0.01 * np.abs(error).mean() + 1e-9
        sizes = replace(sample, x=np.column_stack([sample.x, held_out]), y=size)
        parameters = {"objective": "gamma", "learning_rate": 0.08, "num_leaves": 16, "min_data_in_leaf": 40}
        scale = grow(sizes, parameters, grow_while_better(sizes, folds[0], parameters, 200, work)[1], work)
        return LocationScale(unit, location, scale, np.quantile(error / scale.predict(sizes.x), LEVELS))

    def _parameters(self, rows: int) -> Parameters:
        leaf = int(np.clip(rows // 10, 2, 10))
        return {
            "objective": "tweedie",
            "tweedie_variance_power": 1.3,
            "learning_rate": self.learning_rate,
            "num_leaves": self.leaves,
            "min_data_in_leaf": leaf,
            "min_data_per_group": 2 * leaf,
            "feature_fraction": 0.7,
            "bagging_fraction": 0.8,
            "bagging_freq": 1,
        }
