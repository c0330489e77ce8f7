"""Superquantile regression (Harsha's 3.19 and 3.20).

With S(τ) the superquantile at level τ of the residuals r = y − inputs · β:

    β minimises the deviation  ∫ S(u) du / (1 − level) − mean(r),  for u from level to 1
    the intercept is S(level)

The deviation is a fixed weighted sum of the sorted residuals. So one sort gives its value and a cutting plane in β
alone, and a few cuts take the place of a linear program with a variable for every pair of rows.
"""

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import xlogy

from app.engine.arrays import Floats
from app.engine.pricing.mixed_quantiles import whitened

MOST_CUTS = 300
SOLVER_TOLERANCE = 1e-7
"""HiGHS takes a cut that is violated by less as satisfied, and would propose the same step again."""


def superquantiles(ordered: Floats, levels: Floats) -> Floats:
    """The mean of the top 1 − level of sorted values.

    >>> superquantiles(np.array([1.0, 2.0, 3.0, 6.0]), np.array([0.0, 0.5, 0.625])).tolist()
    [3.0, 4.5, 5.0]
    """
    above = np.append(np.cumsum(ordered[::-1])[::-1], 0) / len(ordered)
    return np.asarray(np.interp(levels, np.linspace(0, 1, len(above)), above) / (1 - levels))


def rank_weights(rows: int, level: float) -> Floats:
    """The weight of each residual, from the smallest on, in the deviation (3.18)."""
    tail = np.minimum((1 - np.arange(rows + 1) / rows) / (1 - level), 1)
    return np.asarray(-np.diff(tail - xlogy(tail, tail)) - 1 / rows)


def solve(inputs: Floats, y: Floats, level: float, penalty: float = 0, *, exact: bool = True) -> tuple[float, Floats]:
    """The intercept and the weights β. `inputs` has no constant, and `penalty` is on the L1 norm of β.

    A quasi-Newton search comes close. If `exact`, cutting planes in a trust region then close the duality gap.
    """
    points, back = whitened(inputs - inputs.mean(axis=0))
    by_rank = rank_weights(len(y), level)
    cuts = []

    def objective(weights: Floats) -> tuple[float, Floats]:
        """The value and a subgradient. Each call also adds its cut."""
        residuals = y - points @ weights
        row_weights = np.empty(len(y))
        row_weights[np.argsort(residuals, kind="stable")] = by_rank
        value = row_weights @ residuals + penalty * np.abs(back @ weights).sum()
        subgradient = penalty * np.sign(back @ weights) @ back - row_weights @ points
        cuts.append([*subgradient, value - subgradient @ weights])
        return value, subgradient

    best = points.T @ y / len(y)
    if len(best):
        best = minimize(objective, best, jac=True, method="L-BFGS-B", options={"ftol": 1e-7, "maxls": 6}).x
        least = objective(best)[0]
        radius = 0.01 * least + 1e-12
        # The variables are the step from `best` and the change in the objective. Both are in radii, so that the
        # solver's tolerances are tiny beside the duality gap.
        cost = np.append(np.zeros(len(best)), 1)
        bounds = [*[(-1, 1)] * len(best), (None, None)]
        for _ in range(MOST_CUTS if exact else 0):
            planes = np.array(cuts)
            slopes, intercepts = planes[:, :-1], planes[:, -1]
            constraints = np.column_stack([slopes, -np.ones(len(cuts))])
            slack = (least - intercepts - slopes @ best) / radius
            step = linprog(cost, constraints, slack, bounds=bounds).x
            if step is None:
                break
            predicted_gain = -step[-1] * radius
            if predicted_gain <= max(1e-10 * least, SOLVER_TOLERANCE * radius):
                break
            candidate = best + radius * step[:-1]
            value = objective(candidate)[0]
            if value < least:
                if least - value > 0.5 * predicted_gain:
                    radius *= 2
                best, least = candidate, value
    weights = back @ best
    [intercept] = superquantiles(np.sort(y - inputs @ weights), np.array([level]))
    return float(intercept), weights
