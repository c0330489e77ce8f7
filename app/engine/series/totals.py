"""Calibrates total demand over any span of periods, from the errors of forecasts made at one origin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import GOLDEN, Floats, Ints
from app.engine.curves import Curves
from app.engine.demand import Demand
from app.engine.parts import part
from app.engine.pools import EVERYONE, Pools

BAND = 1.5
"""Items share a pool if their forecasts are within this factor. A slow seller's errors have their own shape."""
FEWEST_IN_POOL = 400
PATHS = 499


@part("moments")
@dataclass(frozen=True)
class Moments:
    """A raw forecast, as rows × periods ahead."""

    mean: Floats
    variance: Floats

    def __len__(self) -> int:
        return len(self.mean)

    @classmethod
    def stack(cls, parts: list["Moments"]) -> "Moments":
        return cls(np.vstack([one.mean for one in parts]), np.vstack([one.variance for one in parts]))

    def take(self, rows: Ints | slice) -> "Moments":
        return Moments(self.mean[rows], self.variance[rows])

    def total(self, span: range) -> tuple[Floats, Floats]:
        """The mean of the total, and its deviation if periods were independent. Scores make up the difference."""
        periods = slice(span.start, span.stop)
        mean, variance = (values[:, periods].sum(axis=1, dtype=float) for values in (self.mean, self.variance))
        return mean, np.sqrt(variance)


@dataclass(frozen=True)
class Bands:
    edges: Floats
    pools: Pools

    def of(self, mean: Floats) -> Ints:
        return np.searchsorted(self.edges, mean, side="right") + EVERYONE + 1


@part("totals")
@dataclass(frozen=True)
class Totals:
    """The calibration set: forecasts from past origins, and what followed."""

    forecasts: Moments
    outcomes: Floats
    """NaN where not known. Rows run origin by origin, with the same items at each."""
    origins: int
    whole: bool

    def demand(self, forecast: Moments, span: range) -> Demand:
        """The distribution of the total over a span, with period 1 as 0."""
        mean, deviation = forecast.total(span)
        bands = self._bands(span)
        curves = Curves(np.array([0.0, 1.0]), np.column_stack([mean, mean + deviation]))
        return Demand(curves, bands.pools, bands.of(mean), self.whole)

    def paths(self, forecast: Moments, periods: int, count: int = PATHS) -> Floats:
        """Equally likely paths of cumulative demand, as rows × paths × periods, with a 0 before period 1.

        Each running total takes its values from its own calibration. Which value goes with which, from period to
        period, is copied from what happened to items of about the same size (a Schaake shuffle).
        """
        band = self._bands(range(periods)).of(forecast.total(range(periods))[0])
        ranks, levels = self._ranks(periods, count), np.arange(1, count + 1) / (count + 1)
        paths = np.zeros((periods + 1, len(forecast), count))
        for end in range(1, periods + 1):
            demand = self.demand(forecast, range(end))
            scores = demand.pools.upper(np.arange(len(demand.pools.sizes))[:, None], levels)
            drawn = demand.curves.at(scores[demand.pool[:, None], ranks[band - 1, :, end - 1]])
            paths[end] = np.maximum(demand.possible(drawn), paths[end - 1])
        return paths.transpose(1, 2, 0)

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
            scores, mean = self.scores(span), self.forecasts.total(span)[0]
            mean, scores = mean[~np.isnan(scores)], scores[~np.isnan(scores)]
            edges = _edges(mean)
            band = np.searchsorted(edges, mean, side="right")
            pools = Pools.of(scores, *(scores[band == number] for number in range(len(edges) + 1)))
            self._bands_by_span[span] = Bands(edges, pools)
        return self._bands_by_span[span]

    def _ranks(self, periods: int, count: int) -> Ints:
        """For each band, the ranks of `count` past running totals among each other, as bands × paths × periods."""
        if (periods, count) not in self._ranks_by_size:
            scores = np.column_stack([self.scores(range(end)) for end in range(1, periods + 1)])
            bands = self._bands(range(periods))
            band = np.where(np.isnan(scores[:, -1]), EVERYONE, bands.of(self.forecasts.total(range(periods))[0]))
            members = [np.flatnonzero(band == number) for number in range(1, len(bands.pools.sizes))]
            chosen = [scores[rows[(np.arange(count) * GOLDEN % 1 * len(rows)).astype(int)]] for rows in members]
            self._ranks_by_size[periods, count] = np.argsort(np.argsort(chosen, axis=1, kind="stable"), axis=1)
        return self._ranks_by_size[periods, count]


def _edges(mean: Floats) -> Floats:
    """From the largest forecast down, each band is as narrow as `BAND` and `FEWEST_IN_POOL` allow."""
    ordered, edges, end = np.sort(mean), [], len(mean)
    while end >= 2 * FEWEST_IN_POOL:
        start = int(np.searchsorted(ordered, min(ordered[end - 1] / BAND, ordered[end - FEWEST_IN_POOL])))
        if start < FEWEST_IN_POOL:
            break
        edges.append(ordered[start])
        end = start
    return np.array(edges[::-1])
