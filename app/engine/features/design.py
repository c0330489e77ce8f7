"""Encoded rows as the inputs of a regression or a network, which take neither codes nor gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from app.engine.arrays import Floats, Ints, bracket
from app.engine.parts import part
from app.engine.sample import Sample

MOST_LABELS = 1000
"""Shared among the features. Rarer labels count as unseen."""
MOST_STEPS = 128
"""A column of up to so many whole numbers, such as hours or weeks, gets a knot at each."""
KNOTS = 9


@part("label_inputs")
@dataclass(frozen=True)
class LabelInputs:
    """An input for each common label, and one for all others."""

    count: int

    @property
    def width(self) -> int:
        return self.count + 1

    def entries(self, codes: Floats) -> tuple[list[Ints], list[Floats]]:
        return [np.fmin(codes, self.count).astype(np.int64)], [np.ones(len(codes))]


@part("number_inputs")
@dataclass(frozen=True)
class NumberInputs:
    """The standardised value, a flag for its absence, and its nearness to the knots on either side."""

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
        # A line goes on for half the range beyond what was seen, and then stays level.
        margin = np.ptp(seen) / 2
        knots = knots if curved and len(knots) > 2 else np.empty(0)
        return cls(seen.mean(), seen.std(), seen.min() - margin, seen.max() + margin, knots)

    @property
    def width(self) -> int:
        return 2 + len(self.knots)

    def entries(self, values: Floats) -> tuple[list[Ints], list[Floats]]:
        absent = np.isnan(values)
        values = np.where(absent, self.centre, values).clip(self.lowest, self.highest)
        places, amounts = [absent.astype(np.int64)], [(values - self.centre) / self.deviation + absent]
        if len(self.knots):
            left, share = bracket(values, self.knots)
            places += [2 + left, 3 + left]
            amounts += [1 - share, share]
        return places, amounts


@part("design")
@dataclass(frozen=True)
class Design:
    columns: tuple[LabelInputs | NumberInputs, ...]

    @classmethod
    def learn(cls, sample: Sample, *, curved: bool, most_labels: int = MOST_LABELS) -> "Design":
        """With `curved`, each number's effect may bend at its knots."""
        most = most_labels // max(len(sample.labels), 1)
        return cls(
            tuple(
                LabelInputs(min(int(np.nan_to_num(values).max()) + 1, most))
                if place in sample.labels
                else NumberInputs.learn(values, curved)
                for place, values in enumerate(sample.x.T)
            )
        )

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *np.cumsum([column.width for column in self.columns]).tolist()]

    @property
    def sources(self) -> Ints:
        """The column behind each input."""
        return np.arange(len(self.columns)).repeat([column.width for column in self.columns])

    def matrix(self, x: Floats, *, constant: bool = False) -> sparse.csr_array:
        """With `constant`, an input of ones comes first."""
        places, amounts = [np.zeros(len(x), dtype=np.int64)] * constant, [np.ones(len(x))] * constant
        for start, column, values in zip(self._starts, self.columns, x.T, strict=False):
            own_places, own_amounts = column.entries(values)
            places += [constant + start + place for place in own_places]
            amounts += own_amounts
        entries = np.array(amounts).T.ravel(), np.array(places).T.ravel(), np.arange(len(x) + 1) * len(places)
        return sparse.csr_array(entries, shape=(len(x), constant + self._starts[-1]))
