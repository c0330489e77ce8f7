"""Chooses a ball's radius by Cao's bound on the error in service level (Algorithm 3).

For a ball of n rows, at the median, the bound is

    φ = h̄(Δ + κ) + exp(−2n · h(Δ)²)

The quantile error κ is how much the learner's bias differs within the ball. The margins h̄ and h are the most and the
least probability that a change Δ in stock moves. The first term grows with the ball, and the second shrinks.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from app.engine.arrays import Floats, Ints
from app.engine.calibration.neighbours import Nearby, Pooling
from app.engine.distribution.curves import MEDIAN, Curves
from app.engine.learners.trial import HeldOut

ROUNDS = 3
STEPS = 60


def tightest_radius(
    balls: list[Pooling], nearby: Nearby, judged: HeldOut, corrected: Callable[[Pooling], Curves]
) -> Pooling:
    """The ball with the least bound. The margins come from curves that the chosen ball corrects, so it iterates."""
    residuals = judged.sample.y - judged.quantiles[:, MEDIAN]
    squares = (nearby.residuals[:, MEDIAN] - residuals[:, None]) ** 2
    running_means = np.cumsum(squares, axis=1) / np.arange(1, squares.shape[1] + 1)
    # Two rows' residuals differ by noise and by κ. Between nearest neighbours, that is taken to be noise alone.
    noise = squares[:, 0].mean()

    def quantile_error(size: Ints) -> float:
        mean_square = running_means[np.arange(len(size)), size - 1].mean()
        return float(np.sqrt(max(mean_square - noise, 0)))

    sizes = [np.maximum(nearby.within(ball.radius or 0), 1) for ball in balls]
    errors = [quantile_error(size) for size in sizes]
    best = len(balls) // 2
    for _ in range(ROUNDS):
        margins = _margins(corrected(balls[best]), largest_change=float(np.ptp(residuals)) or 1.0)
        bounds = [_bound(*margins, error, np.median(size)) for error, size in zip(errors, sizes, strict=True)]
        best = int(np.argmin(bounds))
    return balls[best]


def _margins(curves: Curves, largest_change: float) -> tuple[Floats, Floats, Floats]:
    """Changes in stock, with the upper and lower margin at each: the quartiles over rows, as extremes are noise."""
    changes = largest_change * np.geomspace(1e-5, 1, STEPS)
    median = curves.at(np.zeros(1))[:, 0]
    moved = [ndtr(curves.position_of(median + step)) - ndtr(curves.position_of(median - step)) for step in changes]
    upper, lower = np.quantile(np.array(moved) / 2, [0.75, 0.25], axis=1)
    return changes, upper, lower


def _bound(changes: Floats, upper: Floats, lower: Floats, quantile_error: float, size: float) -> float:
    """φ where its two terms are equal, which is equation (8)."""
    bias_term = np.interp(changes + quantile_error, changes, upper)
    sampling_term = np.exp(-2 * size * lower**2)
    return float(2 * np.interp(0, bias_term - sampling_term, bias_term))
