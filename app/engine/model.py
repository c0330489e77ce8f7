"""A trained model of demand from a table of features."""

from dataclasses import dataclass

from app.engine.calibration.base import Calibration
from app.engine.demand import Demand
from app.engine.features.columns import Columns
from app.engine.features.encoding import Encoder
from app.engine.learners.base import Predictor
from app.engine.parts import part
from app.engine.splits import Guarantee


@part("table_model")
@dataclass(frozen=True)
class TableModel:
    encoder: Encoder
    predictor: Predictor
    calibration: Calibration
    calibration_kind: str
    guarantee: Guarantee
    unused_columns: tuple[str, ...] = ()
    """The other columns of the history. A request may carry them, and they are ignored."""

    def demand(self, columns: Columns, rows: int) -> Demand:
        return self.calibration.demand(self.predictor.quantiles(self.encoder.encode(columns, rows)))
