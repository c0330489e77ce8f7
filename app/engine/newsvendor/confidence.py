"""A confidence interval for the best stock, which is a quantile of demand."""

from functools import lru_cache

import numpy as np
from scipy.special import bdtrik, ndtri

from app.engine.arrays import Floats
from app.engine.distribution.curves import POSITIONS
from app.engine.distribution.demand import Demand


def best_stock_interval(demand: Demand, service_level: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Bounds on each item's true quantile at its service level α (Cao's Theorem 4).

    Of n exchangeable calibration scores, the number below the true quantile is Binomial(n, α), so two order
    statistics enclose it. That covers only the error that all items share. For the error that differs from item to
    item, both ends move out by z·(the model's quantile error)·(the item's spread), which takes it to be normal.
    """
    tail = (1 - confidence) / 2
    cases = zip(demand.evidence(service_level).tolist(), service_level.tolist(), strict=True)
    ends = np.array([_enclosing_probabilities(scores, probability, tail) for scores, probability in cases])
    quantile_error = np.interp(ndtri(service_level), POSITIONS, demand.quantile_error)
    widening = ndtri(1 - tail) * quantile_error * demand.spread
    levels = np.concatenate([ends, service_level[:, None]], axis=1)
    lower, upper, best_stock = demand.neat(demand.unrounded(levels) + widening[:, None] * (-1, 1, 0)).T
    return np.minimum(lower, best_stock), np.maximum(upper, best_stock)


@lru_cache(4096)
def _enclosing_probabilities(scores: int, probability: float, tail: float) -> tuple[float, float]:
    """The two ranks, each as rank / (n + 1)."""
    ranks = np.ceil(bdtrik([tail, 1 - tail], scores, probability)) + np.array([0, 1])
    low, high = np.clip(ranks, 1, scores) / (scores + 1)
    return low, high
