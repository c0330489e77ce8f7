"""A trained model of demand from a table of features."""

from dataclasses import dataclass, replace
from typing import cast

from app.engine.arrays import Floats
from app.engine.calibration.neighbours import Correction
from app.engine.calibration.scores import Scores
from app.engine.decisions.price import Surface
from app.engine.demand import Demand
from app.engine.features.columns import Columns
from app.engine.features.encoding import Encoder
from app.engine.learners.base import Predictor
from app.engine.parts import part
from app.engine.pricing.base import PricePredictor
from app.engine.pricing.bootstrap import Pricing
from app.engine.risk.record import Record
from app.engine.splits import Guarantee


@part("promise")
@dataclass(frozen=True)
class Promise:
    """What stands behind a model's answers."""

    kind: str
    size: int
    guarantee: Guarantee
    segmented: bool = False


@part("table_model")
@dataclass(frozen=True)
class TableModel:
    encoder: Encoder
    predictor: Predictor
    correction: Correction | None
    scores: Scores
    gap: Floats
    record: Record
    promise: Promise
    required_features: tuple[str, ...] = ()
    """Those without which there is no answer."""
    pricing: Pricing | None = None
    unused_columns: tuple[str, ...] = ()
    """The other columns of the history. A request may carry them, and they are ignored."""

    def demand(self, columns: Columns, rows: int) -> Demand:
        x = self.encoder.encode(columns, rows)
        quantiles = self.predictor.quantiles(x)
        if self.correction is not None:
            quantiles = self.correction.apply(x, quantiles)
        return replace(self.scores.demand(x, quantiles), gap=self.gap, record=self.record)

    def surface(self, x: Floats) -> Surface:
        """Only for a model with `pricing`."""
        return cast(PricePredictor, self.predictor).surface(x)
