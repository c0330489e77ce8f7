"""The cost of a quantile forecast."""

import numpy as np

from app.engine.arrays import Floats

JUDGED_LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.95])
"""The service levels at which models are compared."""


def pinball(quantiles: Floats, demand: Floats, levels: Floats = JUDGED_LEVELS) -> Floats:
    """The newsvendor's cost, as rows × levels, when underage is the level and overage is one minus it.

    >>> pinball(np.array([[8.0], [12.0]]), np.array([10.0, 10.0]), np.array([0.75])).tolist()
    [[1.5], [0.5]]
    """
    short = demand[:, None] - quantiles
    return np.asarray(np.maximum(levels * short, (levels - 1) * short))
