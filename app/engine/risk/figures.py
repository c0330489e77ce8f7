"""The four figures of risk, for any region of outcomes in which a decision is good enough."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from app.engine.arrays import ByRow, Floats, Ints

CELLS = 1 << 15


@dataclass(frozen=True)
class Risks(ByRow):
    """For each decision, estimates of the probability that the outcome falls outside its region."""

    tolerance: Floats
    credo: Floats
    credo_e: Floats
    estimate: Floats
    upper_bound: Floats


def credo(depths: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The paper's estimator (8), and its e-value form.

    `depths` is decisions × draws: how far each draw of the generator lies inside the region, and negative outside.
    `scores` are sorted distances between held-out outcomes and draws for them: one row, or one for each decision.
    With n scores s, each figure is a mean over the draws' depths d:

        credo      1 − #{s ≤ d} / (n + 1)
        e-value    min((Σs / d + 1) / (n + 1), 1), and 1 where d ≤ 0

    Assumes that the new outcome is exchangeable with the held-out ones.

    >>> [one.round(2).tolist() for one in credo(np.array([[2.5, -1.0]]), np.array([[1.0, 2.0, 3.0]]))]
    [[0.75], [0.92]]
    """
    if len(scores) == 1:
        within = _counts_up_to(scores[0], depths)
    else:
        within = np.array([own.searchsorted(drawn, "right") for own, drawn in zip(scores, depths, strict=True)])
    ratio = np.divide(scores.sum(axis=1, keepdims=True), depths, out=np.full(depths.shape, np.inf), where=depths > 0)
    count = scores.shape[1] + 1
    draws = depths.shape[1]
    by_rank = 1 - within.sum(axis=1) / (count * draws)
    by_e_value = np.minimum(ratio + 1, count).sum(axis=1) / (count * draws)
    return by_rank, by_e_value


def upper_bound(failures: Ints, trials: Ints, confidence: float) -> Floats:
    """The Clopper–Pearson bound on a probability of failure.

    >>> upper_bound(np.array([0, 29, 10]), np.array([22, 100, 10]), 0.9).round(2).tolist()
    [0.1, 0.36, 1.0]
    """
    return np.array([_bound(*case, confidence) for case in zip(failures.tolist(), trials.tolist(), strict=True)])


@lru_cache(1 << 16)
def _bound(failures: int, trials: int, confidence: float) -> float:
    return float(betaincinv(failures + 1, trials - failures, confidence)) if failures < trials else 1.0


def _counts_up_to(scores: Floats, depths: Floats) -> Ints:
    """Many depths are looked up on an even grid, and only those that share a cell with a score are searched for."""
    if depths.size < CELLS or not 0 < scores[-1] < np.inf:
        return scores.searchsorted(depths, "right")

    def cell(values: Floats) -> Ints:
        return np.asarray(np.fmax(np.fmin(values * (CELLS / scores[-1]), CELLS + 1), -1) + 1, dtype=np.int64)

    inside = np.bincount(cell(scores), minlength=CELLS + 3)
    counts = np.where(inside > 0, -1, inside.cumsum()).take(cell(depths))
    unsure = np.flatnonzero(counts < 0)
    counts.flat[unsure] = scores.searchsorted(depths.flat[unsure], "right")
    return counts
