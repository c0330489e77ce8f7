"""The demand of a request's items, and what the calibration behind it can promise."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE
from app.engine.distribution.ranks import highest_level, scores_needed
from app.engine.series.model import JointDemand
from app.engine.tabular.model import Promise
from app.errors import Invalid, Notice
from app.services.serving.replies import CalibrationUsed


@dataclass(frozen=True)
class Prediction:
    """One version's view of a request's items."""

    version: int
    demand: Demand
    promise: Promise
    warnings: list[list[Notice]]
    """Those of each item."""
    joint_demand: JointDemand | None = None
    """The demand period by period, where the model knows it."""

    def calibrations(self, service_levels: Floats, field: str) -> list[CalibrationUsed]:
        """What stands behind each item's answer at its service level. One that nothing can promise is refused."""
        if not self.demand.supports(service_levels).all():
            raise Invalid("too_few_calibration_rows", self._out_of_reach(float(service_levels.max())), field=field)
        promise = self.promise
        overall = CalibrationUsed(kind=promise.kind, size=promise.size, guarantee=promise.guarantee)
        if not promise.segmented:
            return [overall] * len(self.demand)
        sizes = self.demand.pools.sizes.tolist()
        pool = self.demand.pool_for(service_levels)
        used = [CalibrationUsed(kind=promise.kind, size=size, guarantee=promise.guarantee) for size in sizes]
        # The scores of all rows promise nothing for the rows of one small group.
        used[EVERYONE].update({"kind": "global", "guarantee": "none" if promise.guarantee == "none" else "approximate"})
        for row in np.flatnonzero(pool == EVERYONE):
            detail = f"This item's {promise.kind} is new, or too small for the level, so all rows calibrate it."
            self.warnings[row].append(Notice(code="pooled_calibration", detail=detail))
        return [used[number] for number in pool.tolist()]

    def interval_warnings(self, confidence: float) -> list[Notice]:
        tail = (1 + confidence) / 2
        if self.demand.supports(np.array([tail])).all():
            return []
        detail = (
            f"An interval at confidence {confidence:g} needs {scores_needed(tail)} calibration rows, and this version "
            f"has {self.demand.pools.sizes[EVERYONE]}. `lower` and `upper` are only the extremes seen, and demand "
            "will leave them more often than that. Ask for a lower confidence, or train on more history."
        )
        return [Notice(code="interval_not_guaranteed", detail=detail)]

    def _out_of_reach(self, service_level: float) -> str:
        size = int(self.demand.pools.sizes[EVERYONE])
        if size != self.promise.size:
            return f"Version {self.version} has no level above {highest_level(size)}. Ask for that or less."
        return (
            f"A service level of {service_level:.10g} needs {scores_needed(service_level)} calibration rows, and "
            f"version {self.version} has {size}. Ask for {highest_level(size)} or less, or train on more history."
        )
