"""Global calibration on forward folds, corrected only as far as their periods show a miss.

Rows of one period share its surprises, so thousands of scores may hold only a few dozen independent ones. Taken at face
value, they pass the luck of those periods on to every order. Rows with a time have no guarantee to lose by this.
"""

import numpy as np

from app.engine.calibration.base import Plan, Tuning
from app.engine.calibration.overall import Global
from app.engine.calibration.scores import Normalised, even_positions
from app.engine.distribution.curves import Units
from app.engine.distribution.pools import Pools
from app.engine.learners.trial import HeldOut
from app.engine.series.corrections import corrections
from app.engine.series.forecasters.base import FORECAST_POSITIONS


class Forward(Global):
    """What `auto` is for a price model with a time. It is not offered by name."""

    def plan(self, tuning: Tuning) -> Plan:
        return Plan(self.kind, lambda held: _calibrated(held, tuning.units), choices={"scores": self.scores})


def _calibrated(held: HeldOut, units: Units) -> Normalised:
    assert held.sample.time is not None
    scores = units.curves(held.quantiles).position_of(held.sample.y)
    period = np.unique(held.sample.time, return_inverse=True)[1]
    everyone_and_no_idle_rows = np.tile([1.0, 0.0], (len(held), 1))
    trusted = FORECAST_POSITIONS + corrections(scores, period, everyone_and_no_idle_rows, span=1)[0]

    # What is not trusted is taken back from the sorted scores, which keeps their far tails.
    scores = np.sort(scores)
    positions = even_positions(len(scores))
    luck = np.interp(FORECAST_POSITIONS, positions, scores) - trusted
    return Normalised(units, Pools.of(scores - np.interp(positions, FORECAST_POSITIONS, luck)))
