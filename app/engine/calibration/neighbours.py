"""Corrects a row's quantiles by the residuals of its nearest neighbours (Cao's Algorithm 2).

The raw τ quantile q(x) is shifted by the ⌈(n + 1)τ⌉-th smallest of yᵢ − q(xᵢ) over n neighbours. Assumes that the
learner's bias changes slowly with the features.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import GOLDEN, Floats, Ints
from app.engine.distribution.curves import LEVELS
from app.engine.distribution.ranks import conformal_rank, scores_needed
from app.engine.features.metric import Metric, squared_distances
from app.engine.parts import part
from app.engine.work import checkpoint

MOST_NEIGHBOURS = 500
BLOCK_ROWS = 256
NEEDED = np.array([scores_needed(max(level, 1 - level)) for level in LEVELS])
"""A pool that is too small for a level widens to this many rows."""


@dataclass(frozen=True)
class Nearby:
    """For each of some rows, its neighbours from the nearest on."""

    distances: Floats
    residuals: Floats
    """Rows × levels × neighbours."""

    def within(self, radius: Floats | float) -> Ints:
        return np.asarray((self.distances <= np.reshape(radius, (-1, 1))).sum(axis=1))

    def nearest(self, count: int) -> Ints:
        """How many are the `count` nearest, with all that tie with the last of them."""
        return self.within(self.distances[:, min(count, self.distances.shape[1]) - 1])

    def shifts(self, start: Ints, end: Ints) -> Floats:
        """Each level's conformal quantile of the residuals of each row's neighbours from `start` up to `end`."""
        width = self.distances.shape[1]
        # These are rows × levels.
        last = np.minimum(np.maximum(end[:, None], start[:, None] + NEEDED), width)
        first = np.clip(last - NEEDED, 0, start[:, None])
        rank = np.minimum(conformal_rank(last - first, LEVELS), last - first)

        span = np.arange(first.min(), last.max())
        inside = (span >= first[..., None]) & (span < last[..., None])
        residuals = np.where(inside, self.residuals[:, :, span[0] : span[-1] + 1], np.inf)
        residuals.sort(axis=2)
        return np.take_along_axis(residuals, rank[..., None] - 1, axis=2)[..., 0]


@part("pooling")
@dataclass(frozen=True)
class Pooling:
    """Which neighbours count: those within a radius, or rings that end at so many neighbours each."""

    radius: float | None = None
    ends: tuple[int, ...] = ()
    weights: tuple[float, ...] = (1.0,)
    """For each ring. What they leave of 1 goes to the residuals of all rows."""

    @property
    def width(self) -> int:
        """How many neighbours to look at. It leaves room for ties, and for pools that must widen."""
        return min(2 * self.ends[-1] + int(NEEDED.max()), MOST_NEIGHBOURS) if self.ends else MOST_NEIGHBOURS

    def shifts(self, nearby: Nearby, overall: Floats) -> Floats:
        ends = [nearby.nearest(end) for end in self.ends] if self.radius is None else [nearby.within(self.radius)]
        rings = zip(self.weights, [np.zeros_like(ends[0]), *ends[:-1]], ends, strict=True)
        local = sum(weight * nearby.shifts(start, end) for weight, start, end in rings)
        return np.asarray(local + (1 - sum(self.weights)) * overall)


@part("neighbours", stored_as={"residuals": "errors"})
@dataclass(frozen=True)
class Neighbours:
    metric: Metric
    x: Floats
    residuals: Floats
    """Demand less each raw quantile, as rows × levels."""

    @cached_property
    def _points(self) -> Floats:
        return self.metric.points(self.x)

    @cached_property
    def _tie_breaks(self) -> Floats:
        """Fractions to add to the whole squared distances. NumPy's own choice among ties depends on the processor."""
        return np.arange(len(self.x)) * GOLDEN % 1 / 2

    @cached_property
    def overall(self) -> Floats:
        """Each level's shift when all rows are pooled."""
        return np.array(
            [np.quantile(residuals, level) for residuals, level in zip(self.residuals.T, LEVELS, strict=True)]
        )

    def around(self, x: Floats, width: int, own: Ints | None = None) -> Nearby:
        """The nearest `width` to each row. `own` gives the rows' own places among the neighbours, to skip."""
        width = min(width, len(self.x) - 1)
        nearest_places, nearest_distances = [], []
        for start in range(0, len(x), BLOCK_ROWS):
            checkpoint()
            block = slice(start, start + BLOCK_ROWS)
            distances = squared_distances(self.metric.points(x[block]), self._points)
            distances += self._tie_breaks
            if own is not None:
                distances[own[block, None] == np.arange(len(self.x))] = np.inf
            places = np.argpartition(distances, width, axis=1)[:, :width]
            distances = np.take_along_axis(distances, places, axis=1)
            order = np.argsort(distances, axis=1, kind="stable")
            nearest_places.append(np.take_along_axis(places, order, axis=1))
            nearest_distances.append(np.sqrt(np.floor(np.take_along_axis(distances, order, axis=1))))
        return Nearby(np.vstack(nearest_distances), self.residuals[np.vstack(nearest_places)].transpose(0, 2, 1))


@part("correction")
@dataclass(frozen=True)
class Correction:
    neighbours: Neighbours
    pooling: Pooling
    size: float
    """The typical number of neighbours in a pool."""

    def apply(self, x: Floats, quantiles: Floats, *, leave_one_out: bool = False) -> Floats:
        shifts = []
        for rows in np.split(np.arange(len(x)), range(BLOCK_ROWS, len(x), BLOCK_ROWS)):
            nearby = self.neighbours.around(x[rows], self.pooling.width, rows if leave_one_out else None)
            shifts.append(self.pooling.shifts(nearby, self.neighbours.overall))
        return np.sort(np.sort(quantiles, axis=1) + np.vstack(shifts), axis=1)
