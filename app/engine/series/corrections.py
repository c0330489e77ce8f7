"""How far a forecaster's quantiles must move to hold their levels, from its quantile residuals on rolling origins.

An outcome y has the quantile residual r = Φ⁻¹(F(y)) in its forecast F. If F is right, the τ quantile of r is Φ⁻¹(τ).
Conformal calibration would read each forecast at the τ quantile of past residuals in its place:

    correction(τ) = (⌈(n + 1)·τ⌉-th smallest residual) − Φ⁻¹(τ)

Residuals of neighbouring origins and of items at one origin move together, so much of that can be luck. Each
correction is therefore multiplied by 1 − 2^(−z²/4), where z is the miss in coverage over its standard error. A clear
miss is mended in full, and a good forecast is left alone. The same is then done for the departure of each size of
forecast from all sizes.
"""

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.forecasters.base import FORECAST_LEVELS, FORECAST_POSITIONS

LARGEST_RESIDUAL = 8
MOST_BLOCKS = 8
HALF_TRUSTED_Z = 2
"""A miss of so many standard errors is mended by half."""


def trust_in(z: Floats) -> Floats:
    """The share to mend of a miss of so many standard errors."""
    return np.asarray(1 - 0.5 ** ((z / HALF_TRUSTED_Z) ** 2))


def corrections(residuals: Floats, origin: Ints, membership: Floats, span: int) -> Floats:
    """As bands × levels. `membership` is rows × bands, and its last band is that of idle items."""
    residuals = np.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    order = np.argsort(residuals, kind="stable")
    residuals, origin, membership = residuals[order], origin[order], membership[order]
    first_origin = origin.min(initial=0)
    origins = origin.max(initial=0) - first_origin + 1
    blocks = int(np.clip(origins // max(span, 2), 1, MOST_BLOCKS))
    block = (origin - first_origin) * blocks // origins

    def moved(start: Floats, weights: Floats) -> Floats:
        """The positions, from `start` towards these rows' quantiles."""
        if weights.sum() < 1:
            return start
        cumulative = np.cumsum(weights)
        rank = np.minimum(FORECAST_LEVELS * (cumulative[-1] + 1), cumulative[-1] * (1 - 1e-9))
        quantiles = residuals[np.searchsorted(cumulative, rank)]
        z = _coverage_z(residuals[:, None] <= start, weights, block, span)
        return np.asarray(start + trust_in(z) * (quantiles - start))

    active = 1 - membership[:, -1]
    overall = moved(FORECAST_POSITIONS, active)
    positions = np.array([moved(overall, weights) for weights in membership.T])
    return np.asarray(np.maximum.accumulate(positions, axis=1) - FORECAST_POSITIONS)


def _coverage_z(covered: Flags, weights: Floats, block: Ints, span: int) -> Floats:
    """The standard error is the larger of the binomial one and that between blocks of origins."""
    total = weights.sum()
    misses = (covered - FORECAST_LEVELS) * weights[:, None]
    by_block = np.array([np.bincount(block, level) for level in misses.T]) / total
    miss = by_block.sum(axis=1)
    # Totals from neighbouring origins overlap, so about one in two thirds of a span is independent.
    variance = FORECAST_LEVELS * (1 - FORECAST_LEVELS) * (weights**2).sum() / total**2 * (2 * span + 1) / 3
    if (blocks := by_block.shape[1]) > 2:
        deviations = by_block - miss[:, None] * np.bincount(block, weights) / total
        variance = np.maximum(variance, (deviations**2).sum(axis=1) * blocks / (blocks - 1))
    return np.asarray(miss / np.sqrt(variance))
