"""Encoded history, as learners and calibrations take it."""

from dataclasses import dataclass, replace

from app.engine.arrays import Floats, Ints


@dataclass(frozen=True)
class Sample:
    x: Floats
    """Rows × columns. NaN is a missing value."""
    y: Floats
    """Demand, never below zero."""
    labels: tuple[int, ...] = ()
    """The columns of `x` that hold codes of labels rather than amounts."""
    time: Floats | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Ints) -> "Sample":
        return replace(self, x=self.x[rows], y=self.y[rows], time=None if self.time is None else self.time[rows])
