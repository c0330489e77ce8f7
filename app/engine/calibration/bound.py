"""Chooses a ball's radius by Cao's bound on the error in service level (Algorithm 3).

For a ball of n rows, at the median, the bound is φ = h̄(Δ + κ) + exp(−2n·h(Δ)²). The gap κ is how much the
learner's bias differs within the ball. The margins h̄ and h are the most and the least probability that a change
Δ in stock moves. The first term grows with the ball, and the second shrinks.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from app.engine.arrays import Floats
from app.engine.calibration.neighbours import Nearby, Pooling
from app.engine.distribution.curves import MEDIAN, Curves
from app.engine.tabular.trial import HeldOut

ROUNDS = 3
STEPS = 60


def tightest_radius(
    balls: list[Pooling], nearby: Nearby, judged: HeldOut, corrected: Callable[[Pooling], Curves]
) -> Pooling:
    """The margins are read off curves that the chosen ball has corrected, so the choice is made over again."""
    errors = judged.sample.y - judged.quantiles[:, MEDIAN]
    squares = (nearby.errors[:, MEDIAN] - errors[:, None]) ** 2
    sizes = [np.maximum(nearby.within(ball.radius or 0), 1) for ball in balls]
    # Two rows' errors differ by noise and by the gap. Between nearest neighbours, that is noise alone.
    means = np.cumsum(squares, axis=1) / np.arange(1, squares.shape[1] + 1)
    gaps = [np.sqrt(max(means[np.arange(len(size)), size - 1].mean() - squares[:, 0].mean(), 0)) for size in sizes]

    best = len(balls) // 2
    for _ in range(ROUNDS):
        margins = _margins(corrected(balls[best]), reach=float(np.ptp(errors)) or 1.0)
        best = int(np.argmin([_bound(*margins, gap, np.median(size)) for gap, size in zip(gaps, sizes, strict=True)]))
    return balls[best]


def _margins(curves: Curves, reach: float) -> tuple[Floats, Floats, Floats]:
    """Changes in stock, with the upper and lower margin at each: the quartiles over rows, as extremes are noise."""
    changes, median = reach * np.geomspace(1e-5, 1, STEPS), curves.at(np.zeros(1))[:, 0]
    moved = [ndtr(curves.position_of(median + step)) - ndtr(curves.position_of(median - step)) for step in changes]
    upper, lower = np.quantile(np.array(moved) / 2, [0.75, 0.25], axis=1)
    return changes, upper, lower


def _bound(changes: Floats, upper: Floats, lower: Floats, gap: float, size: float) -> float:
    """φ where its two terms are equal, which is equation (8)."""
    bias, chance = np.interp(changes + gap, changes, upper), np.exp(-2 * size * lower**2)
    return float(2 * np.interp(0, bias - chance, bias))
