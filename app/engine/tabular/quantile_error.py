"""Estimates the gap κ of Cao's Theorem 4: how far a row's calibrated quantile tends to be from the true one.

Calibration removes the error that all rows share. What remains is taken as the sum of independent parts: the
learner's noise, doubt about which learner is right, misfit that shows in the errors, and the noise of local pools.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from app.engine.arrays import Floats, Ints
from app.engine.calibration.base import Plan, Tuning
from app.engine.distribution.curves import LEVELS, MEDIAN, POSITIONS
from app.engine.evaluation.misfit import Misfit
from app.engine.sample import some
from app.engine.tabular.trial import HeldOut

MOST_ROWS = 5000
WILDEST = 4
"""Errors count up to this many spreads, so that a few outliers do not pass for a pattern."""


def estimate_quantile_error(tuning: Tuning, plan: Plan) -> Floats:
    """The gap's standard deviation at each of `LEVELS`, in units of a row's spread."""
    if not tuning.sample.x.shape[1]:
        return np.zeros(len(LEVELS))
    held = plan.corrected(tuning.trial.held_out, tuning)
    demand = plan.score(held).demand(held.sample.x, held.quantiles)
    spread = np.maximum(demand.spread, tuning.units.least_spread)
    raw = tuning.trial.held_out.quantiles
    doubts = [_disagreement(raw, rival.quantiles, spread) ** 2 for rival in tuning.rivals]
    # Two halves differ by twice the noise of the whole. Two rivals, each with an error of its own, by √2 times.
    variance = _instability(tuning, spread) ** 2 / 4 + sum(doubts) / max(len(doubts), 1) / 2
    variance += _misfit(tuning, held, demand.quantiles(LEVELS), spread) ** 2
    if plan.correction is not None:
        # The sampling error of a quantile of so few neighbours.
        size = np.maximum(plan.correction.size, 1 / np.minimum(LEVELS, 1 - LEVELS))
        variance += LEVELS * (1 - LEVELS) / size / norm.pdf(POSITIONS) ** 2
    return np.asarray(np.sqrt(variance))


def _instability(tuning: Tuning, spread: Floats) -> Floats:
    """The disagreement of two learners that each see half the rows."""
    work, fold = tuning.work, tuning.trial.folds[0]
    rows = some(np.arange(len(fold.test)), MOST_ROWS, work)

    def quantiles(half: Ints) -> Floats:
        predictor = tuning.trial.learner.fit(tuning.sample.take(half), work)
        return np.sort(predictor.quantiles(tuning.sample.x[fold.test[rows]]), axis=1)

    first, second = work.each(quantiles, np.array_split(work.random().permutation(fold.learn), 2))
    return _disagreement(first, second, spread[rows])


def _disagreement(first: Floats, second: Floats, spread: Floats) -> Floats:
    """As a standard deviation that is read from the 0.9 quantile, and leaves out what calibration would mend."""
    apart = (first - second) / spread[:, None]
    return np.asarray(np.quantile(np.abs(apart - np.median(apart, axis=0)), 0.9, axis=0) / ndtri(0.95))


def _misfit(tuning: Tuning, held: HeldOut, quantiles: Floats, spread: Floats) -> Floats:
    """From patterns in the errors and in their size. Two halves that share a bias agree, so this must see it."""
    errors = np.clip((held.sample.y - quantiles[:, MEDIAN]) / spread, -WILDEST, WILDEST)
    sizes = np.abs(errors) / (np.abs(errors).mean() or 1)
    in_place, in_size = (Misfit.find(held.sample, one, tuning.work).deviation() for one in (errors, sizes))
    return np.asarray(np.hypot(in_place, in_size * np.quantile(errors, LEVELS)))
