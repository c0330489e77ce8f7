"""Calibrations that treat all rows alike: none at all, and split conformal prediction with one pool of scores."""

from typing import Literal

from app.engine.calibration.base import Calibration, Plan, Tuning
from app.engine.calibration.scores import Normalised, Plain, even_positions
from app.engine.distribution.pools import Pools

RAW_LEVELS = 9999


class Uncalibrated(Calibration):
    """The learner's quantiles as they are, with no guarantee."""

    kind: Literal["none"] = "none"

    def plan(self, tuning: Tuning) -> Plan:
        return Plan(self.kind, lambda held: Normalised(tuning.units, Pools.of(even_positions(RAW_LEVELS))))


class Global(Calibration):
    """One correction, from all calibration rows."""

    kind: Literal["global"] = "global"
    scores: Literal["normalised", "plain"] = "normalised"
    """Whether a residual is measured against its row's own spread, or in units of demand."""

    def plan(self, tuning: Tuning) -> Plan:
        fit = Normalised.fit if self.scores == "normalised" else Plain.fit
        return Plan(self.kind, lambda held: fit(held, tuning.units), choices={"scores": self.scores})
