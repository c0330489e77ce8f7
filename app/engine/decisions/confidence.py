"""How sure the model is of the best stock."""

from functools import lru_cache

import numpy as np
from scipy.special import bdtrik, ndtri

from app.engine.arrays import Floats
from app.engine.distribution.curves import POSITIONS
from app.engine.distribution.demand import Demand


def best_stock_interval(demand: Demand, level: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Bounds on each row's true quantile at `level` (Cao's Theorem 4).

    The number of scores under the true quantile is binomial, which gives two ranks. Those bounds are then widened
    by the gap, for the error that differs from row to row.
    """
    size, tail = demand.evidence(level), (1 - confidence) / 2
    ends = np.array([_levels_between(*case, tail) for case in zip(size.tolist(), level.tolist(), strict=True)])
    widening = ndtri(1 - tail) * np.interp(ndtri(level), POSITIONS, demand.quantile_error) * demand.spread
    lower, upper = demand.neat(demand.unrounded(ends) + widening[:, None] * (-1, 1)).T
    target = demand.quantile(level)
    return np.minimum(lower, target), np.maximum(upper, target)


@lru_cache(4096)
def _levels_between(size: int, level: float, tail: float) -> tuple[float, float]:
    low, high = np.clip(np.ceil(bdtrik([tail, 1 - tail], size, level)) + np.array([0, 1]), 1, size) / (size + 1)
    return low, high
