"""Estimates the quantile error: how far a row's calibrated quantile tends to be from the true one.

This is the "gap" κ of Cao's Theorem 4. Calibration removes the error that all rows share. What remains is assumed to be
a sum of independent parts, so their variances add:

    κ² = the learner's sampling variance + the variance between learners + misfit² + the variance of a local correction

It is an estimate, and not a bound.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from app.engine.arrays import Floats, Ints
from app.engine.calibration.base import Plan, Tuning
from app.engine.distribution.curves import LEVELS, MEDIAN, POSITIONS
from app.engine.evaluation.misfit import Misfit
from app.engine.learners.trial import HeldOut
from app.engine.sample import some

MOST_ROWS = 5000
WINSOR_LIMIT = 4
"""Residuals are clipped at this many spreads, so that a few outliers do not pass for a pattern."""


def estimate_quantile_error(tuning: Tuning, plan: Plan) -> Floats:
    """The standard deviation of the quantile error at each of `LEVELS`, in units of a row's spread."""
    if not tuning.sample.x.shape[1]:
        return np.zeros(len(LEVELS))
    held = plan.corrected(tuning.trial.held_out, tuning)
    demand = plan.score(held).demand(held.sample.x, held.quantiles)
    spread = np.maximum(demand.spread, tuning.units.least_spread)
    raw = tuning.trial.held_out.quantiles
    # Two rivals, each with an error of its own, differ by √2 times that error.
    disagreements = [_disagreement(raw, rival.quantiles, spread) ** 2 for rival in tuning.rivals]
    between_learners = sum(disagreements) / max(len(disagreements), 1) / 2
    # Fits on two halves of the rows differ by twice the standard error of a fit on all.
    sampling_variance = _instability(tuning, spread) ** 2 / 4
    variance = sampling_variance + between_learners
    variance += _misfit(tuning, held, demand.quantiles(LEVELS), spread) ** 2
    if plan.correction is not None:
        # The variance of a sample quantile of n neighbours, for normal residuals: τ(1 − τ) / (n · φ(z)²).
        size = np.maximum(plan.correction.size, 1 / np.minimum(LEVELS, 1 - LEVELS))
        variance += LEVELS * (1 - LEVELS) / size / norm.pdf(POSITIONS) ** 2
    return np.asarray(np.sqrt(variance))


def _instability(tuning: Tuning, spread: Floats) -> Floats:
    """The disagreement of two learners that each see half the rows."""
    work = tuning.work
    fold = tuning.trial.folds[0]
    rows = some(np.arange(len(fold.test)), MOST_ROWS, work)

    def quantiles(half: Ints) -> Floats:
        predictor = tuning.trial.learner.fit(tuning.sample.take(half), work)
        return np.sort(predictor.quantiles(tuning.sample.x[fold.test[rows]]), axis=1)

    halves = np.array_split(work.random().permutation(fold.learn), 2)
    first, second = work.each(quantiles, halves)
    return _disagreement(first, second, spread[rows])


def _disagreement(first: Floats, second: Floats, spread: Floats) -> Floats:
    """A robust standard deviation of the difference of two forecasts, from the 0.9 quantile of its absolute value.

    The median difference is left out, as calibration would remove it.
    """
    difference = (first - second) / spread[:, None]
    centred = difference - np.median(difference, axis=0)
    return np.asarray(np.quantile(np.abs(centred), 0.9, axis=0) / ndtri(0.95))


def _misfit(tuning: Tuning, held: HeldOut, quantiles: Floats, spread: Floats) -> Floats:
    """The error that the features can still predict, in the residuals' location and in their scale.

    Fits on two halves share any bias and so agree. Only this part sees it.
    """
    residuals = np.clip((held.sample.y - quantiles[:, MEDIAN]) / spread, -WINSOR_LIMIT, WINSOR_LIMIT)
    relative_sizes = np.abs(residuals) / (np.abs(residuals).mean() or 1)
    in_location = Misfit.find(held.sample, residuals, tuning.work).deviation()
    in_scale = Misfit.find(held.sample, relative_sizes, tuning.work).deviation()
    return np.asarray(np.hypot(in_location, in_scale * np.quantile(residuals, LEVELS)))
