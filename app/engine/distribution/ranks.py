"""The order statistic that split conformal prediction uses for a level, and how many scores that takes."""

import math

import numpy as np

from app.engine.arrays import Floats, Ints

# Floating point makes 0.55 * 100 a little more than 55, which must not round up to 56.
SLACK = 1e-9


def conformal_rank(size: Ints | int, level: Floats | float) -> Ints:
    """The rank ⌈(n + 1)τ⌉, from 1, of the score that a new one stays at or under with probability τ.

    The probability is at least τ if the scores are exchangeable. A rank above `size` means that no score is large
    enough.

    >>> conformal_rank(np.array([19, 9, 99, 18]), np.array([0.9, 0.9, 0.55, 0.95])).tolist()
    [18, 9, 55, 19]
    """
    return np.asarray(np.maximum(np.ceil((size + 1) * level - SLACK), 1.0), dtype=np.int64)


def scores_needed(level: float) -> int:
    """The fewest scores that give `level` a finite bound.

    >>> [scores_needed(level) for level in (0.5, 0.9, 0.95, 0.99)]
    [1, 9, 19, 99]
    """
    return max(1, math.ceil((level - SLACK) / max(1 - level, SLACK)))


def highest_level(size: int) -> float:
    """The highest level that `size` scores support, rounded down to a figure that can be asked for.

    >>> highest_level(40), highest_level(99), highest_level(2606)
    (0.975, 0.99, 0.99961)
    """
    scale = 10 ** (len(str(size)) + 1)
    return float(size * scale // (size + 1) / scale)
