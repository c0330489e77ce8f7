"""Adapts quantiles period by period, from the outcomes known before each. It works on quantile residuals.

No one window length suits both a level shift and a quiet year. So the quantiles are a weighted mean of *experts*: the
calibration from training, and estimates from rolling windows of several lengths. After each period, with effective
sample size n, two things are updated.

The expert weights w, by fixed share (Herbster and Warmuth), with learning rate η and share α:

    w ← (1 − α) · normalised(w · exp(−η · n · loss)) + α · prior

One odd period moves little, since a window gains weight only when it is right about the period after.

The level τ* at which the mean of the experts is read for service level τ, by adaptive conformal inference (Gibbs and
Candès). This corrects the miscoverage that remains:

    τ* ← τ* + γ · (τ − coverage in the period)

Outcomes need not be exchangeable. Both the steps and τ* are clipped, so the long-run coverage bound of Gibbs and Candès
does not strictly apply.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from app.engine.adaptation import windows
from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.curves import LEVELS, POSITIONS

TRAINING_WEIGHT = 0.85
"""The prior weight of training's calibration. In a segment, most of it goes to the estimate from all rows."""
FIXED_SHARE = 0.02
"""α: the share of the weights that returns to the prior in each period, so that any expert can take over."""
LEARNING_RATE = 0.8
"""η, per independent outcome."""
MOST_LOG_PENALTY = 7
"""The most that an expert's log weight can fall behind the best expert's in one period."""
STEP_SIZE = 0.003
"""γ for a period with one outcome. It grows as √n, up to `MOST_STEP_SIZE`."""
MOST_STEP_SIZE = 0.02
MOST_TAIL_REDUCTION = 4
"""τ* leaves at least 1/4 of each tail of τ, which keeps the quantile finite under any run of stock-outs."""
NORMAL_LOSS = norm.pdf(POSITIONS)
"""The expected pinball loss of a standard normal's true quantile at each level. It puts the levels on one scale."""


def effective_sample_size(rows: Floats, shared: float) -> Floats:
    """n / (1 + ρ(n − 1)), for n outcomes of one period whose intraclass correlation ρ is `shared`.

    >>> effective_sample_size(np.array([1.0, 1000.0]), shared=0.1).round(1).tolist()
    [1.0, 9.9]
    """
    return rows / (1 + shared * np.maximum(rows - 1, 0))


def track(
    period: Ints, segment: Ints, quantile_residual: Floats, shape: tuple[int, int], shared: float, delay: int = 1
) -> Floats:
    """The adapted quantiles of the residuals before each period and after the last: (periods + 1) × segments × levels.

    `shape` counts the periods and the segments. Segment 0 is all rows, and a row of no other segment is given as 0.
    `shared` is the intraclass correlation. An outcome is known `delay` periods after it was forecast.

    Here demand is two standard deviations above the forecast for ten periods, and the median follows it:

    >>> period = np.arange(10).repeat(50)
    >>> residuals = np.random.default_rng(0).normal(2, 1, 500)
    >>> adapted = track(period, np.zeros(500, int), residuals, shape=(10, 1), shared=0.01)
    >>> adapted[[0, -1], 0, LEVELS == 0.5].round().tolist()
    [0.0, 2.0]
    """
    periods, segments = shape
    counts = windows.histograms(period, segment, quantile_residual, periods, segments)
    counts[:, 0] = counts.sum(axis=1)
    counts = windows.winsorized(counts)
    cumulative = np.pad(np.cumsum(counts, axis=0), ((1, 0), (0, 0), (0, 0)))

    weights = prior = _prior_weights(segments)
    levels = np.tile(LEVELS, (segments, 1))
    experts = np.tile(POSITIONS, (periods + 1, *prior.shape, 1))
    served = np.tile(POSITIONS, (periods + 1, segments, 1))
    for known in range(periods + 1 - delay):
        effective_size = effective_sample_size(counts[known].sum(axis=1, keepdims=True), shared) / delay
        weights = _updated_weights(weights, prior, experts[known], counts[known], effective_size)
        coverage = windows.coverage(counts[known], served[known])
        levels = _updated_levels(levels, coverage, effective_size)

        window_counts = cumulative[known + 1] - cumulative[np.maximum(known + 1 - windows.LENGTHS, 0)]
        upcoming = experts[known + delay]
        upcoming[:, 2:] = windows.expert_quantiles(window_counts.transpose(1, 0, 2))
        upcoming[1:, 1] = weights[0] @ upcoming[0]
        combined = np.sort((weights[:, :, None] * upcoming).sum(axis=1), axis=1)
        served[known + delay] = _interpolated(combined, levels)
    return served


def _prior_weights(segments: int) -> Floats:
    """Segments × experts.

    Expert 0 is training's calibration. Expert 1 is the weighted mean of the experts of all rows, and in segment 0
    repeats expert 0. The rest are three for each of the segment's own windows, weighted by its length.
    """
    lengths = np.tile(windows.LENGTHS, 3)
    window_weights = (1 - TRAINING_WEIGHT) * lengths / lengths.sum()
    return np.tile([0.1 * TRAINING_WEIGHT, 0.9 * TRAINING_WEIGHT, *window_weights], (segments, 1))


def _updated_weights(weights: Floats, prior: Floats, experts: Floats, counts: Floats, effective_size: Floats) -> Floats:
    """One step of fixed share.

    The loss is pinball / scale + log(scale): the negative log likelihood that goes with the pinball loss. Unlike the
    pinball loss alone, it soon notices a wrong scale.
    """
    scale = np.maximum((np.abs(np.diff(experts)) / np.diff(POSITIONS)).mean(axis=2), 1e-3)
    pinball = (windows.mean_pinball_loss(counts, experts) / NORMAL_LOSS).mean(axis=2)
    losses = pinball / scale + np.log(scale)
    log_penalty = LEARNING_RATE * effective_size * (losses - losses.min(axis=1, keepdims=True))
    weights = weights * np.exp(-np.minimum(log_penalty, MOST_LOG_PENALTY))
    share = FIXED_SHARE * (effective_size > 0)
    return np.asarray((1 - share) * weights / weights.sum(axis=1, keepdims=True) + share * prior)


def _updated_levels(levels: Floats, coverage: Floats, effective_size: Floats) -> Floats:
    """One step of adaptive conformal inference: too low a coverage raises the level.

    The miscoverage is clipped at three standard errors, or at one outcome if that is more. A larger burst is left to
    the experts, or the level would stay too high long after it.
    """
    one_outcome = 1 / np.maximum(effective_size, 1e-9)
    limit = np.maximum(3 * np.sqrt(LEVELS * (1 - LEVELS) * one_outcome), one_outcome)
    miscoverage = np.clip(LEVELS - coverage, -limit, limit)
    step_size = np.minimum(STEP_SIZE * np.sqrt(effective_size), MOST_STEP_SIZE)
    lowest, highest = LEVELS / MOST_TAIL_REDUCTION, 1 - (1 - LEVELS) / MOST_TAIL_REDUCTION
    return np.asarray(np.clip(levels + step_size * miscoverage, lowest, highest))


def _interpolated(quantiles: Floats, levels: Floats) -> Floats:
    """Quantiles at `LEVELS`, interpolated linearly in Φ⁻¹(level) to other levels, and extrapolated past both ends."""
    positions = ndtri(levels)
    left, _ = bracket(positions, POSITIONS)
    low = np.take_along_axis(quantiles, left, axis=1)
    high = np.take_along_axis(quantiles, left + 1, axis=1)
    return np.sort(low + (high - low) * (positions - POSITIONS[left]) / np.diff(POSITIONS)[left], axis=1)
