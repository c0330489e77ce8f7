"""What a table model needs to set prices: bootstrap replicates of its learner, and the range of past prices."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Ints
from app.engine.learners.base import Constant, Predictor
from app.engine.parts import part
from app.engine.pricing.base import PriceLearner, PricePredictor
from app.engine.pricing.seen import PricesSeen
from app.engine.sample import Sample
from app.engine.work import Work
from app.errors import Invalid

MOST_ROWS = 2_000_000
"""Over all replicates. A long history gets fewer of them, and then draws of fewer rows."""
FEWEST_REPLICATES = 50


@part("pricing")
@dataclass(frozen=True)
class Pricing:
    feature: str
    replicates: PricePredictor
    seen: PricesSeen
    narrowing: float
    """√(m / n). Replicates on m of the history's n rows vary more than a fit on all, and this scales them back."""

    @classmethod
    def fit(cls, feature: str, learner: PriceLearner, fitted: Predictor, sample: Sample, work: Work) -> "Pricing":
        """A paired bootstrap: whole rows are drawn, with their price, drivers and demand. Assumes independent rows."""
        if isinstance(fitted, Constant):
            raise Invalid(
                "demand_never_varied", "Demand is the same on every row, so a price's effect cannot be learned."
            )
        count = min(learner.replicates, max(MOST_ROWS // len(sample), FEWEST_REPLICATES))
        size = min(len(sample), MOST_ROWS // count)
        draws: list[Ints] = list(work.random().integers(len(sample), size=(count, size)))
        seen = PricesSeen.learn(sample, sample.x[:, sample.price])
        replicates = learner.replicate(fitted, sample, draws, work)
        return cls(feature, replicates, seen, narrowing=float(np.sqrt(size / len(sample))))
