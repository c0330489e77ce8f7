"""Encoded history, as learners and calibrations take it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.work import Work


@dataclass(frozen=True)
class Sample:
    x: Floats
    """Rows × columns. NaN is a missing value."""
    y: Floats
    """Demand, never below zero."""
    labels: tuple[int, ...] = ()
    """The columns of `x` that hold codes of labels rather than amounts."""
    time: Floats | None = None
    places: Mapping[str, range] = field(default_factory=dict)
    """The columns of `x` that each feature fills."""
    price: int | None = None
    """The column of `x` that is a decision."""
    weights: Floats | None = None
    """How much each row counts. Only LightGBM heeds them."""

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Ints) -> "Sample":
        time, weights = (None if values is None else values[rows] for values in (self.time, self.weights))
        return replace(self, x=self.x[rows], y=self.y[rows], time=time, weights=weights)

    def at_most(self, rows: int, work: Work) -> "Sample":
        return self if len(self) <= rows else self.take(some(np.arange(len(self)), rows, work))


def some(rows: Ints, most: int, work: Work) -> Ints:
    """A random choice of at most so many of `rows`, in their order."""
    return rows if len(rows) <= most else rows[np.sort(work.random().choice(len(rows), most, replace=False))]
