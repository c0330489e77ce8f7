"""What a model keeps in order to know, later, which rows are new to it and how much they tell."""

from dataclasses import dataclass, field

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.parts import part
from app.engine.sample import Sample

LEAST_SHARED = 0.01
"""A short calibration may show no common surprises, but rows of one period are never quite independent."""
FEWEST_DAYS = 10


@part("lookout")
@dataclass(frozen=True)
class MonitoringState:
    until: float
    """The last time or period that the model has seen."""
    shared: float
    """The share of the errors' variance that rows of one period have in common."""
    seen: Ints = field(default_factory=lambda: np.arange(0))
    """Where there is no time: the sorted fingerprints of the rows that the model has seen."""
    daily: bool = False
    """Whether a period is a whole day, as it is where nearly every row has a time of its own."""
    by: tuple[str, ...] = ()
    """The columns whose combinations adapt apart."""
    watched: tuple[str, ...] = ()
    """The columns whose values are monitored apart."""

    @classmethod
    def after(cls, seen: Sample, scored: Sample, quantile_residual: Floats) -> "MonitoringState":
        """`standing` is that of the calibration rows, which are in `scored`."""
        if seen.time is None or scored.time is None:
            return cls(0, LEAST_SHARED, np.sort(_fingerprints(seen)))
        daily = 2 * len(np.unique(seen.time)) > len(seen) and bool(np.ptp(seen.time) >= FEWEST_DAYS)
        period = np.floor(scored.time) if daily else scored.time
        return cls(float(seen.time.max()), shared_variance(quantile_residual, period), daily=daily)

    def periods(self, time: Floats) -> Floats:
        return np.floor(time) if self.daily else time

    def is_new(self, sample: Sample) -> Flags:
        """Without a time, a row that was seen twice is new from its third copy on, wherever it stands."""
        if sample.time is not None:
            return sample.time > self.until
        prints = _fingerprints(sample)
        order = np.argsort(prints, kind="stable")
        ordered, new = prints[order], np.empty(len(prints), dtype=bool)
        copies = np.searchsorted(self.seen, ordered, side="right") - np.searchsorted(self.seen, ordered)
        new[order] = np.arange(len(prints)) - np.searchsorted(ordered, ordered) >= copies
        return new


def shared_variance(quantile_residual: Floats, time: Floats) -> float:
    """The correlation of two standings of one period."""
    period, quantile_residual = np.unique(time, return_inverse=True)[1], np.clip(quantile_residual, -3, 3)
    quantile_residual = quantile_residual - quantile_residual.mean()
    rows = np.bincount(period)
    products = (np.bincount(period, quantile_residual) ** 2).sum() - (quantile_residual**2).sum()
    return float(np.clip(products / ((rows * (rows - 1)).sum() * quantile_residual.var() + 1e-30), LEAST_SHARED, 1))


def _fingerprints(sample: Sample) -> Ints:
    """32 bits of a hash of each row. They are stored, so it must be our own and never change."""
    mixed = np.zeros(len(sample), dtype=np.uint64)
    for values in (*sample.x.T, sample.y):
        mixed ^= np.nan_to_num(values.astype(np.float32) + 0, nan=np.inf).view(np.uint32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return (mixed >> np.uint64(32)).astype(np.uint32)
