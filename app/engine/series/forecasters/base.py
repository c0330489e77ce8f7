"""The seam that every series forecaster plugs into."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats
from app.engine.parts import part
from app.engine.series.features.builder import FeatureBuilder, Features
from app.engine.work import Work


@part("moments", stored_as={"idle": "asleep"})
@dataclass(frozen=True)
class Moments(ByRow):
    """An uncalibrated forecast: the mean and the variance of demand, as rows × periods ahead."""

    mean: Floats
    variance: Floats
    idle: Flags
    """For each row, whether the item has gone without a sale for far longer than is usual for it."""

    def __len__(self) -> int:
        return len(self.mean)

    @classmethod
    def stack(cls, parts: list["Moments"]) -> "Moments":
        return cls(*(np.concatenate([getattr(one, field.name) for one in parts]) for field in fields(cls)))

    def total(self, span: range) -> tuple[Floats, Floats]:
        """The mean of the total over a span, and its deviation if periods were independent."""
        periods = slice(span.start, span.stop)
        mean = self.mean[:, periods].sum(axis=1, dtype=float)
        variance = self.variance[:, periods].sum(axis=1, dtype=float)
        return mean, np.sqrt(variance)


class Forecaster(Protocol):
    """To be stored, it must also be a `@part`."""

    def forecast(self, features: Features, horizon: int) -> Moments:
        """`features` run through all steps for one item and origin after another. No row may depend on another."""

    def gains(self) -> list[float]:
        """How much each column of `Features.x` matters, on any scale. Empty if that is not known."""


Fit = Callable[[FeatureBuilder, int, Work], Forecaster]
"""Fits a forecaster to the first so many periods of the builder's panel."""
