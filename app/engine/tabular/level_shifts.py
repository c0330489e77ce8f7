"""Calibration after a lasting shift in demand, late in the history.

Scores from forward folds then mix three things: the old level, a shift that their learner had not met, and one that
it had partly learned. None of them is the error of the served learner, which has seen it all.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.engine.arrays import Floats, Ints
from app.engine.calibration.base import Plan, Tuning
from app.engine.distribution.curves import POSITIONS, Units
from app.engine.splits import FEWEST_SCORES, Fold, Split
from app.engine.tabular.trial import HeldOut, try_out

FEWEST_PERIODS = 5
MOST_PERIODS = 400
"""Where there are more times, as with hours, neighbours count as one period."""
LEAST_SHIFT = 1
"""In deviations of a row."""
SWINGS = 2
"""A shift is at least so many times the range over which stretches of time moved before it."""
LOOK_BACK = 3
"""A shift is sought in so many times the rows that calibrate."""
FOLDS = 10
"""Many, as a learner changes quickly with the few rows that show the shift."""
PRIOR_ROWS = 10


def rescored(scored: HeldOut, parts: Split, plan: Plan, tuning: Tuning) -> HeldOut | None:
    """The rows since a shift, each scored by a learner of all but its own stretch. None if there was no shift."""
    sample, trial = tuning.sample, tuning.trial
    # A correction must not meet the rows that it was made from, and in a short history those are all.
    if sample.time is None or not parts.learns or (plan.correction is not None and parts.scoring is parts.tuning):
        return None
    order = np.argsort(sample.time, kind="stable")[-LOOK_BACK * len(scored) :]
    order = order[sample.time[order] > sample.time[trial.folds[0].learn].max()]
    watched = HeldOut(sample.take(order), np.sort(trial.predictors[0].quantiles(sample.x[order]), axis=1))
    if (start := last_shift(_quantile_residuals(watched, tuning.units), sample.time[order])) is None:
        return None
    since = order[start:][-len(scored) :]
    folds = [
        Fold(np.delete(np.arange(len(sample)), test), test) for test in np.array_split(since, min(FOLDS, len(since)))
    ]
    held = plan.corrected(try_out(trial.learner, sample, folds, tuning.work).held_out, tuning)
    assert scored.sample.time is not None
    before = np.flatnonzero(scored.sample.time < sample.time[since[0]])
    if (lacking := FEWEST_SCORES - len(held)) <= 0 or len(before) < 2:
        return held
    return _with_earlier(held, scored.take(before[-max(lacking, 2) :]), tuning.units)


def last_shift(errors: Floats, time: Floats) -> int | None:
    """The first row after a step in errors that are in order of time, if the step is large, sudden and still there."""
    period = _periods(time)
    rows = np.bincount(period)
    if len(rows) < 4 * FEWEST_PERIODS:
        return None
    means = np.bincount(period, errors) / rows
    cuts = np.arange(3 * FEWEST_PERIODS, len(means) - FEWEST_PERIODS + 1)
    excess = np.cumsum(means - means.mean())[cuts - 1]
    cut = int(cuts[np.argmax(excess**2 / (cuts * (len(means) - cuts)))])
    before, after, start = means[:cut], means[cut:], int(rows[:cut].sum())
    step = after.mean() - before.mean()
    stretches = sliding_window_view(before, min(len(after), cut // 4)).mean(axis=1)
    is_large = abs(step) > max(LEAST_SHIFT * errors[:start].std(), SWINGS * np.ptp(stretches))
    ends = np.array([after[: FEWEST_PERIODS - 2].mean(), after[2 - FEWEST_PERIODS :].mean()])
    return start if is_large and ((ends - before.mean()) / step > 0.5).all() else None


def _periods(time: Floats) -> Ints:
    times, period = np.unique(time, return_inverse=True)
    return np.asarray(period * min(len(times), MOST_PERIODS) // len(times))


def _quantile_residuals(held: HeldOut, units: Units) -> Floats:
    return units.curves(held.quantiles).position_of(held.sample.y)


def _with_earlier(held: HeldOut, earlier: HeldOut, units: Units) -> HeldOut:
    """High service levels need many scores. Earlier rows lend their shape, at the centre and spread of the new."""
    new, old = _quantile_residuals(held, units), _quantile_residuals(earlier, units)
    spreads = [np.abs(one - np.median(one)).mean() + 1e-9 for one in (new, old)]
    stretch = (spreads[0] / spreads[1]) ** (len(new) / (len(new) + PRIOR_ROWS))
    moved = units.curves(earlier.quantiles).at(np.median(old) + (POSITIONS - np.median(new)) / stretch)
    x, y, time = (np.concatenate([getattr(one.sample, name) for one in (earlier, held)]) for name in ("x", "y", "time"))
    return HeldOut(replace(held.sample, x=x, y=y, time=time), np.vstack([moved, held.quantiles]))
