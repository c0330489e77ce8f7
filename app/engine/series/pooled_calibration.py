"""The calibration of versions that release 0.1.0 trained: conformal scores of total demand, pooled by size.

    score    = (actual total − forecast mean) / forecast deviation
    quantile = mean + deviation · (the ⌈(n + 1)·τ⌉-th smallest of the n scores in the item's pool)

The total is scored as a total, so the scores carry the correlation between periods. Series are not exchangeable,
so coverage is measured and not guaranteed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import GOLDEN, Flags, Floats, Ints
from app.engine.distribution.curves import Curves
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE, Pools
from app.engine.distribution.record import Record
from app.engine.parts import part
from app.engine.series.forecasters.moments import Moments
from app.engine.series.paths import PATHS
from app.engine.series.rolling_origins import Actuals

NARROWEST_BAND = 1.5
"""Rows share a pool if their forecasts are within this factor. A slow seller's scores have a shape of their own."""
WANTED_IN_POOL = 400
WIDEST_BAND = 8
"""However few the scores. A new item that takes off has a score that must not reach a steady seller."""
FEWEST_IN_POOL = 30
LARGEST_SHARED_SCORE = 8
"""For the same reason, scores are capped at this in the pool that small bands fall back on."""
MOST_POOLS = 10_000
ZERO_AND_ONE = np.array([0.0, 1.0])


@dataclass(frozen=True)
class Bands:
    """The scores of one span, pooled by the size of their forecast."""

    edges: Floats
    pool: Ints
    """The pool of each band."""
    pools: Pools
    record: Record

    def pool_of(self, size: Floats) -> Ints:
        return self.pool[np.searchsorted(self.edges, size)]


