"""A trained model of demand from a table of features."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.arrays import Floats
from app.engine.calibration.neighbours import Correction
from app.engine.calibration.scores import Scores
from app.engine.distribution.demand import Demand
from app.engine.distribution.record import Record
from app.engine.features.columns import Columns
from app.engine.features.encoding import Encoder
from app.engine.learners.base import Predictor
from app.engine.learners.trial import HeldOut
from app.engine.parts import part
from app.engine.pricing.base import PricePredictor
from app.engine.pricing.bootstrap import Pricing
from app.engine.pricing.price import Surface
from app.engine.sample import Sample
from app.engine.splits import FEWEST_SCORES, Guarantee
from app.engine.work import in_parts

BLOCK_ROWS = 2500


@part("promise")
@dataclass(frozen=True)
class Promise:
    """The kind of calibration, its number of conformal scores, and the coverage guarantee that they give."""

    kind: str
    size: int
    guarantee: Guarantee
    segmented: bool = False


@part("table_model", stored_as={"quantile_error": "gap", "monitoring": "lookout"})
@dataclass(frozen=True)
class TableModel:
    """A row is encoded, given raw quantiles by `predictor`, shifted by any local `correction`, and calibrated by
    `scores`.
    """

    encoder: Encoder
    predictor: Predictor
    correction: Correction | None
    scores: Scores
    quantile_error: Floats
    record: Record
    promise: Promise
    monitoring: MonitoringState
    required_features: tuple[str, ...] = ()
    """Those without which there is no answer."""
    pricing: Pricing | None = None
    unused_columns: tuple[str, ...] = ()
    """The other columns of the history. A request may carry them, and they are ignored."""

    def demand(self, columns: Columns, rows: int) -> Demand:
        return self.demand_of(self.encoder.encode(columns, rows))

    def demand_of(self, x: Floats) -> Demand:
        demand = self.scores.demand(x, self._quantiles(x))
        return replace(demand, quantile_error=self.quantile_error, record=self.record)

    def recalibrated(self, history: Sample) -> "TableModel | None":
        """The same learner, calibrated on only the latest rows that are new to it. None if they are too few."""
        rows = np.flatnonzero(self.monitoring.is_new(history))
        if len(rows) < min(FEWEST_SCORES, self.promise.size):
            return None
        if history.time is not None:
            rows = rows[np.argsort(history.time[rows], kind="stable")]
        new = history.take(rows[-max(self.promise.size, FEWEST_SCORES) :])
        held = HeldOut(new, self._quantiles(new.x))
        scores = self.scores.renewed(held)
        demand = scores.demand(new.x, held.quantiles)
        return replace(
            self,
            scores=scores,
            record=demand.recording(new.y),
            promise=replace(self.promise, size=len(new)),
            monitoring=MonitoringState.after(history, new, demand.quantile_residual(new.y)),
        )

    def _quantiles(self, x: Floats) -> Floats:
        def of_rows(rows: slice) -> Floats:
            quantiles = self.predictor.quantiles(x[rows])
            return quantiles if self.correction is None else self.correction.apply(x[rows], quantiles)

        return np.concatenate(in_parts(of_rows, len(x), BLOCK_ROWS))

    def surface(self, x: Floats) -> Surface:
        """Demand as a function of price, for each row. Only for a model with `pricing`."""
        return cast(PricePredictor, self.predictor).surface(x)
