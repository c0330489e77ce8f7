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
    """The categorical columns of `x`, which hold codes of labels."""
    time: Floats | None = None
    places: Mapping[str, range] = field(default_factory=dict)
    """The columns of `x` that each feature fills."""
    price: int | None = None
    """The column of `x` that holds the price, where price is a decision."""
    weights: Floats | None = None
    """Sample weights. Only LightGBM uses them."""

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Ints) -> "Sample":
        time = None if self.time is None else self.time[rows]
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, x=self.x[rows], y=self.y[rows], time=time, weights=weights)

    @property
    def time_places(self) -> list[int]:
        """The columns of `x` that hold the time itself, or its day."""
        if self.time is None:
            return []
        clocks = self.time, np.floor(self.time)
        return [place for place, values in enumerate(self.x.T) if any(np.array_equal(values, one) for one in clocks)]

    def labels_among(self, places: Ints) -> tuple[int, ...]:
        """The categorical columns of `x[:, places]`."""
        return tuple(np.flatnonzero(np.isin(places, self.labels)).tolist())

    def at_most(self, rows: int, work: Work) -> "Sample":
        return self if len(self) <= rows else self.take(some(np.arange(len(self)), rows, work))


def some(rows: Ints, most: int, work: Work) -> Ints:
    """A random subsample of at most `most` of `rows`, in their order."""
    if len(rows) <= most:
        return rows
    chosen = work.random().choice(len(rows), most, replace=False)
    return rows[np.sort(chosen)]
