"""The pinball loss of a quantile forecast."""

import numpy as np

from app.engine.arrays import Floats

JUDGED_LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.95])
"""The service levels at which models are compared."""


def pinball(quantiles: Floats, demand: Floats, levels: Floats = JUDGED_LEVELS) -> Floats:
    """τ(y − q)⁺ + (1 − τ)(q − y)⁺, as rows × levels: the newsvendor's cost with underage τ and overage 1 − τ.

    >>> pinball(np.array([[8.0], [12.0]]), np.array([10.0, 10.0]), np.array([0.75])).tolist()
    [[1.5], [0.5]]
    """
    residuals = demand[:, None] - quantiles
    return np.asarray(np.maximum(levels * residuals, (levels - 1) * residuals))
