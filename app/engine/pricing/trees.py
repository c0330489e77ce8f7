"""Boosted trees for the other drivers' nonlinear effects. They never see the price, so demand stays smooth in it."""

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.learners.boosting import Trees, grow, grow_with_early_stopping
from app.engine.pricing.quasi_likelihood import LEAST_MEAN
from app.engine.sample import Sample
from app.engine.splits import cross_folds
from app.engine.work import Work

TREES = {"objective": "tweedie", "tweedie_variance_power": 1.5, "num_leaves": 15, "feature_fraction": 0.8}


def boosted_factor(sample: Sample, places: Ints, mean: Floats, work: Work) -> tuple[Trees, float]:
    """Trees on these columns for the ratio of demand to `mean`, and the share of the spread that they leave."""
    unit = float(sample.y.mean())
    mean = np.maximum(mean, LEAST_MEAN * unit)
    labels = sample.labels_among(places)
    ratios = Sample(sample.x[:, places], sample.y / mean + 1e-6, labels, sample.time, weights=np.sqrt(mean / unit))
    fold = cross_folds(ratios, 4, work)[-1]
    fold_trees, rounds = grow_with_early_stopping(ratios, fold, TREES, 400, work)
    held_out = ratios.take(fold.test)
    error_with_trees = np.abs(held_out.y / fold_trees.predict(held_out.x) - 1).mean()
    error_without = np.abs(held_out.y - 1).mean()
    return grow(ratios, TREES, rounds, work), min(error_with_trees / (error_without + 1e-30), 1)
