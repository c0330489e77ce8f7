"""Ways to hold rows back from a learner."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.sample import Sample
from app.engine.work import Work
from app.errors import Invalid

Guarantee = Literal["marginal", "none"]

CALIBRATION_SHARE = 0.15
FEWEST_SCORES = 200
MOST_SCORES = 20_000


@dataclass(frozen=True)
class Fold:
    learn: Ints
    test: Ints


@dataclass(frozen=True)
class Split:
    """Which rows give the calibration scores, and what that lets a model promise."""

    folds: list[Fold]
    refit: bool
    """Whether the served learner is fitted anew on all rows. If not, it is that of the only fold."""
    guarantee: Guarantee

    @property
    def scored(self) -> Ints:
        return np.concatenate([fold.test for fold in self.folds])


def split_for_calibration(sample: Sample, work: Work) -> Split:
    rows = len(sample)
    if not sample.x.shape[1]:
        # There is nothing to learn, so every row can give a score.
        everything = Fold(np.arange(0), np.arange(rows))
        return Split([everything], refit=False, guarantee="marginal" if sample.time is None else "none")
    scores = min(int(np.clip(CALIBRATION_SHARE * rows, FEWEST_SCORES, MOST_SCORES)), rows // 2)
    if sample.time is not None:
        return Split(forward_folds(sample.time, scores, count=3), refit=True, guarantee="none")
    order = work.random().permutation(rows)
    return Split([Fold(np.sort(order[scores:]), order[:scores])], refit=False, guarantee="marginal")


def cross_folds(sample: Sample, count: int, work: Work) -> list[Fold]:
    """Folds that test every row once: at random, or in stretches of time, as neighbours in time are alike."""
    order = work.random().permutation(len(sample)) if sample.time is None else np.argsort(sample.time, kind="stable")
    return [
        Fold(np.delete(np.arange(len(sample)), test), test) for test in np.array_split(order, min(count, len(sample)))
    ]


def forward_folds(time: Floats, rows: int, count: int) -> list[Fold]:
    """Folds that test about the latest `rows` rows, each learning only from before its stretch of time."""
    order = np.argsort(time, kind="stable")
    ordered = time[order]
    periods = np.flatnonzero(np.diff(ordered)) + 1
    if not len(periods):
        raise Invalid(
            "too_few_periods",
            "Every row has the same time, so there are no later rows to calibrate on. "
            "Leave `time` out, or train on more history.",
            field="time",
        )
    wanted = np.linspace(len(time) - rows, len(time), count, endpoint=False)
    starts = np.unique(periods[np.maximum(np.searchsorted(periods, wanted, side="right") - 1, 0)])
    ends = [*starts[1:], len(time)]
    return [Fold(order[:start], order[start:end]) for start, end in zip(starts, ends, strict=True)]
