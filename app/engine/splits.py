"""Splits a history into training, tuning and calibration rows.

- A holdout (split conformal) gives the marginal guarantee, if rows are exchangeable.
- Cross-validation (cross-conformal) wastes no rows of a short history, and makes the guarantee approximate.
- Rows with a time are not exchangeable. They get expanding-window folds, and no guarantee.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.sample import Sample, some
from app.engine.work import Work
from app.errors import Invalid

Guarantee = Literal["marginal", "per_group", "approximate", "none"]
Scoring = Literal["auto", "holdout", "cross"]

CALIBRATION_SHARE = 0.1
FEWEST_SCORES = 300
MOST_SCORES = 20_000
FEWEST_ROWS_TO_LEARN = 10
FEWEST_ROWS_TO_SPLIT = 1000
MOST_ROWS_TO_TUNE_ON = 100_000
FOLDS = 5
FOLDS_IN_TIME = 3
MOST_BLOCKS = 50


@dataclass(frozen=True)
class Fold:
    learn: Ints
    test: Ints

    def within(self, rows: Ints) -> "Fold":
        """A fold of `rows`, as a fold of the sample that they were taken from."""
        return Fold(rows[self.learn], rows[self.test])


@dataclass(frozen=True)
class Split:
    """The folds for tuning, the folds that give the conformal scores, and the guarantee that follows."""

    tuning: list[Fold]
    scoring: list[Fold]
    """The same list object as `tuning` where the history is too short to keep the two apart."""
    refit: bool
    """Whether the served learner is fitted anew on all rows. If not, it is that of the only scoring fold."""
    guarantee: Guarantee

    @property
    def learns(self) -> bool:
        return len(self.scoring[0].learn) > 0


def split(sample: Sample, scoring: Scoring, tuning_rows: int, work: Work) -> Split:
    """Splits a history so that about `tuning_rows` held-out rows guide choices, where it has so many."""
    rows = len(sample)
    if not sample.x.shape[1] or rows < FEWEST_ROWS_TO_LEARN:
        # There is nothing to learn or to tune, so every row can give a score.
        folds = [Fold(np.arange(0), np.arange(rows))]
        return Split(folds, folds, refit=False, guarantee="marginal" if sample.time is None else "none")
    short = scoring == "cross" or (scoring == "auto" and rows < FEWEST_ROWS_TO_SPLIT)
    wanted = int(np.clip(CALIBRATION_SHARE * rows, FEWEST_SCORES, MOST_SCORES))
    calibration_rows = rows // 2 if short else min(wanted, rows // 2)
    if sample.time is not None:
        folds = forward_folds(sample.time, calibration_rows, FOLDS if short else FOLDS_IN_TIME)
        apart = not short and np.ptp(sample.time[folds[0].learn]) > 0
        tuning = _tuning_folds(sample, folds[0].learn, tuning_rows, work) if apart else folds
        return Split(tuning, folds, refit=True, guarantee="none")
    if short:
        folds = cross_folds(sample, FOLDS, work)
        return Split(folds, folds, refit=True, guarantee="approximate")
    order = work.random().permutation(rows)
    fold = Fold(np.sort(order[calibration_rows:]), order[:calibration_rows])
    return Split(_tuning_folds(sample, fold.learn, tuning_rows, work), [fold], refit=False, guarantee="marginal")


def _tuning_folds(sample: Sample, rows: Ints, wanted: int, work: Work) -> list[Fold]:
    rows = some(rows, MOST_ROWS_TO_TUNE_ON, work)
    count = math.ceil(wanted / (len(rows) / FOLDS))
    if sample.time is None:
        folds = cross_folds(sample.take(rows), FOLDS, work)[:count]
    else:
        folds = forward_folds(sample.time[rows], min(count, 2) * len(rows) // FOLDS, min(count, FOLDS_IN_TIME))
    return [fold.within(rows) for fold in folds]


def cross_folds(sample: Sample, count: int, work: Work) -> list[Fold]:
    """K-fold cross-validation: at random, or in blocks of time, as rows that are close in time are correlated."""
    order = work.random().permutation(len(sample)) if sample.time is None else np.argsort(sample.time, kind="stable")
    tests = np.array_split(order, min(count, len(sample)))
    return [Fold(np.delete(np.arange(len(sample)), test), test) for test in tests]


def blocks_of(time: Floats | Ints, most: int = MOST_BLOCKS) -> Ints:
    """At most so many runs of consecutive periods, since neighbouring periods are alike.

    >>> blocks_of(np.array([7.0, 3.0, 7.0, 9.0])).tolist()
    [1, 0, 1, 2]
    """
    times, period = np.unique(time, return_inverse=True)
    return np.asarray(period * min(len(times), most) // len(times))


def forward_folds(time: Floats, rows: int, count: int) -> list[Fold]:
    """Expanding-window folds that test about the latest `rows` rows, in blocks of time. No period is split.

    >>> [(fold.learn.tolist(), fold.test.tolist()) for fold in forward_folds(np.arange(6.0), rows=4, count=2)]
    [([0, 1], [2, 3]), ([0, 1, 2, 3], [4, 5])]
    """
    order = np.argsort(time, kind="stable")
    period_starts = np.flatnonzero(np.diff(time[order])) + 1
    if not len(period_starts):
        raise Invalid(
            "too_few_periods",
            "Every row has the same time, so there are no later rows to calibrate on. "
            "Leave `time` out, or train on more history.",
            field="time",
        )
    wanted = np.linspace(len(time) - rows, len(time), count, endpoint=False)
    preceding = np.maximum(np.searchsorted(period_starts, wanted, side="right") - 1, 0)
    starts = np.unique(period_starts[preceding])
    ends = [*starts[1:], len(time)]
    return [Fold(order[:start], order[start:end]) for start, end in zip(starts, ends, strict=True)]
