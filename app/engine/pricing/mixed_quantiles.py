"""Mixed quantile regression (Harsha's 3.12 to 3.14), by a primal-dual interior point method.

    minimise  Σₗ shareₗ · Σᵢ pinball(yᵢ − ownᵢ · βₗ − sharedᵢ · γ, levelₗ)

The linear program has a constraint for every row at every level, and a general solver takes seconds on what this
does in milliseconds. That matters, as the bootstrap solves it hundreds of times.
"""

import numpy as np

from app.engine.arrays import Floats

MOST_STEPS = 80


def whitened(inputs: Floats) -> tuple[Floats, Floats]:
    """Orthogonal inputs of unit mean square with the same span, and the matrix that takes their weights back."""
    eigenvalues, eigenvectors = np.linalg.eigh(inputs.T @ inputs / len(inputs))
    kept = eigenvalues > 1e-10 * max(eigenvalues.max(initial=0), 1)
    back = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
    return inputs @ back, back


def solve(
    own: Floats, shared: Floats, y: Floats, levels: Floats, shares: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The weights β of `own`, as levels × inputs, and the weights γ of `shared`, which all levels have in common.

    With only a constant, the result is the sample's quantiles:

    >>> y = np.array([1.0, 2.0, 3.0, 4.0, 100.0])
    >>> weights, _ = solve(np.ones((5, 1)), np.ones((5, 0)), y, np.array([0.5, 0.7]), np.array([0.5, 0.5]), 1e-9)
    >>> weights.round(3).tolist()
    [[3.0], [4.0]]
    """
    own, own_back = whitened(own)
    overlap = own.T @ shared / len(y)
    shared, shared_back = whitened(shared - own @ overlap)

    # The start is least squares. Each residual is `over` − `under`, both positive, with a dual slack for each.
    weights = np.tile(own.T @ y / len(y), (len(levels), 1))
    common = shared.T @ y / len(y)
    residuals = y - weights @ own.T - shared @ common
    margin = np.abs(residuals).mean() + 1e-9
    over = np.maximum(residuals, 0) + margin
    under = np.maximum(-residuals, 0) + margin
    over_slack = np.tile((shares * levels)[:, None], len(y))
    under_slack = np.tile((shares * (1 - levels))[:, None], len(y))

    for _ in range(MOST_STEPS):
        duality_gap = float((over * over_slack + under * under_slack).sum())
        if duality_gap < tolerance * margin * len(y):
            break
        newton = _Newton(own, shared, 1 / (over / over_slack + under / under_slack))
        residuals = over - under
        # Mehrotra's predictor aims at the optimum, and its corrector bends the step back towards the central path.
        aim_over, aim_under = np.zeros((2, 1, 1))
        for corrector in (False, True):
            d_weights, d_common, d_dual = newton.step(residuals + aim_under / under_slack - aim_over / over_slack)
            d_over = (aim_over + over * d_dual) / over_slack - over
            d_under = (aim_under - under * d_dual) / under_slack - under
            dual_step = _step_length((under_slack, d_dual), (over_slack, -d_dual))
            primal_step = _step_length((over, d_over), (under, d_under))
            if not corrector:
                over_products = (over + primal_step * d_over) * (over_slack - dual_step * d_dual)
                under_products = (under + primal_step * d_under) * (under_slack + dual_step * d_dual)
                centring = ((over_products + under_products).sum() / duality_gap) ** 3
                centre = centring * duality_gap / (2 * len(y)) * (shares / shares.sum())[:, None]
                aim_over = centre + d_over * d_dual
                aim_under = centre - d_under * d_dual
        weights = weights + primal_step * d_weights
        common = common + primal_step * d_common
        over = over + primal_step * d_over
        under = under + primal_step * d_under
        over_slack = over_slack - dual_step * d_dual
        under_slack = under_slack + dual_step * d_dual
    common = shared_back @ common
    return (weights - overlap @ common) @ own_back.T, common


class _Newton:
    """The normal equations of a Newton step.

    The levels are coupled only through the shared weights. So each level's block is inverted alone, and the shared
    weights are solved from the Schur complement.
    """

    def __init__(self, own: Floats, shared: Floats, row_weights: Floats) -> None:
        self._own = own
        self._shared = shared
        self._row_weights = row_weights
        both = np.hstack([own, shared])
        grams = np.array([(own.T * of_level) @ both for of_level in row_weights])
        size = own.shape[1]
        jitter = 1e-13 * np.trace(grams[:, :, :size], axis1=1, axis2=2)[:, None, None] * np.eye(size)
        self._inverses = np.linalg.inv(grams[:, :, :size] + jitter)
        self._coupling = grams[:, :, size:]
        self._solved_coupling = self._inverses @ self._coupling
        shared_gram = (shared.T * row_weights.sum(axis=0)) @ shared
        self._schur = shared_gram - np.einsum("lij,lik->jk", self._coupling, self._solved_coupling)

    def step(self, target: Floats) -> tuple[Floats, Floats, Floats]:
        """The changes in each level's own weights, in the shared weights, and in the dual variables."""
        weighted = self._row_weights * target
        uncoupled = (self._inverses @ (weighted @ self._own)[:, :, None])[:, :, 0]
        right_side = weighted.sum(axis=0) @ self._shared - np.einsum("lij,li->j", self._coupling, uncoupled)
        common = np.linalg.lstsq(self._schur, right_side)[0] if len(right_side) else right_side
        weights = uncoupled - self._solved_coupling @ common
        return weights, common, self._row_weights * (target - weights @ self._own.T - self._shared @ common)


def _step_length(*pairs: tuple[Floats, Floats]) -> float:
    """The longest step, up to 1, that keeps each value above zero."""
    return 0.9995 / max(0.9995, *(float((-change / value).max()) for value, change in pairs))
