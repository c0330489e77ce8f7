"""Joins the results of decisions that are made a block of items at a time.

A record is a dataclass in which every field is an array with a value for each item, or another record.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from app.engine.arrays import Ints
from app.engine.work import in_parts

R = TypeVar("R")


def arrays_of(record: Any) -> list[Any]:
    """In the order of the fields, depth first."""
    arrays = []
    for value in _values(record):
        if isinstance(value, np.ndarray):
            arrays.append(value)
        else:
            arrays += arrays_of(value)
    return arrays


def with_arrays(record: R, arrays: Iterator[Any]) -> R:
    """A record of the same shape that holds other arrays, given in the order of `arrays_of`."""
    values = [
        next(arrays) if isinstance(value, np.ndarray) else with_arrays(value, arrays) for value in _values(record)
    ]
    return type(record)(*values)


def _values(record: Any) -> list[Any]:
    return [getattr(record, name) for name in record.__dataclass_fields__]


def taken(record: R, rows: Ints) -> R:
    return with_arrays(record, (array[rows] for array in arrays_of(record)))


def replaced(record: R, rows: Ints, part: R) -> R:
    """A copy of `record` that has the items of `part` at `rows`."""
    arrays = [array.copy() for array in arrays_of(record)]
    for array, new in zip(arrays, arrays_of(part), strict=True):
        array[rows] = new
    return with_arrays(record, iter(arrays))


def concatenated(blocks: Sequence[R]) -> R:
    """One record with the items of all blocks, one block after another."""
    if len(blocks) == 1:
        return blocks[0]
    by_field = zip(*map(arrays_of, blocks), strict=True)
    return with_arrays(blocks[0], (np.concatenate(arrays) for arrays in by_field))


def scattered(blocks: Sequence[R], rows: Sequence[Ints]) -> R:
    """The same for blocks whose items are interleaved. `rows` tells where each block's items belong."""
    return taken(concatenated(blocks), np.argsort(np.concatenate(rows)))


def in_blocks(decide: Callable[[slice], R], items: int, block_size: int) -> R:
    """Decides for so many items at a time, side by side."""
    return concatenated(in_parts(decide, items, block_size))
