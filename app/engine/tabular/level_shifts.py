"""Calibration after a lasting level shift in demand, late in the history.

Conformal scores from forward folds then mix three things: the old level, a shift that their learner had not met, and
one that it had partly learned. None of them reflects the served learner, which has seen it all. So a single change
point is sought, and the rows after it are scored again by blocked cross-validation.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.engine.arrays import Floats
from app.engine.calibration.base import Plan, Tuning
from app.engine.distribution.curves import POSITIONS, Units
from app.engine.learners.trial import HeldOut, try_out
from app.engine.splits import FEWEST_SCORES, Fold, Split, blocks_of

FEWEST_PERIODS = 5
MOST_PERIODS = 400
"""Where there are more distinct times, as with hours, consecutive ones are merged into one period."""
LEAST_SHIFT = 1
"""In standard deviations of a row's score before the shift."""
LEAST_RANGES = 2
"""A shift is at least this many times the range of the moving average before it."""
LOOK_BACK = 3
"""A shift is sought among the latest rows: this many times the number of calibration rows."""
FOLDS = 10
"""Many, as a learner changes quickly with the few rows that show the shift."""
PRIOR_ROWS = 10
"""Shrinks the ratio of the scales after and before a shift towards 1."""


def rescored(scored: HeldOut, splits: Split, plan: Plan, tuning: Tuning) -> HeldOut | None:
    """The rows since a shift, each forecast by a learner of all but its own block of time. None without a shift."""
    sample, trial = tuning.sample, tuning.trial
    if sample.time is None or not splits.learns:
        return None
    # A local correction must not be scored on the rows that it was made from, and in a short history those are all.
    if plan.correction is not None and splits.scoring is splits.tuning:
        return None
    order = np.argsort(sample.time, kind="stable")[-LOOK_BACK * len(scored) :]
    order = order[sample.time[order] > sample.time[trial.folds[0].learn].max()]
    recent = HeldOut(sample.take(order), np.sort(trial.predictors[0].quantiles(sample.x[order]), axis=1))
    start = last_shift(_conformal_scores(recent, tuning.units), sample.time[order])
    if start is None:
        return None

    since = order[start:][-len(scored) :]
    blocks = np.array_split(since, min(FOLDS, len(since)))
    folds = [Fold(np.delete(np.arange(len(sample)), block), block) for block in blocks]
    held = plan.corrected(try_out(trial.learner, sample, folds, tuning.work).held_out, tuning)
    assert scored.sample.time is not None
    before = np.flatnonzero(scored.sample.time < sample.time[since[0]])
    lacking = FEWEST_SCORES - len(held)
    if lacking <= 0 or len(before) < 2:
        return held
    return _with_earlier(held, scored.take(before[-max(lacking, 2) :]), tuning.units)


def last_shift(scores: Floats, time: Floats) -> int | None:
    """The first row after a step in the mean of `scores`, if it is large, sudden and still there.

    Rows are in order of time. Over T periods, the change point k maximises Sₖ² / (k(T − k)), where S is the cumulative
    sum of the centred period means. That is the least-squares estimate, assuming one step.

    >>> time = np.arange(40.0)
    >>> last_shift(np.sin(time) + 10 * (time >= 30), time), last_shift(np.sin(time), time)
    (30, None)
    """
    period = blocks_of(time, MOST_PERIODS)
    rows = np.bincount(period)
    if len(rows) < 4 * FEWEST_PERIODS:
        return None
    means = np.bincount(period, scores) / rows
    cuts = np.arange(3 * FEWEST_PERIODS, len(means) - FEWEST_PERIODS + 1)
    cusum = np.cumsum(means - means.mean())[cuts - 1]
    cut = int(cuts[np.argmax(cusum**2 / (cuts * (len(means) - cuts)))])
    start = int(rows[:cut].sum())

    before, after = means[:cut], means[cut:]
    step = after.mean() - before.mean()
    moving_averages = sliding_window_view(before, min(len(after), cut // 4)).mean(axis=1)
    is_large = abs(step) > max(LEAST_SHIFT * scores[:start].std(), LEAST_RANGES * np.ptp(moving_averages))
    if not is_large:
        return None
    # Over half of the step must show in the first periods after it, and also in the last.
    ends = np.array([after[: FEWEST_PERIODS - 2].mean(), after[2 - FEWEST_PERIODS :].mean()])
    return start if ((ends - before.mean()) / step > 0.5).all() else None


def _conformal_scores(held: HeldOut, units: Units) -> Floats:
    return units.curves(held.quantiles).position_of(held.sample.y)


def _with_earlier(held: HeldOut, earlier: HeldOut, units: Units) -> HeldOut:
    """Adds rows from before the shift, as high service levels need many scores.

    Their quantiles are moved so that their scores keep their shape, but have the median and scale of the new ones.
    """
    new = _conformal_scores(held, units)
    old = _conformal_scores(earlier, units)
    new_scale, old_scale = (np.abs(scores - np.median(scores)).mean() + 1e-9 for scores in (new, old))
    scale_ratio = (new_scale / old_scale) ** (len(new) / (len(new) + PRIOR_ROWS))
    moved = units.curves(earlier.quantiles).at(np.median(old) + (POSITIONS - np.median(new)) / scale_ratio)
    return HeldOut(earlier.sample, moved).followed_by(held)
