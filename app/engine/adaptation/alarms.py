"""Tells a broken promise from bad luck."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from app.engine.adaptation.coverage_counts import CoverageCounts, Results
from app.engine.adaptation.tracking import independent
from app.engine.arrays import Flags, Floats
from app.engine.evaluation.loss import JUDGED_LEVELS

FALSE_ALARMS = 0.01
"""The most that chance alone should raise each flag of a segment."""
SLACK = 0.02
"""A service this close to the promise is not worth a flag, however sure."""
FEWEST_PERIODS_TO_COMPARE = 5
MEDIAN_PLACE = JUDGED_LEVELS.tolist().index(0.5)
SECOND_LOOK = 10
"""The median must be so many times surer, so that it adds few false alarms."""


@dataclass(frozen=True)
class Alarms:
    """For each segment, the chance of so bad a result if all were well."""

    under_served: Floats
    over_served: Floats
    drifted: Floats
    """Training's own calibration no longer holds, whether or not adaptation makes up for it."""

    @classmethod
    def of(cls, tally: CoverageCounts, place: int, periods: int) -> "Alarms":
        """At one of the judged levels, over the latest periods."""
        at_level, at_median = (np.minimum(*_chances(tally, tally.fixed, one, periods)) for one in (place, MEDIAN_PLACE))
        # A fall in demand is slow to show at a high level, where even a sound model has few misses.
        return cls(*_chances(tally, tally.served, place, periods), np.minimum(at_level, SECOND_LOOK * at_median))

    def flags(self, segment: int) -> list[str]:
        return [name for name, chance in vars(self).items() if chance[segment] < FALSE_ALARMS]

    @property
    def grave(self) -> Flags:
        """The segments that call for retraining. Among many, some are flagged by chance, so the bar rises."""
        chance = np.min(list(vars(self).values()), axis=0)
        return np.asarray(chance * np.where(np.arange(len(chance)), len(chance), 2) < FALSE_ALARMS)


def _chances(tally: CoverageCounts, results: Results, place: int, periods: int) -> tuple[Floats, Floats]:
    """Binomial tails for too low and too high a service, with the rows counted as the independent ones they equal."""
    level, rows = JUDGED_LEVELS[place], tally.rows[:, -periods:]
    total = np.maximum(rows.sum(axis=1), 1)
    met, ample = (counts[:, -periods:, place] for counts in (results.met, results.ample))
    variance = (rows**2 / np.maximum(independent(rows, tally.shared), 1)).sum(axis=1) / total**2
    variance = np.maximum(variance, _swings(met, rows) / (level * (1 - level)))
    usual = tally.rows[0][tally.rows[0] > 0].mean()
    size = 1 / (variance + usual / independent(usual, tally.shared) / tally.scores)
    slack = min(SLACK, (1 - level) / 4)
    too_low = _at_most(size * met.sum(axis=1) / total, size, level - slack)
    too_high = _at_most(size * (1 - ample.sum(axis=1) / total), size, 1 - level - slack)
    return np.where(rows.any(axis=1), too_low, 1), np.where(rows.any(axis=1), too_high, 1)


def _swings(met: Floats, rows: Floats) -> Floats:
    """The variance of the service, from how it changes between periods. The largest change may be the drift itself."""
    if rows.shape[1] < FEWEST_PERIODS_TO_COMPARE:
        return np.zeros(len(rows))
    total = np.maximum(rows.sum(axis=1), 1)
    changes = np.diff(met - rows * (met.sum(axis=1) / total)[:, None]) ** 2 / 2
    return np.asarray(np.sort(changes)[:, :-1].mean(axis=1) * rows.shape[1] / total**2)


def _at_most(count: Floats, size: Floats, chance: float) -> Floats:
    return np.asarray(betainc(np.maximum(size - count, 1e-9), count + 1, 1 - chance))
