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
    cumulative = np.pad(np.cumsum(counts, axis=0), ((1, 0), (0, 0), (0, 0)))

    prior = _prior_weights(segments)
    weights = prior
    working_levels = np.tile(LEVELS, (segments, 1))
    # Periods × segments × experts × levels. Every expert starts at the calibration from training.
    experts = np.tile(POSITIONS, (periods + 1, *prior.shape, 1))
    served = np.tile(POSITIONS, (periods + 1, segments, 1))
    for observed in range(periods + 1 - delay):
        rows = counts[observed].sum(axis=1, keepdims=True)
        # Totals over `delay` periods overlap, so each brings only 1 / delay of a new outcome.
        effective_size = effective_sample_size(rows, correlation) / delay
        weights = _updated_weights(weights, prior, experts[observed], counts[observed], effective_size)
        coverage = windows.coverage(counts[observed], served[observed])
        working_levels = _updated_levels(working_levels, coverage, effective_size)

        window_starts = np.maximum(observed + 1 - windows.LENGTHS, 0)
        window_counts = cumulative[observed + 1] - cumulative[window_starts]
        upcoming = experts[observed + delay]
        upcoming[:, FIRST_WINDOW_EXPERT:] = windows.expert_quantiles(window_counts.transpose(1, 0, 2))
        pooled_estimate = weights[0] @ upcoming[0]
        upcoming[1:, POOLED_EXPERT] = pooled_estimate
        weighted_mean = (weights[:, :, None] * upcoming).sum(axis=1)
        served[observed + delay] = _interpolated(np.sort(weighted_mean, axis=1), working_levels)
    return served


def _prior_weights(segments: int) -> Floats:
    """Segments × experts.

    The pooled estimate is the weighted mean of segment 0's experts. In segment 0 itself it repeats the calibration from
    training. Each window gives three experts (see `windows.expert_quantiles`), weighted by the window's length.
    """
    calibration_weight = 0.1 * TRAINING_WEIGHT
    pooled_weight = 0.9 * TRAINING_WEIGHT
    lengths = np.tile(windows.LENGTHS, 3)
    window_weights = (1 - TRAINING_WEIGHT) * lengths / lengths.sum()
    return np.tile([calibration_weight, pooled_weight, *window_weights], (segments, 1))


def _updated_weights(weights: Floats, prior: Floats, experts: Floats, counts: Floats, effective_size: Floats) -> Floats:
    """One step of fixed share.

    The loss is pinball / scale + log(scale): the negative log likelihood of an asymmetric Laplace distribution. Unlike
    the pinball loss alone, it soon notices a wrong scale. An expert's scale is the mean slope of its quantiles against
    the standard normal's, which for a normal distribution is its standard deviation.
    """
    slopes = np.abs(np.diff(experts)) / np.diff(POSITIONS)
    scale = np.maximum(slopes.mean(axis=2), 1e-3)
    pinball = (windows.mean_pinball_loss(counts, experts) / NORMAL_LOSS).mean(axis=2)
    losses = pinball / scale + np.log(scale)
    excess_loss = losses - losses.min(axis=1, keepdims=True)
    log_penalty = LEARNING_RATE * effective_size * excess_loss
    weights = weights * np.exp(-np.minimum(log_penalty, MOST_LOG_PENALTY))
    share = FIXED_SHARE * (effective_size > 0)
    return np.asarray((1 - share) * weights / weights.sum(axis=1, keepdims=True) + share * prior)


def _updated_levels(working_levels: Floats, coverage: Floats, effective_size: Floats) -> Floats:
    """One step of adaptive conformal inference: too low a coverage raises the working level τ*.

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
    return np.asarray(np.clip(working_levels + step_size * miscoverage, lowest, highest))


def _interpolated(quantiles: Floats, levels: Floats) -> Floats:
    """Quantiles at `LEVELS`, interpolated linearly in Φ⁻¹(level) to other levels, and extrapolated past both ends."""
    positions = ndtri(levels)
    left, _ = bracket(positions, POSITIONS)
    low = np.take_along_axis(quantiles, left, axis=1)
    high = np.take_along_axis(quantiles, left + 1, axis=1)
    rise = (high - low) * (positions - POSITIONS[left]) / np.diff(POSITIONS)[left]
    return np.sort(low + rise, axis=1)
