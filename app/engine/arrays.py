"""Names for the arrays that the engine passes around."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

SIGNIFICANT_DIGITS = 12
GOLDEN = (5**0.5 - 1) / 2
"""The fractions of its multiples fill the unit interval evenly: draws that need no seed."""


def tidy(values: Floats) -> Floats:
    """Values without the dust that arithmetic leaves in their last digits.

    >>> tidy(np.array([0.1 + 0.2, 0.0, 3 * 362.15])).tolist()
    [0.3, 0.0, 1086.45]
    """
    magnitude = np.floor(np.log10(np.maximum(np.abs(values), 1e-100)))
    scale = 10.0 ** np.maximum(SIGNIFICANT_DIGITS - 1 - magnitude, 0)
    return np.asarray(np.rint(values * scale) / scale + 0.0)  # Adding zero turns -0.0 into 0.0.


@cache
def mixed_order(count: int) -> Ints:
    """Always the same one."""
    return np.random.default_rng(0).permutation(count)


def bracket(values: Floats, nodes: Floats) -> tuple[Ints, Floats]:
    """The rising node that each value follows, and its share of the way to the next. It stops at the ends.

    >>> [one.tolist() for one in bracket(np.array([1.5, 9.0]), np.array([0.0, 1.0, 3.0]))]
    [[1, 1], [0.25, 1.0]]
    """
    place = np.interp(values, nodes, np.arange(len(nodes)))
    left = np.minimum(place.astype(np.int64), len(nodes) - 2)
    return left, place - left


@dataclass(frozen=True)
class ByRow:
    """A record whose fields are all arrays over the same rows, such records, or None."""

    def take(self, rows: Ints | slice | tuple[Any, ...]) -> Self:
        values = (getattr(self, name) for name in self.__dataclass_fields__)
        return type(self)(
            *(
                value if value is None else value.take(rows) if isinstance(value, ByRow) else value[rows]
                for value in values
            )
        )

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(one, name) for one in parts]) for name in cls.__dataclass_fields__))
