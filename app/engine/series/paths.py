"""Sample paths of cumulative demand that agree with the calibrated distribution of each total."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.curves import Curves
from app.engine.work import checkpoint

PATHS = 499
PRIOR_PAIRS = 10
"""Of uncorrelated residuals, which are added to those measured."""


def sample_paths(
    knots: Floats, totals: Floats, single_periods: Floats, whole: Flags, correlation: float, count: int
) -> Floats:
    """Equally likely paths, as rows × paths × periods, with a 0 before period 1.

    `totals` and `single_periods` are quantile curves, as rows × periods × knots. Each total takes evenly spaced
    quantiles of its own curve. They are dealt to the paths in the order of the total before plus a draw of the
    period alone, from a Gaussian copula. A path may then fall a little.
    """
    rows, periods, _ = totals.shape
    # A curve's quantiles are linear in its values at the knots.
    weights = Curves(knots, np.eye(len(knots))).at(ndtri(np.arange(1, count + 1) / (count + 1)))
    ranks = _ranks(periods, count, correlation)
    paths = np.zeros((periods + 1, rows, count))
    for period in range(periods):
        checkpoint()
        quantiles = totals[:, period] @ weights
        if period == 0:
            paths[1] = quantiles[:, ranks[0]]
            continue
        tentative = single_periods[:, period] @ weights[:, ranks[period]]
        tentative += paths[period]
        # A last term that is too small to matter breaks ties the same way on every processor.
        tentative += (1e-9 * quantiles[:, -1:] + 1e-30) * (ranks[period] / count)
        places = _ascending(tentative)
        places += count * np.arange(rows)[:, None]
        paths[period + 1].reshape(-1)[places.ravel()] = quantiles.ravel()
    np.rint(paths, out=paths, where=True if whole.all() else whole[:, None])
    return paths.transpose(1, 2, 0)


def _ascending(values: Floats) -> Ints:
    """The `argsort` of each row, several times as fast: each value carries its place in its last bits."""
    place_bits = (1 << values.shape[1].bit_length()) - 1
    bits = values.view(np.int64)
    bits &= ~place_bits
    bits |= np.arange(values.shape[1])
    values.sort(axis=1)
    return np.asarray(bits & place_bits)


def correlation_of_periods(residuals: Floats) -> float:
    """Between any two periods that are forecast from the same origin. `residuals` is rows × periods, or NaN."""
    known = (~np.isnan(residuals)).sum(axis=1)
    squares = np.nansum(residuals**2, axis=1)
    products = (np.nansum(residuals, axis=1) ** 2 - squares).sum()
    return float(np.clip(products / ((squares * (known - 1)).sum() + PRIOR_PAIRS), 0, 0.95))


@cache
def _sobol_normals(dimensions: int, count: int) -> Floats:
    """Quasi-random, so that a few hundred paths stand for many more."""
    points = qmc.Sobol(dimensions, scramble=False).random_base2(count.bit_length())[1 : count + 1]
    return np.asarray(ndtri(points.T))


@lru_cache(256)
def _ranks(periods: int, count: int, correlation: float) -> Ints:
    """Periods × paths: each path's rank in each period alone. A longer span starts with the same ranks."""
    common, *own = _sobol_normals(periods + 1, count)
    latent = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * np.array(own)
    return np.argsort(np.argsort(latent, axis=1, kind="stable"), axis=1)
