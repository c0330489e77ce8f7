"""What a table model needs to set prices: bootstrap replicates of its learner, and the range of past prices."""

from dataclasses import dataclass

import numpy as np

from app.engine.learners.base import Constant, Predictor
from app.engine.parts import part
from app.engine.pricing.base import PriceLearner, PricePredictor
from app.engine.pricing.pooling import blocks_of
from app.engine.pricing.seen import PricesSeen
from app.engine.sample import Sample
from app.engine.work import Work
from app.errors import Invalid

MOST_ROWS = 2_000_000
"""Over all replicates. A long history gets fewer of them, and then draws of fewer rows."""
FEWEST_REPLICATES = 50
FEWEST_BLOCKS = 20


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
        """A paired bootstrap: rows are drawn whole, with their price, drivers and demand.

        With a time, whole blocks of periods are drawn, since the rows of a period share its surprises.
        """
        if isinstance(fitted, Constant):
            raise Invalid(
                "demand_never_varied", "Demand is the same on every row, so a price's effect cannot be learned."
            )
        count = min(learner.replicates, max(MOST_ROWS // len(sample), FEWEST_REPLICATES))
        share = min(MOST_ROWS / count / len(sample), 1)
        random = work.random()
        if sample.time is None:
            population, size = len(sample), min(len(sample), MOST_ROWS // count)
            draws = (random.integers(population, size=size) for _ in range(count))
        else:
            block = blocks_of(sample.time)
            rows = [np.flatnonzero(block == number) for number in range(block.max() + 1)]
            population, size = len(rows), min(max(round(share * len(rows)), FEWEST_BLOCKS), len(rows))
            chosen = random.integers(population, size=(count, size))
            draws = (np.concatenate([rows[number] for number in numbers]) for numbers in chosen)
        seen = PricesSeen.learn(sample, sample.x[:, sample.price])
        replicates = learner.replicate(fitted, sample, list(draws), work)
        return cls(feature, replicates, seen, narrowing=float(np.sqrt(size / population)))
