"""Running and grouped sums over items × periods."""

import numpy as np
from scipy import sparse
from scipy.signal import lfilter

from app.engine.arrays import Flags, Floats, Ints


def faded_mean(values: Floats | Flags, weights: Floats | Flags, half_life: float) -> Floats:
    """At each period, the faded sum of the values so far over that of the weights; 0 while there are none."""
    fading = [1, -(0.5 ** (1 / half_life))]
    top, bottom = (lfilter([1], fading, sums.astype(float), axis=1) for sums in (values, weights))
    return np.asarray(top / (bottom + 1e-200), dtype=np.float32)


def window_sums(values: Floats | Flags, width: int, later: int = 0) -> Floats:
    """At each period, the sum of the `width` periods that end `later` periods after it, as far as there are any.

    >>> window_sums(np.array([[1.0, 2.0, 4.0]]), width=2).tolist()
    [[1.0, 3.0, 6.0]]
    """
    sums = np.pad(np.cumsum(values, axis=1, dtype=float), ((0, 0), (1, 0)))
    ends = np.arange(values.shape[1]) + later + 1
    return np.asarray(sums[:, np.minimum(ends, len(ends))] - sums[:, np.maximum(ends - width, 0)])


def sum_by(group: Ints, values: Floats) -> Floats:
    """The items' rows added up by group."""
    members = sparse.csr_array((np.ones(len(group), dtype=values.dtype), (group, np.arange(len(group)))))
    return np.asarray(members @ values)
