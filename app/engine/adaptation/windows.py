"""The experts of adaptation: quantiles of the residuals, estimated from rolling windows of recent outcomes.

An outcome y enters as its quantile residual Φ⁻¹(F(y)), where F is the distribution that training's calibration gave its
row. With no drift the residuals are standard normal, so their quantiles are `POSITIONS`. They are kept as histograms,
called `counts`, whose last axis is the bins.
"""

import numpy as np

from app.engine.arrays import Floats, Ints, bracket
from app.engine.distribution.curves import LEVELS, MEDIAN, POSITIONS

LENGTHS = np.array([1, 2, 4, 8, 16, 32, 64])
"""In periods."""
EDGES = 2 * np.sinh(np.linspace(-4, 4, 161))
"""Of the histograms' bins, which are a tenth of a standard deviation wide near the middle."""
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
TAIL_ROWS = 20
"""With this many outcomes beyond a quantile, a window's empirical quantile weighs as much as its location-scale one."""
WINSOR_LIMIT = 3.5
"""In standard deviations from the median."""
PRIOR_SCALE_ROWS = 1
"""A window's scale is shrunk towards 1, the calibration's, which counts as this many outcomes."""
BLOCK_HISTOGRAMS = 1000
"""So many fit the processor's cache."""


def histograms(period: Ints, segment: Ints, quantile_residual: Floats, periods: int, segments: int) -> Floats:
    """Counts of residuals, as periods × segments × bins."""
    bins = len(CENTRES)
    cell = (period * segments + segment) * bins + np.searchsorted(EDGES[1:-1], quantile_residual)
    return np.bincount(cell, minlength=periods * segments * bins).reshape(periods, segments, -1).astype(float)


def winsorized(counts: Floats) -> Floats:
    """Winsorizes each segment and period, so that one item that takes off does not pass for drift.

    The standard deviation is estimated from the interquartile range, and is at least 1.
    """
    quantiles = _empirical_quantiles(counts)
    median = quantiles[..., MEDIAN]
    interquartile_range = quantiles[..., MEDIAN + 1] - quantiles[..., MEDIAN - 1]
    limit = WINSOR_LIMIT * np.maximum(interquartile_range / (2 * POSITIONS[MEDIAN + 1]), 1)
    lowest_bin = np.searchsorted(EDGES[1:-1], median - limit)[..., None]
    highest_bin = np.searchsorted(EDGES[1:-1], median + limit)[..., None]
    first_cell = len(CENTRES) * np.arange(lowest_bin.size).reshape(lowest_bin.shape)
    cell = np.clip(np.arange(len(CENTRES)), lowest_bin, highest_bin) + first_cell
    return np.bincount(cell.ravel(), counts.ravel(), counts.size).reshape(counts.shape).astype(float)


def rolling_experts(counts: Floats) -> Floats:
    """From the windows that end with each period: from periods × segments × bins to those × experts × levels."""
    periods, segments, _ = counts.shape
    bins = _occupied(counts)
    cumulative = np.pad(np.cumsum(counts[..., bins], axis=0), ((1, 0), (0, 0), (0, 0))).transpose(1, 0, 2)
    block_periods = BLOCK_HISTOGRAMS // (segments * len(LENGTHS)) + 1
    blocks = []
    for first in range(0, periods, block_periods):
        ends = np.arange(first, min(first + block_periods, periods))[:, None] + 1
        window_counts = cumulative[:, ends] - cumulative[:, np.maximum(ends - LENGTHS, 0)]
        experts = expert_quantiles(window_counts.reshape(-1, *window_counts.shape[2:]), bins)
        blocks.append(experts.reshape(segments, len(ends), -1, len(LEVELS)))
    return np.concatenate(blocks, axis=1).transpose(1, 0, 2, 3)


