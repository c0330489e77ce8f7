"""Split-conformal calibration with one pool of scores."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.engine.arrays import Floats
from app.engine.curves import Curves
from app.engine.demand import Demand
from app.engine.options import Options
from app.engine.parts import part
from app.engine.pools import EVERYONE, Pools


@part("calibration")
@dataclass(frozen=True)
class Calibration:
    pools: Pools
    least_spread: float
    whole: bool

    def demand(self, quantiles: Floats) -> Demand:
        curves = Curves.through(quantiles, self.least_spread)
        return Demand(curves, self.pools, np.full(len(curves), EVERYONE), self.whole)


class Global(Options):
    """One correction, from all calibration rows."""

    kind: Literal["global"] = "global"

    def fit(self, quantiles: Floats, demand: Floats, least_spread: float, whole: bool) -> Calibration:
        scores = Curves.through(quantiles, least_spread).position_of(demand)
        return Calibration(Pools.of(scores), least_spread, whole)
