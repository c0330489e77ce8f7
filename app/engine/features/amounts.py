"""Target encoding, for trees that take neither categorical columns nor missing values."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.parts import part
from app.engine.sample import Sample

PRIOR_ROWS = 10
BELOW_ALL = -1e18


@part("amounts")
@dataclass(frozen=True)
class Amounts:
    """A label becomes its mean demand over the overall mean, shrunk towards 1 by `PRIOR_ROWS` rows.

    A missing number becomes lower than any other.
    """

    labels: tuple[int, ...]
    effects: tuple[Floats, ...]
    """For each column of labels, by code. The last stands for labels not seen."""

    @classmethod
    def learn(cls, sample: Sample) -> "Amounts":
        effects = []
        for codes in sample.x[:, list(sample.labels)].T:
            seen = ~np.isnan(codes)
            known = codes[seen].astype(int)
            totals = np.bincount(known, sample.y[seen] / sample.y.mean())
            effects.append(np.append((totals + PRIOR_ROWS) / (np.bincount(known) + PRIOR_ROWS), 1.0))
        return cls(sample.labels, tuple(effects))

    def of(self, x: Floats) -> Floats:
        amounts = np.nan_to_num(x, nan=BELOW_ALL)
        for place, effects in zip(self.labels, self.effects, strict=True):
            amounts[:, place] = effects[np.fmin(x[:, place], len(effects) - 1).astype(int)]
        return amounts