def expert_quantiles(counts: Floats, bins: slice) -> Floats:
    """Three experts from each window: from segments × windows × these `bins` to segments × experts × levels.

    For n residuals with mean m, the quantile at level τ is:

        a change of location    m + √(1 + 1/n) · z
        a change of scale       s(0) · t
        any change              m + √(1 + 1/n) · s(m) · t, blended with the empirical quantile

    Here z = Φ⁻¹(τ), t approximates the quantile of Student's t, and s(c) is the standard deviation of a normal with the
    residuals' mean absolute deviation from c.
    """
    size = counts.sum(axis=2, keepdims=True)
    mean = np.einsum("swb,b->sw", counts, CENTRES[bins])[..., None] / np.maximum(size, 1)

    def scale(centre: Floats | float, degrees_of_freedom: Floats) -> Floats:
        total = np.sqrt(np.pi / 2) * np.einsum("...b,...b->...", counts, np.abs(CENTRES[bins] - centre))[..., None]
        return np.asarray((total + PRIOR_SCALE_ROWS) / (degrees_of_freedom + PRIOR_SCALE_ROWS))

    # A mean and a scale from few outcomes have sampling errors of their own, which widen the quantiles.
    variance_of_mean = (size > 0) / np.maximum(size, 1)
    widening = np.sqrt(1 + variance_of_mean)
    student_t = POSITIONS * (1 + (POSITIONS**2 + 1) * (size > 0) / (4 * size + 4 * PRIOR_SCALE_ROWS))

    new_location = mean + widening * POSITIONS
    new_scale = scale(0, size) * student_t
    new_shape = mean + widening * scale(mean, np.sqrt(size * np.maximum(size - 1, 0))) * student_t
    tail_rows = size * np.minimum(LEVELS, 1 - LEVELS)
    new_shape += tail_rows / (tail_rows + TAIL_ROWS) * (_empirical_quantiles(counts, bins.start) - new_shape)
    return np.concatenate([new_location, new_scale, new_shape], axis=1)


def coverage(counts: Floats, quantiles: Floats) -> Floats:
    """The share of each histogram's residuals that lie under its quantiles, whose last axis is the levels."""
    cumulative = np.cumsum(counts, axis=-1)
    bin_index, share_of_bin = bracket(quantiles, EDGES)
    cell = bin_index + np.arange(0, counts.size, len(CENTRES)).reshape(*counts.shape[:-1], 1)
    under = cumulative.take(cell) - (1 - share_of_bin) * counts.take(cell)
    return np.asarray(under / np.maximum(cumulative[..., -1:], 1))


def mean_pinball_loss(counts: Floats, quantiles: Floats) -> Floats:
    """E(q − r)⁺ + τ · E(r − q) over each segment's residuals r, for quantiles q as segments × experts × levels."""
    bins = _occupied(counts)
    shares = counts[:, bins] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    cdf = np.pad(np.cumsum(shares, axis=1), ((0, 0), (1, 0)))
    partial_mean = np.pad(np.cumsum(shares * CENTRES[bins], axis=1), ((0, 0), (1, 0)))
    cell = np.searchsorted(CENTRES[bins], quantiles) + np.arange(0, cdf.size, cdf.shape[1])[:, None, None]
    overage = quantiles * cdf.take(cell) - partial_mean.take(cell)
    return np.asarray(overage + LEVELS * (partial_mean[:, -1:, None] - quantiles * cdf[:, -1:, None]))


def _occupied(counts: Floats) -> slice:
    """The bins from the first to the last that holds anything. Most of them, far out in the tails, are empty."""
    occupied = counts.reshape(-1, len(CENTRES)).sum(axis=0) > 0
    return slice(occupied.argmax(), len(CENTRES) - occupied[::-1].argmax())


def _empirical_quantiles(counts: Floats, first_bin: int = 0) -> Floats:
    """At `LEVELS`, interpolated within a bin."""
    # One running count through all histograms, so that a single search finds every quantile's bin.
    cumulative = np.cumsum(counts.astype(np.int64))
    first_cell = np.arange(0, counts.size, counts.shape[2])[:, None]
    size = counts.sum(axis=2).reshape(-1, 1)
    counted_before = np.cumsum(size)[:, None] - size
    rank = size * LEVELS
    cell = np.maximum(np.searchsorted(cumulative, (counted_before + np.ceil(rank)).astype(np.int64)), first_cell)
    share = (cumulative[cell] - counted_before - rank) / np.maximum(counts.ravel()[cell], 1)
    bin_index = first_bin + cell - first_cell
    return np.asarray(EDGES[bin_index + 1] - share * np.diff(EDGES)[bin_index]).reshape(*counts.shape[:2], -1)
