"""Functions of each item's inventory position, held at evenly spaced nodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from app.engine.arrays import ByRow, Flags, Floats, Ints

NODES = 256
NODE_NUMBERS = np.arange(NODES)
DAMPING = 1e-3 ** (NODE_NUMBERS / NODES)
"""A renewal density never dies out, so its transform would wrap around without this."""


@dataclass(frozen=True)
class Grid(ByRow):
    """Functions on it are arrays of items × nodes, or stages × items × nodes."""

    lowest: Floats
    spacing: Floats

    @classmethod
    def between(cls, lowest: Floats, highest: Floats, whole: Flags) -> Self:
        """For demand in whole units, the nodes are whole too."""
        lowest = np.where(whole, np.floor(lowest), lowest)
        spacing = np.maximum((highest - lowest) / (NODES - 1), 1e-9)
        return cls(lowest, np.where(whole, np.ceil(spacing), spacing))

    @property
    def positions(self) -> Floats:
        return np.asarray(self.lowest[:, None] + self.spacing[:, None] * NODE_NUMBERS)

    def node_at_least(self, position: Floats) -> Ints:
        return np.clip(np.ceil((position - self.lowest) / self.spacing - 1e-9), 0, NODES - 1).astype(np.int64)

    def leftover(self, demand: Floats) -> Floats:
        """Σ E(y − D)⁺ at each position y. `demand` is stages × the terms of that sum × items × paths."""
        stages, _, items, paths = demand.shape
        places = (demand - self.lowest[:, None]) / self.spacing[:, None]
        bins = np.clip(places + 1, 0, NODES).astype(np.int64)
        bins += (NODES + 1) * np.arange(stages * items).reshape(stages, 1, items, 1)
        counts, sums = (
            np.bincount(bins.ravel(), weights, stages * items * (NODES + 1)).reshape(stages, items, -1)
            for weights in (None, places.ravel())
        )
        below = NODE_NUMBERS * counts[:, :, :NODES].cumsum(axis=2) - sums[:, :, :NODES].cumsum(axis=2)
        return np.asarray(below * (self.spacing[:, None] / paths))

    def probabilities(self, demand: Floats) -> Floats:
        """That demand, as stages × items × paths, is so many spacings. Each amount is shared between two nodes."""
        stages, items, paths = demand.shape
        places = np.minimum(demand / self.spacing[:, None], NODES)
        bins = places.astype(np.int64)
        excess = places - bins
        bins += (NODES + 1) * np.arange(stages * items).reshape(stages, items, 1)
        counts, passed_on = (
            np.bincount(bins.ravel(), weights, stages * items * (NODES + 1)).reshape(stages, items, -1)[:, :, :NODES]
            for weights in (None, excess.ravel())
        )
        probabilities = counts - passed_on
        probabilities[:, :, 1:] += passed_on[:, :, :-1]
        return np.asarray(probabilities / paths)

    def interpolate(self, values: Floats, positions: Floats) -> Floats:
        """At items × any number of positions. Beyond the ends, it goes on in a straight line."""
        places = (positions - self.lowest[:, None]) / self.spacing[:, None]
        below = np.clip(places, 0, NODES - 2).astype(np.int64)
        left, right = np.take_along_axis(values, below, axis=1), np.take_along_axis(values, below + 1, axis=1)
        return np.asarray(left + (places - below) * (right - left))


def transform(values: Floats) -> Floats:
    return np.asarray(fft.rfft(values, 2 * NODES))


def convolve(transformed_weights: Floats, values: Floats) -> Floats:
    """Σⱼ weights[j] · values[y − j] at each node y."""
    return np.asarray(fft.irfft(transformed_weights * transform(values))[..., :NODES])


def renewal_density(probabilities: Floats) -> Floats:
    """The expected number of reviews at which the demand since an order comes to so many spacings.

    >>> renewal_density(np.pad([0.5, 0, 0.5], (0, NODES - 3)))[:4].round(3) + 0
    array([2., 0., 2., 0.])
    """
    return np.asarray(fft.irfft(1 / (1 - transform(probabilities * DAMPING)))[..., :NODES] / DAMPING)


def moved_down(values: Floats, nodes: Ints) -> Floats:
    """For each item, `values[y + nodes]` at each node y, or the last value."""
    if not nodes.any():
        return values
    return np.take_along_axis(values, np.minimum(NODE_NUMBERS + nodes[:, None], NODES - 1), axis=1)
