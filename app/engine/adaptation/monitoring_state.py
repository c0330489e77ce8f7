"""What a model keeps from training to tell later which rows are new to it, and how correlated they are."""

from dataclasses import dataclass, field

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.parts import part
from app.engine.sample import Sample

LEAST_CORRELATION = 0.01
"""A small calibration set may show no correlation, but rows of one period are never quite independent."""
FEWEST_DAYS = 10


@part("lookout")
@dataclass(frozen=True)
class MonitoringState:
    until: float
    """The last time or period that the model has seen."""
    shared: float
    """The intraclass correlation: the share of the quantile residuals' variance common to the rows of one period."""
    seen: Ints = field(default_factory=lambda: np.arange(0))
    """Where there is no time: the sorted fingerprints of the rows that the model has seen."""
    daily: bool = False
    """Whether a period is a whole day, as it is where nearly every row has a time of its own."""
    by: tuple[str, ...] = ()
    """The columns whose combinations of values adapt separately."""
    watched: tuple[str, ...] = ()
    """The columns whose values are monitored separately."""

    @classmethod
    def after(cls, seen: Sample, scored: Sample, quantile_residual: Floats) -> "MonitoringState":
        """The state after training on `seen`. `scored` and `quantile_residual` are for the calibration rows."""
        if seen.time is None or scored.time is None:
            return cls(0, LEAST_CORRELATION, np.sort(_fingerprints(seen)))
        mostly_distinct = 2 * len(np.unique(seen.time)) > len(seen)
        daily = mostly_distinct and bool(np.ptp(seen.time) >= FEWEST_DAYS)
        period = np.floor(scored.time) if daily else scored.time
        return cls(float(seen.time.max()), intraclass_correlation(quantile_residual, period), daily=daily)

    def periods(self, time: Floats) -> Floats:
        return np.floor(time) if self.daily else time

    def is_new(self, sample: Sample) -> Flags:
        """The rows later than `until`.

        Without a time, rows are matched by fingerprint in any order: one seen twice is new from its third copy on.
        """
        if sample.time is not None:
            return sample.time > self.until
        fingerprints = _fingerprints(sample)
        order = np.argsort(fingerprints, kind="stable")
        ordered = fingerprints[order]
        copies_seen = np.searchsorted(self.seen, ordered, side="right") - np.searchsorted(self.seen, ordered)
        earlier_copies = np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
        new = np.empty(len(ordered), dtype=bool)
        new[order] = earlier_copies >= copies_seen
        return new


def intraclass_correlation(quantile_residual: Floats, time: Floats) -> float:
    """The intraclass correlation ρ of quantile residuals within a period.

    ρ is the mean of rᵢ·rⱼ over all pairs of different rows of one period, divided by the variance of r. The
    residuals r are clipped at ±3 and centred. Assumes one ρ for all periods.

    >>> round(intraclass_correlation(np.array([1.5, 0.5, -0.5, -1.5]), time=np.array([0.0, 0.0, 1.0, 1.0])), 2)
    0.6
    """
    _, period = np.unique(time, return_inverse=True)
    residuals = np.clip(quantile_residual, -3, 3)
    residuals = residuals - residuals.mean()
    rows = np.bincount(period)
    pairs = (rows * (rows - 1)).sum()
    cross_products = (np.bincount(period, residuals) ** 2).sum() - (residuals**2).sum()
    return float(np.clip(cross_products / (pairs * residuals.var() + 1e-30), LEAST_CORRELATION, 1))


def _fingerprints(sample: Sample) -> Ints:
    """32 bits of a hash of each row. They are stored, so it must be our own and never change."""
    mixed = np.zeros(len(sample), dtype=np.uint64)
    for values in (*sample.x.T, sample.y):
        mixed ^= np.nan_to_num(values.astype(np.float32) + 0, nan=np.inf).view(np.uint32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return (mixed >> np.uint64(32)).astype(np.uint32)
