"""How sure the model is of the best stock."""

import numpy as np
from scipy.special import bdtrik, ndtri

from app.engine.arrays import Floats, tidy
from app.engine.curves import POSITIONS
from app.engine.demand import Demand


def best_stock_interval(demand: Demand, level: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Bounds on each row's true quantile at `level` (Cao's Theorem 4).

    The number of scores under the true quantile is binomial, which gives two ranks. Those bounds are then widened
    by the gap, for the error that differs from row to row.
    """
    size, tail = demand.evidence(level), (1 - confidence) / 2
    cases, case = np.unique(size + 1j * level, return_inverse=True)
    ranks = np.ceil(bdtrik(np.array([[tail], [1 - tail]]), cases.real, cases.imag))[:, case] + [[0], [1]]
    widening = ndtri(1 - tail) * np.interp(ndtri(level), POSITIONS, demand.gap) * demand.spread
    lower, upper = demand.unrounded(np.clip(ranks, 1, size).T / (size[:, None] + 1)).T
    target = demand.quantile(level)
    return (
        np.minimum(tidy(demand.possible(lower - widening)), target),
        np.maximum(tidy(demand.possible(upper + widening)), target),
    )
