"""The steps in which a replenishment counts time: the model's periods, or the days within them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Ints


@dataclass(frozen=True)
class Timeline:
    """Step 0 is the first of period 1. Lead times and receipts count from the start of step `today`."""

    starts: Ints
    """The first step of each period of the horizon, and of the period after it."""
    period_length: float
    """The mean number of steps in a period."""
    year: float
    """The steps in a year."""
    today: int = 0
    first_weekday: int = 0
    """That of step 0, where steps are days. Monday is 0."""

    @classmethod
    def by_period(cls, horizon: int, year: float = 52.0) -> Self:
        return cls(np.arange(horizon + 1), 1.0, year)

    def in_periods(self) -> Self:
        return self.by_period(self.horizon, self.year / self.period_length)

    @property
    def horizon(self) -> int:
        return len(self.starts) - 1

    @property
    def steps_left(self) -> int:
        """From today to the end of the horizon."""
        return int(self.starts[-1]) - self.today

    def starts_of(self, periods: int) -> Ints:
        """`starts` for so many periods, which may go beyond the horizon."""
        beyond = np.ceil(np.arange(1, periods - self.horizon + 1) * self.period_length).astype(np.int64)
        return np.append(self.starts, self.starts[-1] + beyond)[: periods + 1]

    def at_starts(self, by_step: NDArray[Any]) -> NDArray[Any]:
        """The columns of the steps on which a period starts."""
        starts = self.starts_of(int(by_step.shape[1] / self.period_length) + 2)
        return by_step[:, starts[starts < by_step.shape[1]]]

    def periods_for(self, steps: Ints) -> Ints:
        """How many periods, from period 1, it takes to cover so many steps from today.

        >>> Timeline(np.array([0, 7, 14]), 7, 365.25, today=2).periods_for(np.array([5, 6, 13])).tolist()
        [1, 2, 3]
        """
        enough = int((steps.max() + self.today) / self.period_length) + 2
        return np.searchsorted(self.starts_of(enough), steps + self.today)

    def checkpoints(self, review_period: Ints) -> Ints:
        """How many times stock is counted in a review period, to charge its costs: about once a period."""
        return np.maximum(np.rint(review_period / self.period_length), 1).astype(np.int64)
