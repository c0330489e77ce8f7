"""Running and grouped sums over items × periods."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse
from scipy.signal import lfilter

from app.engine.arrays import Flags, Floats, Ints
from app.engine.work import in_parts

MANY_ROWS = 1000
"""From here on it is quicker to step through the periods, with each period's column in one piece of memory."""
BLOCK_CELLS = 700_000


def by_period(shape: tuple[int, int, int]) -> Floats:
    """So many items × periods arrays of zeros, in single precision and laid out for stepping through the periods."""
    arrays, items, periods = shape
    zeros: NDArray[Any] = np.zeros((arrays, periods, items), np.float32)
    return zeros.transpose(0, 2, 1)


def in_blocks(fill: Callable[[slice], None], values: Floats) -> None:
    """Calls `fill` for some of the items at a time, which keeps its own arrays small."""
    in_parts(fill, len(values), BLOCK_CELLS // values.shape[1] + 1)


def ewma(values: Floats | Flags, weights: Floats | Flags, half_life: float, first: int = 0) -> Floats:
    """At each period from `first`, the faded sum of the values so far over that of the weights; 0 if there are none."""
    fade = 0.5 ** (1 / half_life)
    if len(values) < MANY_ROWS or values.ndim > 2:
        top, bottom = (lfilter([1], [1, -fade], sums.astype(float), axis=1)[:, first:] for sums in (values, weights))
        return np.asarray(top / (bottom + 1e-200), dtype=np.float32)
    [means] = by_period((1, len(values), values.shape[1] - first))
    faded = (fade ** np.arange(first)[::-1]).astype(np.float32)
    top, bottom = (np.einsum("ij,j->i", sums[:, :first], faded).astype(float) for sums in (values, weights))
    for column, (value, weight) in enumerate(zip(values.T[first:], weights.T[first:], strict=True)):
        top *= fade
        top += value
        bottom *= fade
        bottom += weight
        np.divide(top, bottom + 1e-200, out=means[:, column], casting="same_kind")
    return np.asarray(means)


def running(operation: np.ufunc, values: NDArray[Any], dtype: DTypeLike | None = None) -> NDArray[Any]:
    """`operation` accumulated along each row.

    >>> running(np.add, np.array([[True, False, True]]), int).tolist()
    [[1, 1, 2]]
    """
    if len(values) < MANY_ROWS:
        return operation.accumulate(values, axis=1, dtype=dtype or values.dtype)
    totals = values.astype(dtype or values.dtype, order="F")
    for before, now in pairwise(totals.T):
        operation(before, now, out=now)
    return totals


def window_sums(values: Floats | Flags, width: int, later: int = 0) -> Floats:
    """At each period, the sum of the `width` periods that end `later` periods after it, as far as there are any.

    >>> window_sums(np.array([[1.0, 2.0, 4.0]]), width=2).tolist()
    [[1.0, 3.0, 6.0]]
    """
    sums = np.pad(running(np.add, values, float), ((0, 0), (1, 0))).T
    ends = np.arange(values.shape[1]) + later + 1
    return np.asarray((sums[np.minimum(ends, len(ends))] - sums[np.maximum(ends - width, 0)]).T)


def sum_by(group: Ints, values: Floats) -> Floats:
    """The items' rows added up by group."""
    members = sparse.csr_array((np.ones(len(group), dtype=values.dtype), (group, np.arange(len(group)))))
    return np.asfortranarray(members @ values)
