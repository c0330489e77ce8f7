"""Pools of conformal scores: one of all calibration rows, and one for each Mondrian group or cluster."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.curves import LEVELS, Curves
from app.engine.distribution.ranks import conformal_rank
from app.engine.parts import part

EVERYONE = 0
"""The pool that holds every score."""

NODES = 256
"""Expectations over a pool are exact up to this size. A larger pool is cut into at most this many bins of scores."""

LEAST_SCORE_SPREAD = 0.25


@part("pools")
@dataclass(frozen=True)
class Pools:
    scores: Floats
    """The pools one after another, each in rising order."""
    sizes: Ints

    @classmethod
    def of(cls, *pools: Floats) -> "Pools":
        return cls(np.concatenate([np.sort(pool) for pool in pools]), np.array([len(pool) for pool in pools]))

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def _members(self, pool: int) -> Floats:
        return self.scores[self._starts[pool] :][: self.sizes[pool]]

    def _ranked(self, pool: Ints | int, rank: Ints) -> Floats:
        """The order statistic of each rank, counted from 1. Ranks are clipped to the pool's size."""
        return self.scores[self._starts[pool] + np.maximum(np.minimum(rank, self.sizes[pool]), 1) - 1]

    def reaches(self, pool: Ints | int, level: Floats) -> Flags:
        """Whether the pool is large enough to guarantee the level: ⌈(n + 1)τ⌉ ≤ n."""
        return np.asarray(conformal_rank(self.sizes[pool], level) <= self.sizes[pool])

    def upper(self, pool: Ints, level: Floats) -> Floats:
        """The score that a new one stays at or under with probability `level`.

        A pool that is too small falls back on that of all rows, though never to below its own largest score.
        """
        if len(self.sizes) == 1:
            return self.scores.take(conformal_rank(len(self.scores), level) - 1, mode="clip")
        own = self._ranked(pool, conformal_rank(self.sizes[pool], level))
        wider = self._ranked(EVERYONE, conformal_rank(self.sizes[EVERYONE], level))
        return np.where(self.reaches(pool, level), own, np.maximum(own, wider))

    def lower(self, pool: Ints, level: Floats) -> Floats:
        """The score that a new one stays at or over with probability `level`: the mirror of `upper`."""
        if len(self.sizes) == 1:
            return self.scores.take(len(self.scores) - conformal_rank(len(self.scores), level), mode="clip")
        size, everyone = self.sizes[pool], self.sizes[EVERYONE]
        own = self._ranked(pool, size + 1 - conformal_rank(size, level))
        wider = self._ranked(EVERYONE, everyone + 1 - conformal_rank(everyone, level))
        return np.where(self.reaches(pool, level), own, np.minimum(own, wider))

    def share_above(self, pool: Ints, score: Floats) -> Floats:
        """For each row, the share of its pool's scores that exceed its `score`."""
        if len(pool) == 1 or len(self.sizes) == 1:
            members = self._members(pool[0])
            return 1 - members.searchsorted(score, "right") / len(members)
        share = np.empty(len(pool))
        for number in set(pool.tolist()):
            members = self._members(number)
            rows = pool == number
            share[rows] = 1 - members.searchsorted(score[rows], "right") / len(members)
        return share

    def share_outside(self, pool: Ints, low: Floats, high: Floats) -> Floats:
        return np.minimum(1 - self.share_above(pool, low) + self.share_above(pool, high), 1)

    def _quantiles_by_pool(self, levels: Floats) -> Floats:
        return self.upper(np.arange(len(self.sizes))[:, None], levels[None])

    def evenly(self, count: int) -> Floats:
        """Each pool's quantiles at `count` evenly spaced levels, as pools × levels."""
        if count not in self._even:
            self._even[count] = self._quantiles_by_pool(np.arange(1, count + 1) / (count + 1))
        return self._even[count]

    @cached_property
    def _even(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def curves(self) -> Curves:
        """For each pool, the curve from a quantile residual to the conformal score that has it."""
        return Curves.through(self._quantiles_by_pool(LEVELS), LEAST_SCORE_SPREAD)

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Nodes and weights for expectations, as pools × nodes. A node is the mean of a bin, and bins narrow in the
        tails.
        """
        shape = len(self.sizes), min(NODES, int(self.sizes.max()))
        nodes, weights = np.zeros(shape), np.zeros(shape)
        shares = (1 - np.cos(np.linspace(0, np.pi, NODES + 1))) / 2
        for pool, size in enumerate(self.sizes):
            edges = np.arange(size + 1) if size <= NODES else np.unique(np.round(shares * size).astype(int))
            counts = np.diff(edges)
            nodes[pool, : len(counts)] = np.add.reduceat(self._members(pool), edges[:-1]) / counts
            weights[pool, : len(counts)] = counts / size
        return nodes, weights


@dataclass(frozen=True)
class NormalScores(Pools):
    """For curves that are calibrated already, so that the scores are standard normal in every pool.

    `sizes` still counts the residuals behind each pool, which limits the levels that it can answer for.
    """

    @classmethod
    def behind(cls, sizes: Ints) -> "NormalScores":
        return cls(np.empty(0), sizes)

    def upper(self, pool: Ints, level: Floats) -> Floats:
        return np.asarray(ndtri(np.clip(level, 1e-6, 1 - 1e-6)))

    def lower(self, pool: Ints, level: Floats) -> Floats:
        return -self.upper(pool, level)

    def share_above(self, pool: Ints, score: Floats) -> Floats:
        return np.asarray(ndtr(-score))

    def _quantiles_by_pool(self, levels: Floats) -> Floats:
        return np.tile(ndtri(levels), (len(self.sizes), 1))

    @property
    def quadrature(self) -> tuple[Floats, Floats]:
        return _normal_quadrature()


@cache
def _normal_quadrature() -> tuple[Floats, Floats]:
    count = 100_000
    return Pools.of(ndtri((np.arange(count) + 0.5) / count)).quadrature
