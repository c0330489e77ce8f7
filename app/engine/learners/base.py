"""The seam that every learner plugs into."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.curves import LEVELS, POSITIONS
from app.engine.options import Method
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


class Learner(Method):
    """A kind of learner, with its options."""

    def fit(self, sample: Sample, work: Work) -> Predictor:
        if not len(sample):
            return Constant(POSITIONS)
        sample = replace(sample, y=_winsorized(sample.y))
        if len(sample) < FEWEST_ROWS or not np.ptp(sample.y):
            return Featureless()._fit(sample, work)
        return self._fit(sample, work)

    @abstractmethod
    def _fit(self, sample: Sample, work: Work) -> Predictor:
        """Fits a sample that has features, and demand that varies."""


class Featureless(Learner):
    """The quantiles of past demand, whatever the features."""

    kind: str = "no_features"

    def _fit(self, sample: Sample, work: Work) -> Constant:
        return Constant(np.quantile(sample.y, LEVELS))


def _winsorized(demand: Floats) -> Floats:
    """Clips the two largest sales at three times the third largest. Calibration still sees them in full.

    A learner that had seen such an outlier would be nothing like the learner that scored it out of fold.

    >>> _winsorized(np.array([0.0, 4.0, 5.0, 6.0, 900.0])).tolist()
    [0.0, 4.0, 5.0, 6.0, 15.0]
    """
    sold = demand[demand > 0]
    return np.minimum(demand, 3 * np.partition(sold, -3)[-3]) if len(sold) >= 3 else demand
