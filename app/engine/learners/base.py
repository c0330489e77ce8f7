"""The seam that every learner plugs into."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.engine.arrays import Floats
from app.engine.curves import LEVELS, POSITIONS
from app.engine.options import Options
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work

FEWEST_ROWS = 8


class Predictor(Protocol):
    def quantiles(self, x: Floats) -> Floats:
        """Raw quantiles of demand as rows × `LEVELS`. A row's answer does not depend on the other rows."""


@part("constant")
@dataclass(frozen=True)
class Constant:
    values: Floats

    def quantiles(self, x: Floats) -> Floats:
        return np.broadcast_to(self.values, (len(x), len(LEVELS)))


class Learner(Options):
    """A kind of learner, with its options."""

    def fit(self, sample: Sample, work: Work) -> Predictor:
        if not len(sample):
            return Constant(POSITIONS)
        if len(sample) < FEWEST_ROWS or not np.ptp(sample.y):
            return Constant(np.quantile(sample.y, LEVELS))
        return self._fit(sample, work)

    @abstractmethod
    def _fit(self, sample: Sample, work: Work) -> Predictor:
        """Fits a sample that has features, and demand that varies."""
