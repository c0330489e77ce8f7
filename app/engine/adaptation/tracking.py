"""Moves quantiles period by period, from the outcomes known before each.

No one window suits both a jump and a quiet year. So windows of several lengths compete with the calibration from
training, each weighted by what it would have cost of late (fixed share: Herbster and Warmuth). One odd period
moves little, since a window gains weight only when it is right about the period after. Adaptive conformal
inference (Gibbs and Candès) then corrects each level by the misses that remain.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from app.engine.adaptation import windows
from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.curves import LEVELS, POSITIONS

TRUST = 0.85
"""The prior weight of training's calibration. For a segment, most of that goes to what all rows together suggest."""
RENEWAL = 0.02
"""The share of the weights that goes back to the prior in each period, so that any window can take over."""
LEARNING_RATE = 0.8
"""For each independent outcome."""
MOST_EVIDENCE = 7
"""In one period, no guess falls behind the best by more than this, in logarithms of weight."""
STEP = (0.003, 0.02)
"""The step γ of adaptive conformal inference, for one outcome in a period and at most."""
FURTHEST = 4
"""An adapted level leaves at least 1/4 of the asked level's tail, which keeps it finite under any run of misses."""
USUAL_LOSS = norm.pdf(POSITIONS)


def independent(rows: Floats, shared: float) -> Floats:
    """What so many outcomes of one period are worth, when `shared` of their variance is common to them.

    >>> independent(np.array([1.0, 1000.0]), shared=0.1).round(1).tolist()
    [1.0, 9.9]
    """
    return rows / (1 + shared * np.maximum(rows - 1, 0))


def track(
    period: Ints, segment: Ints, quantile_residual: Floats, shape: tuple[int, int], shared: float, delay: int = 1
) -> Floats:
    """Where each level's quantile stands before each period and after the last, as periods + 1 × segments × levels.

    `shape` counts the periods and the segments. Segment 0 is all rows, and a row of no other segment is given as 0.
    An outcome is known `delay` periods after it was forecast.
    """
    periods, segments = shape
    counts = windows.counted(period, segment, quantile_residual, periods, segments)
    counts[:, 0] = counts.sum(axis=1)
    counts = windows.tamed(counts)
    so_far = np.pad(np.cumsum(counts, axis=0), ((1, 0), (0, 0), (0, 0)))

    weights = prior = _prior(segments)
    levels = np.tile(LEVELS, (segments, 1))
    guesses = np.tile(POSITIONS, (periods + 1, *prior.shape, 1))
    served = np.tile(POSITIONS, (periods + 1, segments, 1))
    for known in range(periods + 1 - delay):
        evidence = independent(counts[known].sum(axis=1, keepdims=True), shared) / delay
        weights = _reweighted(weights, prior, guesses[known], counts[known], evidence)
        levels = _stepped(levels, windows.share_under(counts[known], served[known]), evidence)

        recent = so_far[known + 1] - so_far[np.maximum(known + 1 - windows.LENGTHS, 0)]
        guess = guesses[known + delay]
        guess[:, 2:] = windows.proposals(recent.transpose(1, 0, 2))
        guess[1:, 1] = weights[0] @ guess[0]
        served[known + delay] = _at(np.sort((weights[:, :, None] * guess).sum(axis=1), axis=1), levels)
    return served


def _prior(segments: int) -> Floats:
    """The guesses are training's calibration, what all rows suggest, and those of the segment's own windows."""
    own = np.tile(windows.LENGTHS, 3)
    return np.tile([0.1 * TRUST, 0.9 * TRUST, *((1 - TRUST) * own / own.sum())], (segments, 1))


def _reweighted(weights: Floats, prior: Floats, guesses: Floats, counts: Floats, evidence: Floats) -> Floats:
    """By the likelihood that goes with the pinball loss. Unlike the loss alone, it soon notices a wrong spread."""
    spread = np.maximum((np.abs(np.diff(guesses)) / np.diff(POSITIONS)).mean(axis=2), 1e-3)
    losses = (windows.mean_loss(counts, guesses) / USUAL_LOSS).mean(axis=2) / spread + np.log(spread)
    behind = LEARNING_RATE * evidence * (losses - losses.min(axis=1, keepdims=True))
    weights = weights * np.exp(-np.minimum(behind, MOST_EVIDENCE))
    renewal = RENEWAL * (evidence > 0)
    return np.asarray((1 - renewal) * weights / weights.sum(axis=1, keepdims=True) + renewal * prior)


def _stepped(levels: Floats, met: Floats, evidence: Floats) -> Floats:
    """Misses raise the level. A burst far beyond chance is left to the windows, or it would be paid back for long."""
    one_outcome = 1 / np.maximum(evidence, 1e-9)
    chance = np.maximum(3 * np.sqrt(LEVELS * (1 - LEVELS) * one_outcome), one_outcome)
    step = np.minimum(STEP[0] * np.sqrt(evidence), STEP[1]) * np.clip(LEVELS - met, -chance, chance)
    return np.asarray(np.clip(levels + step, LEVELS / FURTHEST, 1 - (1 - LEVELS) / FURTHEST))


def _at(quantiles: Floats, levels: Floats) -> Floats:
    """Quantiles at `LEVELS`, read off at other levels. Straight lines carry them on past both ends."""
    positions = ndtri(levels)
    left, _ = bracket(positions, POSITIONS)
    low, high = (np.take_along_axis(quantiles, left + side, axis=1) for side in (0, 1))
    return np.sort(low + (high - low) * (positions - POSITIONS[left]) / np.diff(POSITIONS)[left], axis=1)
