"""Adapts quantiles period by period, from the outcomes known before each.

It works on quantile residuals Φ⁻¹(F(y)), where F is the distribution that the trained model gave the outcome y. With no
drift they are standard normal, so their quantiles at `LEVELS` are `POSITIONS` = Φ⁻¹(`LEVELS`). A *level* here is always
the probability of a quantile. A *segment* is a group of rows, such as one store's, that adapts separately.

No one window length suits both a sudden shift and a stable year. So the quantiles are a weighted mean of *experts*: the
calibration from training, the pooled estimate from all rows, and estimates from rolling windows of several lengths.
After each period, with effective sample size n, two things are updated.

1. The expert weights w, by fixed share (Herbster and Warmuth), with learning rate η and share α:

       w ← (1 − α) · normalised(w · exp(−η · n · loss)) + α · prior

   One unusual period changes little, since a window gains weight only by predicting a later period well.

2. The working level τ*, by adaptive conformal inference (Gibbs and Candès) with step size γ. For a service level τ, the
   τ*-quantile of the experts' mean is served. This corrects the miscoverage that remains:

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
"""The prior weight of the calibration from training and the pooled estimate together. The windows share the rest."""
POOLED_EXPERT = 1
FIRST_WINDOW_EXPERT = 2
"""Expert 0 is the calibration from training, expert 1 is the pooled estimate, and the windows follow."""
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
"""τ* stays within [τ/4, 1 − (1 − τ)/4], which keeps the quantile finite under any run of stock-outs."""
NORMAL_LOSS = norm.pdf(POSITIONS)
"""The expected pinball loss of a standard normal's true quantile at each level. Dividing by it equalises the levels."""


def effective_sample_size(rows: Floats, correlation: float) -> Floats:
    """n / (1 + ρ(n − 1)), for n `rows` of one period with intraclass `correlation` ρ.

    >>> effective_sample_size(np.array([1.0, 1000.0]), correlation=0.1).round(1).tolist()
    [1.0, 9.9]
    """
    return rows / (1 + correlation * np.maximum(rows - 1, 0))


def track(
    period: Ints, segment: Ints, quantile_residual: Floats, shape: tuple[int, int], correlation: float, delay: int = 1
) -> Floats:
    """The adapted quantiles of the residuals before each period and after the last: (periods + 1) × segments × levels.

    `period`, `segment` and `quantile_residual` have one entry for each outcome. `shape` is (periods, segments). Segment
    0 of the result pools all rows; a row that belongs to no other segment is passed with segment 0. `correlation` is
    the intraclass correlation within a period. An outcome is known `delay` periods after it was forecast.

    Here demand is two standard deviations above the forecast for ten periods, and the median follows it:

    >>> period = np.arange(10).repeat(50)
    >>> residuals = np.random.default_rng(0).normal(2, 1, 500)
    >>> adapted = track(period, np.zeros(500, int), residuals, shape=(10, 1), correlation=0.01)
    >>> adapted[[0, -1], 0, LEVELS == 0.5].round().tolist()
    [0.0, 2.0]
    """
    periods, segments = shape
    counts = windows.histograms(period, segment, quantile_residual, periods, segments)
    counts[:, 0] = counts.sum(axis=1)
    counts = windows.winsorized(counts)
    served = np.tile(POSITIONS, (periods + 1, segments, 1))
    if periods < delay:
        return served
    # Each of these periods leads to the quantiles that are served `delay` periods later.
    counts = counts[: periods + 1 - delay]
    # Totals over `delay` periods overlap, so each brings only 1 / delay of a new outcome.
    effective_size = effective_sample_size(counts.sum(axis=2, keepdims=True), correlation) / delay

    # Periods × segments × experts × levels. Every expert starts at the calibration from training.
    experts = np.tile(POSITIONS, (periods + 1, segments, len(_prior_weights()), 1))
    experts[delay:, :, FIRST_WINDOW_EXPERT:] = windows.rolling_experts(counts)
    # Segment 0 depends on no other, and gives the others their pooled estimate.
    pooled_estimate = _weighted_means(experts[:, :1], counts[:, :1], effective_size[:, :1], delay)
    experts[delay:, 1:, POOLED_EXPERT] = pooled_estimate
    weighted_means = np.sort(_weighted_means(experts, counts, effective_size, delay), axis=2)

    working_levels = np.tile(LEVELS, (segments, 1))
    # What is served in a block of `delay` periods rests only on the blocks before it.
    for first in range(0, len(counts), delay):
        observed = slice(first, min(first + delay, len(counts)))
        coverage = windows.coverage(counts[observed], served[observed])
        block_levels = _updated_levels(working_levels, coverage, effective_size[observed])
        served[delay:][observed] = _interpolated(weighted_means[observed], block_levels)
        working_levels = block_levels[-1]
    return served


