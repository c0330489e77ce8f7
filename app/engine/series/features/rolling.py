"""Exponential smoothing, and running and grouped sums, over arrays of items × periods."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray
from scipy import sparse
from scipy.signal import lfilter

from app.engine.arrays import Flags, Floats, Ints
from app.engine.work import in_parts

MANY_ROWS = 1000
"""From here on it is quicker to step through the periods, with each period's column in one piece of memory."""
BLOCK_CELLS = 700_000
BAND = 32


def period_major_zeros(shape: tuple[int, int, int]) -> Floats:
    """So many arrays of items × periods, in single precision and laid out for stepping through the periods."""
    arrays, items, periods = shape
    zeros: NDArray[Any] = np.zeros((arrays, periods, items), np.float32)
    return zeros.transpose(0, 2, 1)


def in_item_blocks(fill: Callable[[slice], None], values: Floats) -> None:
    """Calls `fill` for some of the items at a time, which keeps its own arrays small."""
    in_parts(fill, len(values), BLOCK_CELLS // values.shape[1] + 1)


def ewma(values: Floats | Flags, weights: Floats | Flags, half_life: float, first: int = 0) -> Floats:
    """Exponential smoothing as a ratio of discounted sums, at each period t from `first` on.

        Σ λ^(t − s) · values[s] / Σ λ^(t − s) · weights[s],  over s ≤ t, with λ = 0.5^(1 / half_life)

    With weights of 1 it is the exponentially weighted mean. A period whose value and weight are both 0 is skipped,
    and the result is 0 until there is any weight.

    >>> ewma(np.array([[6.0, 0.0, 0.0]]), np.array([[1, 0, 1]]), half_life=1).astype(float).round(1).tolist()
    [[6.0, 6.0, 1.2]]
    """
    discount = 0.5 ** (1 / half_life)
    are_few = len(values) < MANY_ROWS or values.ndim > 2
    discounts = (discount ** np.arange(first)[::-1]).astype(float if are_few else np.float32)
    value_sum, weight_sum = (
        np.einsum("ij...,j->i...", one[:, :first], discounts).astype(float) for one in (values, weights)
    )
    if are_few:
        value_sums, weight_sums = (
            lfilter([1], [1, -discount], one[:, first:].astype(float), axis=1, zi=discount * before[:, None])[0]
            for one, before in ((values, value_sum), (weights, weight_sum))
        )
        return np.asarray(value_sums / (weight_sums + 1e-200), dtype=np.float32)

    [means] = period_major_zeros((1, len(values), values.shape[1] - first))
    for column, (value, weight) in enumerate(zip(values.T[first:], weights.T[first:], strict=True)):
        value_sum *= discount
        value_sum += value
        weight_sum *= discount
        weight_sum += weight
        np.divide(value_sum, weight_sum + 1e-200, out=means[:, column], casting="same_kind")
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
    periods = values.shape[1]
    cumulative = np.pad(running(np.add, values, float), ((0, 0), (1, 0))).T
    ends = np.arange(periods) + later + 1
    return np.asarray((cumulative[np.minimum(ends, periods)] - cumulative[np.maximum(ends - width, 0)]).T)


def triangular_sums(values: Floats, reach: int) -> Floats:
    """With the periods up to `reach` before and after, at weights that fall in a straight line.

    >>> triangular_sums(np.array([[0.0, 4.0, 0.0, 0.0]]), reach=1).tolist()
    [[2.0, 4.0, 2.0, 0.0]]
    """
    if not reach:
        return values
    distance = np.abs(np.arange(-reach, BAND + reach)[:, None] - np.arange(BAND))
    weights = np.maximum(1 - distance / (reach + 1), 0).astype(values.dtype)
    # Whole bands at fixed places give a period the same last digits however many periods follow it.
    padded = np.pad(values.T, ((reach, reach + -values.shape[1] % BAND), (0, 0)))
    sums = np.empty((len(padded) - 2 * reach, len(values)), dtype=values.dtype)
    for start in range(0, len(sums), BAND):
        np.matmul(weights.T, padded[start : start + len(weights)], out=sums[start : start + BAND])
    return sums[: values.shape[1]].T


def sum_by(group: Ints, values: Floats) -> Floats:
    """The items' rows added up by group.

    >>> sum_by(np.array([0, 1, 0]), np.array([[1.0], [2.0], [4.0]])).tolist()
    [[5.0], [2.0]]
    """
    members = sparse.csr_array((np.ones(len(group), dtype=values.dtype), (group, np.arange(len(group)))))
    return np.asfortranarray(members @ values)


def at_cells(arrays: Iterable[Floats], row: Ints, column: Ints) -> list[Floats]:
    """`array[row, column]` for several arrays with as many rows. It is quickest on those laid out by period."""
    arrays = list(arrays)
    index = column * len(arrays[0]) + row
    return [array.T.reshape(-1).take(index) if array.flags.f_contiguous else array[row, column] for array in arrays]


def values_before(values: Floats, item: Ints, period: Ints, count: int) -> Floats:
    """The `count` values before each cell, the latest first, with NaN outside the array."""
    items, row = np.unique(item, return_inverse=True)
    padded = np.full((len(items), values.shape[1] + 2 * count), np.nan, dtype=np.result_type(values, np.float32))
    padded[:, count:-count] = values[items]
    windows = sliding_window_view(padded, count, axis=1)
    return np.asarray(windows[row, np.clip(period, 0, windows.shape[1] - 1)][:, ::-1])
