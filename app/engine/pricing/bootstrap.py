"""What a table model needs to set prices: bootstrap replicates of its learner, and the range of past prices."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.learners.base import Constant, Predictor
from app.engine.parts import part
from app.engine.pricing.base import PriceLearner, PricePredictor
from app.engine.pricing.seen import PricesSeen
from app.engine.sample import Sample
from app.engine.splits import blocks_of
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
        if isinstance(fitted, Constant):
            raise Invalid(
                "demand_never_varied", "Demand is the same on every row, so a price's effect cannot be learned."
            )
        draws, share = ([], 1.0) if learner.has_posterior else _draws(sample, learner.replicates, work)
        seen = PricesSeen.learn(sample, sample.x[:, sample.price])
        return cls(feature, learner.replicate(fitted, sample, draws, work), seen, narrowing=float(np.sqrt(share)))

    def past_prices(self, x: Floats) -> Floats:
        """Rows × the item's lowest, usual and highest."""
        lowest, highest = self.seen.of(x)
        usual = self.replicates.usual_price(x)
        return np.column_stack([lowest, np.sqrt(lowest * highest) if usual is None else usual, highest])


def _draws(sample: Sample, replicates: int, work: Work) -> tuple[list[Ints], float]:
    """The rows of each draw of a paired bootstrap, and its size as a share of the history.

    With a time, whole blocks of periods are drawn, since the rows of a period share its surprises.
    """
    count = min(replicates, max(MOST_ROWS // len(sample), FEWEST_REPLICATES))
    size = min(len(sample), MOST_ROWS // count)
    if sample.time is None:
        return list(work.random().integers(len(sample), size=(count, size))), size / len(sample)
    block = blocks_of(sample.time)
    rows = [np.flatnonzero(block == number) for number in range(block.max() + 1)]
    blocks = min(max(round(len(rows) * size / len(sample)), FEWEST_BLOCKS), len(rows))
    chosen = work.random().integers(len(rows), size=(count, blocks))
    return [np.concatenate([rows[number] for number in numbers]) for numbers in chosen], blocks / len(rows)
