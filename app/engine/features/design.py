"""The design matrix of a regression or a network, which take neither categorical codes nor missing values."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from app.engine.arrays import Floats, Ints
from app.engine.parts import part
from app.engine.sample import Sample

MOST_LABELS = 1000
"""Shared among the features. Rarer labels count as unseen."""
MOST_STEPS = 128
"""A column of up to so many whole numbers, such as hours or weeks, gets a knot at each."""
KNOTS = 9
DENSE_SPEED = 6
"""A dense matrix product is about so many times as fast for each entry, and lets other threads run."""
MOST_DENSE_CELLS = 20_000_000


@part("label_inputs")
@dataclass(frozen=True)
class LabelInputs:
    """One-hot encoding: an input for each common label, and one for all others."""

    count: int

    @property
    def width(self) -> int:
        return self.count + 1


@part("number_inputs")
@dataclass(frozen=True)
class NumberInputs:
    """The standardised value, an indicator that it is missing, and a linear spline basis with a hat at each knot."""

    centre: float
    deviation: float
    lowest: float
    highest: float
    knots: Floats

    @classmethod
    def learn(cls, values: Floats, curved: bool) -> "NumberInputs":
        seen = values[~np.isnan(values)]
        if not len(seen) or not np.ptp(seen) or not seen.std():
            return cls(0.0, 1.0, 0.0, 0.0, np.empty(0))
        knots = np.unique(seen)
        if len(knots) > KNOTS and (len(knots) > min(MOST_STEPS, len(seen) / 10) or (knots % 1).any()):
            knots = np.unique(np.quantile(seen, np.linspace(0, 1, KNOTS)))
        # Values are clipped at half the range beyond what was seen, which bounds extrapolation.
        margin = np.ptp(seen) / 2
        knots = knots if curved and len(knots) > 2 else np.empty(0)
        return cls(seen.mean(), seen.std(), seen.min() - margin, seen.max() + margin, knots)

    @property
    def width(self) -> int:
        return 2 + len(self.knots)


@part("design")
@dataclass(frozen=True)
class Design:
    columns: tuple[LabelInputs | NumberInputs, ...]

    @classmethod
    def learn(
        cls, sample: Sample, *, curved: bool, straight: Collection[int] = (), most_labels: int = MOST_LABELS
    ) -> "Design":
        """With `curved`, each number's effect is a linear spline, except in the `straight` columns."""
        most = most_labels // max(len(sample.labels), 1)
        return cls(
            tuple(
                LabelInputs(min(int(np.nan_to_num(values).max()) + 1, most))
                if place in sample.labels
                else NumberInputs.learn(values, curved and place not in straight)
                for place, values in enumerate(sample.x.T)
            )
        )

    @property
    def sources(self) -> Ints:
        """The column behind each input."""
        return np.arange(len(self.columns)).repeat([column.width for column in self.columns])

    def matrix(self, x: Floats, *, constant: bool = False) -> sparse.csr_array:
        """With `constant`, an input of ones comes first."""
        places, amounts = self._entries(x)
        if constant:
            places = np.pad(places + 1, ((1, 0), (0, 0)))
            amounts = np.pad(amounts, ((1, 0), (0, 0)), constant_values=1)
        entries = amounts.T.ravel(), places.T.ravel(), np.arange(len(x) + 1) * len(places)
        return sparse.csr_array(entries, shape=(len(x), constant + self._plan.width))

    def fastest_matrix(self, x: Floats, dtype: DTypeLike = float) -> sparse.csr_array | Floats:
        """Dense where that is the faster to multiply, and fits in memory."""
        plan = self._plan
        is_faster = plan.width <= DENSE_SPEED * plan.entries or len(x) == 1
        if not is_faster or plan.width * len(x) > MOST_DENSE_CELLS:
            return self.matrix(x).astype(dtype, copy=False)
        places, amounts = self._entries(x)
        dense = np.zeros((len(x), plan.width), dtype)
        dense[np.arange(len(x)), places] = amounts
        return dense

    def _entries(self, x: Floats) -> tuple[NDArray[np.int32], Floats]:
        """The input and the value of each stored entry, as entries × rows.

        It is vectorised over columns, or one row would be slow.
        """
        plan = self._plan
        values = x.T
        places = np.zeros((plan.entries, len(x)), dtype=np.int32)
        amounts = np.ones((plan.entries, len(x)))
        if len(plan.labels):
            places[plan.slots[plan.labels]] = np.fmin(values[plan.labels], plan.counts)
        centre, deviation, lowest, highest = plan.scales
        values = values[plan.numbers]
        missing = np.isnan(values)
        values = np.minimum(np.maximum(np.where(missing, centre, values), lowest), highest)
        # One entry holds either the standardised value or, in the next column, the indicator's 1.
        places[plan.slots[plan.numbers]] = missing
        amounts[plan.slots[plan.numbers]] = (values - centre) / deviation + missing
        if plan.knots:
            along = np.array([np.interp(values[row], knots, steps) for row, knots, steps in plan.knots])
            left = np.minimum(along.astype(np.int32), plan.last_knots)
            places[plan.bends], places[plan.bends + 1] = 2 + left, 3 + left
            amounts[plan.bends], amounts[plan.bends + 1] = 1 - (along - left), along - left
        return places + plan.starts, amounts

    @cached_property
    def _plan(self) -> "_Plan":
        return _Plan(self.columns)


class _Plan:
    """Where each column's entries go in a row of the matrix: one for a label or linear term, three for a spline."""

    def __init__(self, columns: tuple[LabelInputs | NumberInputs, ...]) -> None:
        labels = {place: one for place, one in enumerate(columns) if isinstance(one, LabelInputs)}
        numbers = {place: one for place, one in enumerate(columns) if isinstance(one, NumberInputs)}
        widths = np.array([one.width for one in columns], dtype=np.int32)
        sizes = np.array(
            [3 if place in numbers and one.width > 2 else 1 for place, one in enumerate(columns)], dtype=int
        )
        self.width = int(widths.sum())
        self.entries = int(sizes.sum())
        self.slots = np.cumsum(sizes) - sizes
        self.starts = (np.cumsum(widths, dtype=np.int32) - widths).repeat(sizes)[:, None]
        self.labels = np.array(list(labels), dtype=int)
        self.numbers = np.array(list(numbers), dtype=int)
        self.counts = np.array([[one.count] for one in labels.values()])
        scales = [(one.centre, one.deviation, one.lowest, one.highest) for one in numbers.values()]
        self.scales = np.reshape(scales, (-1, 4)).T[:, :, None]
        curved = [(row, one.knots) for row, one in enumerate(numbers.values()) if len(one.knots)]
        self.knots = [(row, knots, np.arange(len(knots), dtype=float)) for row, knots in curved]
        self.last_knots = np.array([[len(knots) - 2] for _, knots in curved])
        self.bends = self.slots[sizes == 3] + 1