def _prior_weights() -> Floats:
    """For each expert.

    The pooled estimate is the weighted mean of segment 0's experts. In segment 0 itself it repeats the calibration from
    training. Each window gives three experts (see `windows.expert_quantiles`), weighted by the window's length.
    """
    calibration_weight = 0.1 * TRAINING_WEIGHT
    pooled_weight = 0.9 * TRAINING_WEIGHT
    lengths = np.tile(windows.LENGTHS, 3)
    window_weights = (1 - TRAINING_WEIGHT) * lengths / lengths.sum()
    return np.array([calibration_weight, pooled_weight, *window_weights])


def _weighted_means(experts: Floats, counts: Floats, effective_size: Floats, delay: int) -> Floats:
    """After each period of `counts`, the mean of the experts for `delay` periods later, weighted by fixed share."""
    periods, segments, bins = counts.shape
    judged = experts[:periods].reshape(periods * segments, *experts.shape[2:])
    excess_loss = _excess_loss(judged, counts.reshape(-1, bins)).reshape(periods, segments, -1)
    updates = np.exp(-np.minimum(LEARNING_RATE * effective_size * excess_loss, MOST_LOG_PENALTY))
    shares = FIXED_SHARE * (effective_size > 0)

    latest = prior = _prior_weights()
    weights = np.empty_like(updates)
    for period, share in enumerate(shares):
        latest = latest * updates[period]
        latest = (1 - share) * latest / latest.sum(axis=1, keepdims=True) + share * prior
        weights[period] = latest
    return np.asarray(np.einsum("pse,psel->psl", weights, experts[delay:]))


def _excess_loss(experts: Floats, counts: Floats) -> Floats:
    """Each expert's loss over the best one's, from rows × experts × levels and rows × bins.

    The loss is pinball / scale + log(scale): the negative log likelihood of an asymmetric Laplace distribution. Unlike
    the pinball loss alone, it soon notices a wrong scale. An expert's scale is the mean slope of its quantiles against
    the standard normal's, which for a normal distribution is its standard deviation.
    """
    slopes = np.abs(np.diff(experts)) / np.diff(POSITIONS)
    scale = np.maximum(slopes.mean(axis=2), 1e-3)
    pinball = (windows.mean_pinball_loss(counts, experts) / NORMAL_LOSS).mean(axis=2)
    losses = pinball / scale + np.log(scale)
    return np.asarray(losses - losses.min(axis=1, keepdims=True))


def _updated_levels(working_levels: Floats, coverage: Floats, effective_size: Floats) -> Floats:
    """τ* after each period of `coverage`, by adaptive conformal inference: too low a coverage raises it.

    The miscoverage is clipped at three standard errors, or at one outcome's share 1/n if that is more. A larger burst
    is left to the experts, or τ* would stay too high long after it.
    """
    one_outcome_share = 1 / np.maximum(effective_size, 1e-9)
    standard_error = np.sqrt(LEVELS * (1 - LEVELS) * one_outcome_share)
    limit = np.maximum(3 * standard_error, one_outcome_share)
    miscoverage = np.clip(LEVELS - coverage, -limit, limit)
    step_size = np.minimum(STEP_SIZE * np.sqrt(effective_size), MOST_STEP_SIZE)
    lowest = LEVELS / MOST_TAIL_REDUCTION
    highest = 1 - (1 - LEVELS) / MOST_TAIL_REDUCTION
    by_period = np.empty_like(coverage)
    for period, step in enumerate(step_size * miscoverage):
        working_levels = np.minimum(np.maximum(working_levels + step, lowest), highest)
        by_period[period] = working_levels
    return by_period


def _interpolated(quantiles: Floats, levels: Floats) -> Floats:
    """Quantiles at `LEVELS`, interpolated linearly in Φ⁻¹(level) to other levels, and extrapolated past both ends."""
    positions = ndtri(levels)
    left, _ = bracket(positions, POSITIONS)
    low = np.take_along_axis(quantiles, left, axis=-1)
    high = np.take_along_axis(quantiles, left + 1, axis=-1)
    rise = (high - low) * (positions - POSITIONS[left]) / np.diff(POSITIONS)[left]
    return np.sort(low + rise, axis=-1)
