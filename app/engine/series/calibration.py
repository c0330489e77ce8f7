"""Calibrates total demand over any span of periods, from the errors of forecasts made at one origin."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import GOLDEN, ByRow, Flags, Floats, Ints
from app.engine.distribution.curves import Curves
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE, Pools
from app.engine.parts import part
from app.engine.risk.record import Record

BAND = 1.5
"""Items share a pool if their forecasts are within this factor. A slow seller's errors have their own shape."""
WANTED_IN_POOL = 400
WIDEST_BAND = 8
"""However few the scores. A new item that takes off has a score that must not reach a steady seller."""
FEWEST_IN_POOL = 30
WILDEST_SHARED = 8
"""For the same reason, scores count up to this in the pool that small bands fall back on."""
PATHS = 499
MOST_POOLS = 10_000
STRAIGHT = np.array([0.0, 1.0])


@part("moments")
@dataclass(frozen=True)
class Moments(ByRow):
    """A raw forecast, as rows × periods ahead."""

    mean: Floats
    variance: Floats
    asleep: Flags
    """For each row. An item that has stopped selling may wake with a start, so its errors are pooled apart."""

    def __len__(self) -> int:
        return len(self.mean)

    @classmethod
    def stack(cls, parts: list["Moments"]) -> "Moments":
        return cls(*(np.concatenate([getattr(one, field.name) for one in parts]) for field in fields(cls)))

    def size(self, span: range) -> Floats:
        """What rows are banded by: the mean of the total, with those asleep far below all others."""
        return self.total(span)[0] * np.where(self.asleep, 1e-30, 1)

    def total(self, span: range) -> tuple[Floats, Floats]:
        """The mean of the total, and its deviation if periods were independent. Scores make up the difference."""
        periods = slice(span.start, span.stop)
        mean, variance = (values[:, periods].sum(axis=1, dtype=float) for values in (self.mean, self.variance))
        return mean, np.sqrt(variance)


@dataclass(frozen=True)
class Bands:
    edges: Floats
    pool: Ints
    """The pool of each band."""
    pools: Pools
    record: Record

    def of(self, size: Floats) -> Ints:
        return self.pool[np.searchsorted(self.edges, size)]


@part("totals")
@dataclass(frozen=True)
class Calibration:
    """The calibration set: forecasts from past origins, and what followed."""

    forecasts: Moments
    outcomes: Floats
    """NaN where not known. Rows run origin by origin, with the same items at each."""
    origins: int
    whole: bool

    def demand(self, forecast: Moments, span: range, adjustment: QuantileAdjustment | None = None) -> Demand:
        """The distribution of the total over a span, with period 1 as 0."""
        mean, deviation = forecast.total(span)
        bands = self._bands(span)
        curves = Curves(STRAIGHT, np.column_stack([mean, mean + deviation]))
        demand = Demand(curves, bands.pools, bands.of(forecast.size(span)), self.whole, record=bands.record)
        return demand if adjustment is None else adjustment.apply(demand, len(span))

    def paths(
        self, forecast: Moments, periods: int, count: int = PATHS, adjustment: QuantileAdjustment | None = None
    ) -> Floats:
        """Equally likely paths of cumulative demand, as rows × paths × periods, with a 0 before period 1.

        Each running total takes its values from its own calibration. Which value goes with which, from period to
        period, is copied from what happened to items of about the same size (a Schaake shuffle).
        """
        band = self._bands(range(periods)).of(forecast.size(range(periods)))
        paths = np.zeros((periods + 1, len(forecast), count))
        for end in range(1, periods + 1):
            demand, (mean, deviation) = self.demand(forecast, range(end)), forecast.total(range(end))
            # Rows of one pool, band and segment differ only in mean and deviation, so they share their scores.
            kinds = demand.pool + MOST_POOLS * (band + MOST_POOLS * (0 if adjustment is None else adjustment.segment))
            _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
            scores = demand.pools.evenly(count)[
                demand.pool[first, None], self._ranks(periods, count)[band[first], :, end - 1]
            ]
            if adjustment is not None:
                plain = replace(demand.take(first), curves=Curves(STRAIGHT, np.tile(STRAIGHT, (len(first), 1))))
                scores = adjustment.take(first).apply(plain, end).curves.at(scores)
            drawn = np.take(scores, kind, axis=0, out=paths[end], mode="clip")
            drawn *= deviation[:, None]
            drawn += mean[:, None]
            np.maximum(np.rint(drawn, out=drawn) if self.whole else drawn, paths[end - 1], out=drawn)
        return paths.transpose(1, 2, 0)

    @property
    def scores_for_all_spans(self) -> int:
        return int((~np.isnan(self.outcomes.sum(axis=1))).sum())

    def scores(self, span: range) -> Floats:
        mean, deviation = self.forecasts.total(span)
        return np.asarray((self.outcomes[:, span.start : span.stop].sum(axis=1, dtype=float) - mean) / deviation)

    @cached_property
    def _bands_by_span(self) -> dict[range, Bands]:
        return {}

    @cached_property
    def _ranks_by_size(self) -> dict[tuple[int, int], Ints]:
        return {}

    def _bands(self, span: range) -> Bands:
        if span not in self._bands_by_span:
            known = ~np.isnan(scores := self.scores(span))
            size, scores = self.forecasts.size(span)[known], scores[known]
            edges = _edges(size)
            band = np.searchsorted(edges, size)
            own = np.bincount(band) >= (FEWEST_IN_POOL if len(edges) else 0)
            pools = Pools.of(np.minimum(scores, WILDEST_SHARED), *(scores[band == one] for one in np.flatnonzero(own)))
            pool = np.where(own, np.cumsum(own), EVERYONE)
            record = Record.of(scores, self.forecasts.total(span)[0][known], pools, pool[band])
            self._bands_by_span[span] = Bands(edges, pool, pools, record)
        return self._bands_by_span[span]

    def _ranks(self, periods: int, count: int) -> Ints:
        """For each pool, the ranks of `count` past running totals among each other, as pools × paths × periods."""
        if (periods, count) not in self._ranks_by_size:
            scores = np.column_stack([self.scores(range(end)) for end in range(1, periods + 1)])
            bands = self._bands(range(periods))
            complete = np.flatnonzero(~np.isnan(scores[:, -1]))
            pool = bands.of(self.forecasts.size(range(periods))[complete])
            members = [complete, *(complete[pool == number] for number in range(1, len(bands.pools.sizes)))]
            chosen = [scores[rows[(np.arange(count) * GOLDEN % 1 * len(rows)).astype(int)]] for rows in members]
            self._ranks_by_size[periods, count] = np.argsort(np.argsort(chosen, axis=1, kind="stable"), axis=1)
        return self._ranks_by_size[periods, count]


def _edges(size: Floats) -> Floats:
    """From the largest forecast down, each band is as narrow as `BAND` and `WANTED_IN_POOL` allow."""
    edges: list[float] = []
    ordered, end = np.sort(size), len(size)
    while True:
        top = ordered[end - 1]
        start = int(np.searchsorted(ordered, min(top / BAND, ordered[max(end - WANTED_IN_POOL, 0)])))
        start = max(start if start >= WANTED_IN_POOL else 0, int(np.searchsorted(ordered, top / WIDEST_BAND)))
        if not start:
            return np.array(edges[::-1])
        edges.append(np.sqrt(ordered[start] * ordered[start - 1]))
        end = start
