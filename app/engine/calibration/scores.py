"""The last step of every calibration: from raw quantiles and stored conformal scores to a distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import Floats, Ints
from app.engine.distribution.curves import Curves, Units
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE, Pools
from app.engine.distribution.ranks import conformal_rank
from app.engine.features.groups import NO_GROUP
from app.engine.learners.trial import HeldOut
from app.engine.parts import part

PLAIN_LEVELS = 999
FEWEST_TO_RENEW = 20
"""This many scores give a segment a pool of its own at a recalibration."""


class Scores(Protocol):
    def demand(self, x: Floats, quantiles: Floats) -> Demand: ...

    def renewed(self, held: HeldOut) -> "Scores":
        """The same kind of calibration, on other rows."""


class Segments(Protocol):
    def of(self, x: Floats) -> Ints:
        """Each row's segment, from 0, or `NO_GROUP`."""


@part("normalised_scores")
@dataclass(frozen=True)
class Normalised:
    """Normalised conformal scores Q⁻¹(y): each outcome's position on its own row's quantile curve Q.

    They are pooled over all rows and within each segment. A row's calibrated τ quantile is Q at the ⌈(n + 1)τ⌉-th
    smallest of its pool's n scores. Coverage is at least τ if the rows are exchangeable.
    """

    units: Units
    pools: Pools
    segments: Segments | None = None
    pooled: tuple[int, ...] = ()
    """The segments that have a pool of their own, in the order of the pools."""

    @classmethod
    def fit(cls, held: HeldOut, units: Units, segments: Segments | None = None, fewest: int = 1) -> "Normalised":
        scores = units.curves(held.quantiles).position_of(held.sample.y)
        if segments is None:
            return cls(units, Pools.of(scores))
        segment = segments.of(held.sample.x)
        numbers, sizes = np.unique(segment, return_counts=True)
        pooled = tuple(numbers[(sizes >= fewest) & (numbers != NO_GROUP)].tolist())
        return cls(units, Pools.of(scores, *(scores[segment == number] for number in pooled)), segments, pooled)

    def renewed(self, held: HeldOut) -> "Normalised":
        return self.fit(held, self.units, self.segments, min(int(self.pools.sizes.min()), FEWEST_TO_RENEW))

    @cached_property
    def _pool_of(self) -> dict[int, int]:
        return {segment: pool for pool, segment in enumerate(self.pooled, EVERYONE + 1)}

    def demand(self, x: Floats, quantiles: Floats) -> Demand:
        pool = np.full(len(x), EVERYONE)
        if self.segments is not None:
            pool = np.array([self._pool_of.get(segment, EVERYONE) for segment in self.segments.of(x).tolist()])
        return Demand(self.units.curves(quantiles), self.pools, pool, self.units.whole_of(x))


@part("plain_scores")
@dataclass(frozen=True)
class Plain:
    """Additive conformal scores y − q(x), for each level's raw quantile q (Cao's Algorithm 1).

    The τ quantile is shifted by the ⌈(n + 1)τ⌉-th smallest of its own n residuals. Coverage is at least τ if the rows
    are exchangeable.
    """

    units: Units
    shifts: Floats
    """At evenly spaced levels. A level between two takes the higher."""

    @classmethod
    def fit(cls, held: HeldOut, units: Units) -> "Plain":
        count = min(len(held), PLAIN_LEVELS)
        residuals = held.sample.y[:, None] - units.curves(held.quantiles).at(even_positions(count))
        ranks = conformal_rank(len(held), np.arange(1, count + 1) / (count + 1))
        return cls(units, np.sort(residuals, axis=0)[ranks - 1, np.arange(count)])

    def renewed(self, held: HeldOut) -> "Plain":
        return self.fit(held, self.units)

    @cached_property
    def _pools(self) -> Pools:
        return Pools.of(even_positions(len(self.shifts)))

    def demand(self, x: Floats, quantiles: Floats) -> Demand:
        positions = self._pools.scores
        # Separate shifts could cross. Raising a quantile to the one below it keeps its coverage.
        values = np.maximum.accumulate(self.units.curves(quantiles).at(positions) + self.shifts, axis=1)
        curves = Curves.through(values, self.units.least_spread, positions)
        return Demand(curves, self._pools, np.full(len(x), EVERYONE), self.units.whole_of(x))


def even_positions(count: int) -> Floats:
    """The scores that a perfect learner would get, which leave its curves as they are."""
    return np.asarray(ndtri(np.arange(1, count + 1) / (count + 1)))
