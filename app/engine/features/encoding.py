"""Turns columns into a matrix, the same way in training and in serving."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.calendar import DATE_PARTS, DATETIME_PARTS, calendar
from app.engine.features.columns import Column, Columns, Kind
from app.engine.parts import part
from app.errors import Notice

WIDTHS: dict[Kind, int] = {"number": 1, "label": 1, "date": len(DATE_PARTS), "datetime": len(DATETIME_PARTS)}


@part("feature")
@dataclass(frozen=True)
class Feature:
    name: str
    kind: Kind
    labels: tuple[str, ...] = ()
    """The labels seen, commonest first. A label's code is its place here."""
    lowest: float = 0
    highest: float = 0
    usual: float | None = None
    """Imputed for a missing value where the history had none to learn from: the median, or the latest date."""

    @classmethod
    def learn(cls, name: str, column: Column) -> "Feature":
        seen = column.values[~column.missing]
        if column.kind == "label":
            return cls(name, "label", labels=tuple(label for label, _ in Counter(seen).most_common()))
        if not len(seen):
            return cls(name, column.kind)
        usual = np.quantile(seen, 0.5 if column.kind == "number" else 1, method="lower")
        complete = len(seen) == len(column.values)
        return cls(name, column.kind, (), float(seen.min()), float(seen.max()), float(usual) if complete else None)

    @cached_property
    def _codes(self) -> dict[str, float]:
        return {label: float(code) for code, label in enumerate(self.labels)}

    def encode(self, column: Column) -> Floats:
        if self.kind == "label":
            return np.array([self._codes.get(label, np.nan) for label in column.values], dtype=float)[:, None]
        values = column.values
        if self.usual is not None and not column.bounds:
            values = np.where(column.missing, self.usual, values)
        return values[:, None] if self.kind == "number" else calendar(values)[:, : WIDTHS[self.kind]]

    def surprises(self, column: Column) -> Iterator[tuple[int, Notice]]:
        """The rows whose value is unlike anything in the history."""
        if self.kind == "label":
            for row, label in enumerate(column.values):
                if label is not None and label not in self._codes:
                    detail = f"The history has no {self.name!r} of {label!r}, so this answer pools other labels."
                    yield row, Notice(code="unseen_label", detail=detail)
        elif self.kind == "number":
            if column.bounds and self.lowest <= column.bounds[0] and column.bounds[1] <= self.highest:
                return
            margin = (self.highest - self.lowest) / 2
            for row in (abs(column.values - (self.lowest + margin)) > 2 * margin).nonzero()[0].tolist():
                detail = (
                    f"{self.name!r} is {column.values[row]:g}, far outside the {self.lowest:g} to "
                    f"{self.highest:g} of the history. Check its unit: the promise may not hold here."
                )
                yield row, Notice(code="outside_history", detail=detail)


@part("encoder")
@dataclass(frozen=True)
class Encoder:
    features: tuple[Feature, ...]

    @classmethod
    def learn(cls, columns: Columns) -> "Encoder":
        return cls(tuple(Feature.learn(name, column) for name, column in columns.items()))

    @cached_property
    def places(self) -> dict[str, range]:
        """The columns of the matrix that each feature fills."""
        ends = accumulate(WIDTHS[feature.kind] for feature in self.features)
        return {f.name: range(end - WIDTHS[f.kind], end) for f, end in zip(self.features, ends, strict=True)}

    @property
    def label_places(self) -> tuple[int, ...]:
        return tuple(self.places[feature.name][0] for feature in self.features if feature.kind == "label")

    def encode(self, columns: Columns, rows: int) -> Floats:
        return np.concatenate([np.empty((rows, 0)), *(f.encode(columns[f.name]) for f in self.features)], axis=1)
