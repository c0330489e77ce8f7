"""Superquantile regression (Harsha's 3.19 and 3.20).

The objective is a fixed weighted sum of the sorted errors. So one sort gives its value and a cut in the weights
alone, and a few cuts take the place of a linear program with a variable for every pair of rows.
"""

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import xlogy

from app.engine.arrays import Floats
from app.engine.pricing.mixed_quantiles import whitened

MOST_CUTS = 300


def superquantiles(ordered: Floats, levels: Floats) -> Floats:
    """The mean of the top 1 − level of sorted values.

    >>> superquantiles(np.array([1.0, 2.0, 3.0, 6.0]), np.array([0.0, 0.5, 0.625])).tolist()
    [3.0, 4.5, 5.0]
    """
    above = np.append(np.cumsum(ordered[::-1])[::-1], 0) / len(ordered)
    return np.asarray(np.interp(levels, np.linspace(0, 1, len(above)), above) / (1 - levels))


def rank_weights(rows: int, level: float) -> Floats:
    """What each error, from the smallest, counts for in the deviation (3.18)."""
    tail = np.minimum((1 - np.arange(rows + 1) / rows) / (1 - level), 1)
    return np.asarray(-np.diff(tail - xlogy(tail, tail)) - 1 / rows)


def solve(inputs: Floats, y: Floats, level: float, penalty: float = 0, *, exact: bool = True) -> tuple[float, Floats]:
    """The constant and the weights. `inputs` has no constant, and `penalty` is on the weights' absolute sum.

    A quasi-Newton search comes close. Unless that is enough, cuts inside a moving box then close the gap.
    """
    points, back = whitened(inputs - inputs.mean(axis=0))
    by_rank, cuts = rank_weights(len(y), level), []

    def objective(weights: Floats) -> tuple[float, Floats]:
        error, counts = y - points @ weights, np.empty(len(y))
        counts[np.argsort(error)] = by_rank
        value = counts @ error + penalty * np.abs(back @ weights).sum()
        slope = penalty * np.sign(back @ weights) @ back - counts @ points
        cuts.append([*slope, value - slope @ weights])
        return value, slope

    best = points.T @ y / len(y)
    if len(best):
        found = minimize(objective, best, jac=True, method="L-BFGS-B", options={"ftol": 1e-7, "maxls": 6})
        best, least = found.x, objective(found.x)[0]
        box, cost = 0.01 * least + 1e-12, np.append(np.zeros(len(best)), 1)
        for _ in range(MOST_CUTS * exact):
            # Measured from the best point and in boxes, so that the solver's tolerances are tiny beside the gap.
            slopes, floors = np.array(cuts)[:, :-1], np.array(cuts)[:, -1]
            rows, slack = np.column_stack([slopes, -np.ones(len(cuts))]), (least - floors - slopes @ best) / box
            step = linprog(cost, rows, slack, bounds=[*[(-1, 1)] * len(best), (None, None)]).x
            if step is None or -step[-1] * box <= 1e-10 * least:
                break
            if (value := objective(trial := best + box * step[:-1])[0]) < least:
                box *= 2 if least - value > -0.5 * step[-1] * box else 1
                best, least = trial, value
    weights = back @ best
    return float(superquantiles(np.sort(y - inputs @ weights), np.array([level]))[0]), weights
