"""Binomial tests of realised against promised service.

At service level τ, the number of rows whose demand is met is taken as Binomial(n, τ). Here n is an effective sample
size, which allows for the correlation of rows within a period, for variation between periods, and for the sampling
error of the calibration set.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from app.engine.adaptation.coverage_counts import CoverageCounts, Results
from app.engine.adaptation.tracking import effective_sample_size
from app.engine.arrays import Flags, Floats
from app.engine.distribution.loss import JUDGED_LEVELS

FALSE_ALARM_RATE = 0.01
"""The significance level of each flag of a segment."""
TOLERANCE = 0.02
"""A coverage this close to the service level is not worth a flag, however significant the difference."""
FEWEST_PERIODS_TO_COMPARE = 5
MEDIAN_INDEX = JUDGED_LEVELS.tolist().index(0.5)
MEDIAN_PENALTY = 10
"""Multiplies the p-value at the median, so that this second test adds few false alarms."""


@dataclass(frozen=True)
class Alarms:
    """One-sided p-values for each segment. The fields' names are the flags that the monitor reports."""

    under_served: Floats
    over_served: Floats
    drifted: Floats
    """Training's own calibration no longer holds, whether or not adaptation makes up for it."""

    @classmethod
    def of(cls, tally: CoverageCounts, place: int, periods: int) -> "Alarms":
        """Tests the service level `JUDGED_LEVELS[place]` over the latest `periods` periods."""
        under_served, over_served = _p_values(tally, tally.served, place, periods)
        drift_at_level = np.minimum(*_p_values(tally, tally.fixed, place, periods))
        # A fall in demand is slow to show at a high level, where even a sound model has few stock-outs.
        drift_at_median = np.minimum(*_p_values(tally, tally.fixed, MEDIAN_INDEX, periods))
        return cls(under_served, over_served, np.minimum(drift_at_level, MEDIAN_PENALTY * drift_at_median))

    def flags(self, segment: int) -> list[str]:
        return [name for name, p_values in vars(self).items() if p_values[segment] < FALSE_ALARM_RATE]

    @property
    def needs_retraining(self) -> Flags:
        """The segments that call for retraining: those still flagged after a Bonferroni correction.

        The p-value of segment 0, which is all rows, is doubled. The others' are multiplied by the number of segments.
        """
        p_values = np.min(list(vars(self).values()), axis=0)
        segments = len(p_values)
        correction = np.where(np.arange(segments) == 0, 2, segments)
        return np.asarray(p_values * correction < FALSE_ALARM_RATE)


def _p_values(counts: CoverageCounts, results: Results, level_index: int, periods: int) -> tuple[Floats, Floats]:
    """For each segment, the p-values for too low and for too high a coverage."""
    level = JUDGED_LEVELS[level_index]
    rows = counts.rows[:, -periods:]
    total = np.maximum(rows.sum(axis=1), 1)
    met = results.met[:, -periods:, level_index]
    strictly_met = results.strictly_met[:, -periods:, level_index]

    # Variances of the coverage are in units of τ(1 − τ), so their reciprocal is an effective sample size.
    variance = (rows**2 / np.maximum(effective_sample_size(rows, counts.shared), 1)).sum(axis=1) / total**2
    variance = np.maximum(variance, _variance_between_periods(met, rows) / (level * (1 - level)))
    rows_per_period = counts.rows[0][counts.rows[0] > 0].mean()
    design_effect = rows_per_period / effective_sample_size(rows_per_period, counts.shared)
    size = 1 / (variance + design_effect / counts.calibration_size)

    tolerance = min(TOLERANCE, (1 - level) / 4)
    too_low = _binomial_cdf(size * met.sum(axis=1) / total, size, level - tolerance)
    too_high = _binomial_cdf(size * (1 - strictly_met.sum(axis=1) / total), size, 1 - level - tolerance)
    has_rows = rows.any(axis=1)
    return np.where(has_rows, too_low, 1), np.where(has_rows, too_high, 1)


def _variance_between_periods(met: Floats, rows: Floats) -> Floats:
    """The variance of the coverage, estimated from successive differences between periods.

    The largest difference is left out, as it may be the drift itself.
    """
    if rows.shape[1] < FEWEST_PERIODS_TO_COMPARE:
        return np.zeros(len(rows))
    total = np.maximum(rows.sum(axis=1), 1)
    coverage = met.sum(axis=1) / total
    half_squares = np.diff(met - rows * coverage[:, None]) ** 2 / 2
    return np.asarray(np.sort(half_squares)[:, :-1].mean(axis=1) * rows.shape[1] / total**2)


def _binomial_cdf(count: Floats, size: Floats, probability: float) -> Floats:
    """P(Binomial(size, probability) ≤ count), extended to counts and sizes that are not whole."""
    return np.asarray(betainc(np.maximum(size - count, 1e-9), count + 1, 1 - probability))
