"""Mixed quantile regression (Harsha's 3.12 to 3.14), by a primal-dual interior point method.

The linear program has a constraint for every row at every level, and a general solver takes seconds on what this
does in milliseconds. That matters, as the bootstrap solves it hundreds of times.
"""

import numpy as np

from app.engine.arrays import Floats

MOST_STEPS = 80


def whitened(inputs: Floats) -> tuple[Floats, Floats]:
    """Uncorrelated inputs of unit size that span the same lines, and the matrix that takes their weights back."""
    strengths, directions = np.linalg.eigh(inputs.T @ inputs / len(inputs))
    kept = strengths > 1e-10 * max(strengths.max(initial=0), 1)
    back = directions[:, kept] / np.sqrt(strengths[kept])
    return inputs @ back, back


def solve(
    own: Floats, shared: Floats, y: Floats, levels: Floats, shares: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Minimises the pinball losses at `levels`, weighted by `shares`.

    Each level has its own weights for the inputs in `own`, and all have the same for those in `shared`.
    """
    own, own_back = whitened(own)
    overlap = own.T @ shared / len(y)
    shared, shared_back = whitened(shared - own @ overlap)
    weights, common = np.tile(own.T @ y / len(y), (len(levels), 1)), shared.T @ y / len(y)
    error = y - weights @ own.T - shared @ common
    margin = np.abs(error).mean() + 1e-9
    # `over` and `under` are the two sides of each error, and `pull` and `room` their prices in the dual.
    over, under = np.maximum(error, 0) + margin, np.maximum(-error, 0) + margin
    pull, room = (np.tile((shares * side)[:, None], len(y)) for side in (1 - levels, levels))
    for _ in range(MOST_STEPS):
        gap = float((over * room + under * pull).sum())
        if gap < tolerance * margin * len(y):
            break
        newton, error = _Newton(own, shared, 1 / (over / room + under / pull)), over - under
        # Mehrotra's predictor aims at the optimum, and its corrector bends the step back towards the centre.
        aim_over, aim_under = np.zeros((2, 1, 1))
        for corrector in (False, True):
            d_weights, d_common, d_pull = newton.step(error + aim_under / pull - aim_over / room)
            d_over, d_under = (aim_over + over * d_pull) / room - over, (aim_under - under * d_pull) / pull - under
            dual, primal = _reach((pull, d_pull), (room, -d_pull)), _reach((over, d_over), (under, d_under))
            if not corrector:
                left = (over + primal * d_over) * (room - dual * d_pull) + (under + primal * d_under) * (
                    pull + dual * d_pull
                )
                centre = (left.sum() / gap) ** 3 * gap / (2 * len(y)) * (shares / shares.sum())[:, None]
                aim_over, aim_under = centre + d_over * d_pull, centre - d_under * d_pull
        weights, common = weights + primal * d_weights, common + primal * d_common
        over, under, pull, room = (
            over + primal * d_over,
            under + primal * d_under,
            pull + dual * d_pull,
            room - dual * d_pull,
        )
    common = shared_back @ common
    return (weights - overlap @ common) @ own_back.T, common


class _Newton:
    """The normal equations, in which the levels are tied together only through the shared weights."""

    def __init__(self, own: Floats, shared: Floats, importance: Floats) -> None:
        self._own, self._shared, self._importance = own, shared, importance
        both = np.hstack([own, shared])
        grams = np.array([(own.T * row) @ both for row in importance])
        size = own.shape[1]
        jitter = 1e-13 * np.trace(grams[:, :, :size], axis1=1, axis2=2)[:, None, None] * np.eye(size)
        self._inverses, self._ties = np.linalg.inv(grams[:, :, :size] + jitter), grams[:, :, size:]
        self._leaning = self._inverses @ self._ties
        self._schur = (shared.T * importance.sum(axis=0)) @ shared - np.einsum("lij,lik->jk", self._ties, self._leaning)

    def step(self, target: Floats) -> tuple[Floats, Floats, Floats]:
        weighted = self._importance * target
        alone = (self._inverses @ (weighted @ self._own)[:, :, None])[:, :, 0]
        push = weighted.sum(axis=0) @ self._shared - np.einsum("lij,li->j", self._ties, alone)
        common = np.linalg.lstsq(self._schur, push)[0] if len(push) else push
        weights = alone - self._leaning @ common
        return weights, common, self._importance * (target - weights @ self._own.T - self._shared @ common)


def _reach(*pairs: tuple[Floats, Floats]) -> float:
    """The longest step, up to 1, that keeps each value above zero."""
    return 0.9995 / max(0.9995, *(float((-change / value).max()) for value, change in pairs))