@part("totals")
@dataclass(frozen=True)
class PooledCalibration:
    """The calibration set: forecasts from past origins, and the demand that followed."""

    forecasts: Moments
    outcomes: Floats
    """Rows × periods ahead, and NaN where not known. Rows run origin by origin, with the same items at each."""
    origins: int
    whole: bool

    def renewed(self, forecasts: Moments, actuals: Actuals) -> "PooledCalibration":
        return PooledCalibration(forecasts, actuals.demand, int(actuals.origin.max()) + 1, self.whole)

    def demand(self, forecast: Moments, span: range, adjustment: QuantileAdjustment | None = None) -> Demand:
        """The distribution of the total over a span, in which period 1 is 0."""
        mean, deviation = forecast.total(span)
        bands = self._bands(span)
        curves = Curves(ZERO_AND_ONE, np.column_stack([mean, mean + deviation]))
        demand = Demand(curves, bands.pools, bands.pool_of(_size(forecast, span)), self.whole, record=bands.record)
        return demand if adjustment is None else adjustment.apply(demand, len(span))

    def mean_and_median(
        self, forecast: Moments, periods: int, adjustment: QuantileAdjustment | None
    ) -> tuple[Floats, Floats]:
        totals = [self.demand(forecast, range(end + 1), adjustment) for end in range(periods)]
        mean, median = np.maximum.accumulate([[total.mean, total.quantile(0.5)] for total in totals]).transpose(1, 2, 0)
        return mean, median

    def whole_units(self, forecast: Moments) -> Flags:
        return np.full(len(forecast), self.whole)

    def paths(
        self, forecast: Moments, periods: int, count: int = PATHS, adjustment: QuantileAdjustment | None = None
    ) -> Floats:
        """Equally likely sample paths of cumulative demand, as rows × paths × periods, with a 0 before period 1.

        Each cumulative total takes evenly spaced quantiles of its own calibrated distribution. Which of them joins
        which, from period to period, follows the ranks of past residuals of similar items (a Schaake shuffle).
        """
        all_periods = range(periods)
        band = self._bands(all_periods).pool_of(_size(forecast, all_periods))
        ranks = self._ranks(periods, count)
        segment = 0 if adjustment is None else adjustment.segment
        paths = np.zeros((periods + 1, len(forecast), count))
        for end in range(1, periods + 1):
            demand = self.demand(forecast, range(end))
            # Rows of one pool, band and segment differ only in mean and deviation, so they share their scores.
            kinds = demand.pool + MOST_POOLS * (band + MOST_POOLS * segment)
            _, example, kind = np.unique(kinds, return_index=True, return_inverse=True)
            scores = demand.pools.evenly(count)[demand.pool[example, None], ranks[band[example], :, end - 1]]
            if adjustment is not None:
                identity = Curves(ZERO_AND_ONE, np.tile(ZERO_AND_ONE, (len(example), 1)))
                standardised = replace(demand.take(example), curves=identity)
                scores = adjustment.take(example).apply(standardised, end).curves.at(scores)

            mean, deviation = forecast.total(range(end))
            totals = np.take(scores, kind, axis=0, out=paths[end], mode="clip")
            totals *= deviation[:, None]
            totals += mean[:, None]
            if self.whole:
                np.rint(totals, out=totals)
            np.maximum(totals, paths[end - 1], out=totals)
        return paths.transpose(1, 2, 0)

    @property
    def scores_for_all_spans(self) -> int:
        return int((~np.isnan(self.outcomes.sum(axis=1))).sum())

    def scores(self, span: range) -> Floats:
        mean, deviation = self.forecasts.total(span)
        actual = self.outcomes[:, span.start : span.stop].sum(axis=1, dtype=float)
        return np.asarray((actual - mean) / deviation)

    @cached_property
    def _bands_by_span(self) -> dict[range, Bands]:
        return {}

    @cached_property
    def _ranks_by_shape(self) -> dict[tuple[int, int], Ints]:
        return {}

    def _bands(self, span: range) -> Bands:
        if span not in self._bands_by_span:
            scores = self.scores(span)
            known = ~np.isnan(scores)
            scores = scores[known]
            size = _size(self.forecasts, span)[known]
            edges = _band_edges(size)
            band = np.searchsorted(edges, size)
            has_own_pool = np.bincount(band) >= (FEWEST_IN_POOL if len(edges) else 0)
            own_pools = [scores[band == number] for number in np.flatnonzero(has_own_pool)]
            pools = Pools.of(np.minimum(scores, LARGEST_SHARED_SCORE), *own_pools)
            pool = np.where(has_own_pool, np.cumsum(has_own_pool), EVERYONE)
            mean, _ = self.forecasts.total(span)
            self._bands_by_span[span] = Bands(edges, pool, pools, Record.of(scores, mean[known], pools, pool[band]))
        return self._bands_by_span[span]

    def _ranks(self, periods: int, count: int) -> Ints:
        """For each pool, the ranks of `count` past rows' scores among each other, as pools × paths × periods."""
        if (periods, count) not in self._ranks_by_shape:
            scores = np.column_stack([self.scores(range(end)) for end in range(1, periods + 1)])
            bands = self._bands(range(periods))
            complete = np.flatnonzero(~np.isnan(scores[:, -1]))
            pool = bands.pool_of(_size(self.forecasts, range(periods))[complete])
            members = [complete, *(complete[pool == number] for number in range(1, len(bands.pools.sizes)))]
            evenly_spread = np.arange(count) * GOLDEN % 1
            templates = [scores[rows[(evenly_spread * len(rows)).astype(int)]] for rows in members]
            self._ranks_by_shape[periods, count] = np.argsort(np.argsort(templates, axis=1, kind="stable"), axis=1)
        return self._ranks_by_shape[periods, count]


def _size(forecast: Moments, span: range) -> Floats:
    """What rows are banded by: the mean of the total.

    An idle item may start again with a jump, so those are put far below all others, in bands of their own.
    """
    mean, _ = forecast.total(span)
    return mean * np.where(forecast.idle, 1e-30, 1)


def _band_edges(size: Floats) -> Floats:
    """From the largest size down, each band is as narrow as `NARROWEST_BAND` and `WANTED_IN_POOL` allow."""
    edges: list[float] = []
    ordered = np.sort(size)
    end = len(ordered)
    while True:
        top = ordered[end - 1]
        bottom = min(top / NARROWEST_BAND, ordered[max(end - WANTED_IN_POOL, 0)])
        start = int(np.searchsorted(ordered, bottom))
        if start < WANTED_IN_POOL:  # Too few would remain for a band of their own.
            start = 0
        start = max(start, int(np.searchsorted(ordered, top / WIDEST_BAND)))
        if not start:
            return np.array(edges[::-1])
        edges.append(np.sqrt(ordered[start] * ordered[start - 1]))
        end = start
