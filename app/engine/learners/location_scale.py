"""A location-scale model, from two LightGBM models that serve all levels.

    quantile(x, τ) = location(x) + scale(x) · shape(τ)

The location is a Tweedie regression of demand, and the scale a gamma regression of its absolute out-of-fold residuals.
Assumes that the standardised residuals have one distribution for all rows.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS
from app.engine.learners.boosting import BoostedLearner, Trees, grow, grow_with_early_stopping
from app.engine.parts import part
from app.engine.sample import Sample, some
from app.engine.splits import cross_folds
from app.engine.work import Work

FOLDS = 4
ENOUGH_RESIDUALS = 5000
MOST_RESIDUALS = 80_000
SCALE = {"objective": "gamma", "learning_rate": 0.08, "num_leaves": 16, "min_data_in_leaf": 40}


@part("location_scale")
@dataclass(frozen=True)
class LocationScale:
    unit: float
    """The history's mean demand. Trees work in this unit, so orders scale exactly with demand."""
    location: Trees
    scale: Trees
    shape: Floats
    """Quantiles of the standardised residuals, at `LEVELS`."""

    def quantiles(self, x: Floats) -> Floats:
        location = self.location.predict(x)
        scale = self.scale.predict(np.column_stack([x, location]))
        return self.unit * (location[:, None] + scale[:, None] * self.shape)


class LightGBM(BoostedLearner):
    """Boosted trees for the mean and for the size of its error."""

    kind: Literal["lightgbm"] = "lightgbm"

    def _fit(self, sample: Sample, work: Work) -> LocationScale:
        unit = float(sample.y.mean())
        # LightGBM refuses a Tweedie target that is all zeros, as a fold of a slow seller can be.
        sample = replace(sample, y=sample.y / unit + 1e-6)
        folds = cross_folds(sample, FOLDS, work)[: math.ceil(FOLDS * ENOUGH_RESIDUALS / len(sample))]
        parameters = self.parameters(len(sample)) | {"objective": "tweedie", "tweedie_variance_power": 1.3}
        first, rounds = grow_with_early_stopping(sample, folds[0], parameters, self.trees, work)
        samples = [sample, *(sample.take(fold.learn) for fold in folds[1:])]
        location, *others = work.each(lambda rows: grow(rows, parameters, rounds, work), samples)

        # In-sample residuals would be too small, so they are taken out of fold.
        tests = [some(fold.test, MOST_RESIDUALS, work) for fold in folds]
        forecast = np.concatenate([t.predict(sample.x[rows]) for rows, t in zip(tests, [first, *others], strict=True)])
        held_out = sample.take(np.concatenate(tests))
        residuals = held_out.y - forecast
        absolute = np.abs(residuals) + 0.01 * np.abs(residuals).mean() + 1e-9
        scale_sample = replace(held_out, x=np.column_stack([held_out.x, forecast]), y=absolute)
        scale_fold = cross_folds(scale_sample, FOLDS, work)[0]
        _, rounds = grow_with_early_stopping(scale_sample, scale_fold, SCALE, 200, work)
        scale = grow(scale_sample, SCALE, rounds, work)
        return LocationScale(unit, location, scale, np.quantile(residuals / scale.predict(scale_sample.x), LEVELS))
