"""Functions of each item's stock or order, held at evenly spaced nodes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.policies.goals import Costs
from app.engine.inventory.requirements import Requirements

NODES = 256
NODE_NUMBERS = np.arange(NODES)
SLOWEST_YEARS = 3
"""However little an item sells, a spacing of its grid is taken to be gone in this time."""
DAMPING = 1e-3 ** (NODE_NUMBERS / NODES)
"""A renewal density never dies out, so its transform would wrap around without this."""


@dataclass(frozen=True)
class Grid(ByRow):
    """Functions on it are arrays of items × nodes."""

    lowest: Floats
    spacing: Floats

    @staticmethod
    def spacing_for(width: Floats, whole: Flags) -> Floats:
        """One that spans the width with two nodes to spare. For demand in whole units it is whole too."""
        spacing = np.maximum(width / (NODES - 3), 1e-9)
        return np.where(whole, np.ceil(spacing), spacing)

    @property
    def positions(self) -> Floats:
        return np.asarray(self.lowest[:, None] + self.spacing[:, None] * NODE_NUMBERS)

    @property
    def highest(self) -> Floats:
        return self.lowest + self.spacing * (NODES - 1)

    def leftover(self, demand: Floats) -> Floats:
        """Σ E(y − D)⁺ at each position y. `demand` is items × paths × the terms of that sum."""
        places = demand.transpose(2, 0, 1) - self.lowest[:, None]
        places /= self.spacing[:, None]
        counts, sums = _histograms(np.clip(places + 1, 0, NODES).astype(np.int64), places)
        below = NODE_NUMBERS * counts.cumsum(axis=1) - sums.cumsum(axis=1)
        return np.asarray(below * (self.spacing[:, None] / demand.shape[1]))

    def shortage(self, demand: Floats) -> Floats:
        """Σ E(D − y)⁺, likewise."""
        mean = demand.sum(axis=2).mean(axis=1, keepdims=True)
        return np.asarray(self.leftover(demand) + mean - demand.shape[2] * self.positions)

    def unserved(self, requirements: Requirements) -> Floats:
        """The demand of the cycle that is beyond each quantity. It leaves out what was short before the cycle."""
        at_end = requirements.peaks[:, :, None]
        return self.shortage(at_end) - self.shortage(at_end - requirements.total_demand[:, :, None])

    def cycle_cost(self, requirements: Requirements, costs: Costs) -> Floats:
        """What shortage and holding cost in the cycle, at each quantity."""
        shortage = self.unserved(requirements) if requirements.lost else self.shortage(requirements.net)
        leftover = self.leftover(requirements.net) + requirements.unavoidable_stock[:, None]
        return costs.shortage[:, None] * shortage + costs.holding[:, None] * leftover

    def probabilities(self, demand: Floats) -> Floats:
        """That demand, as items × paths, is so many spacings. Each amount is shared between two nodes."""
        places = np.clip(demand / self.spacing[:, None], 0, NODES)
        bins = places.astype(np.int64)
        counts, passed_on = _histograms(bins, places - bins)
        probabilities = counts - passed_on
        probabilities[:, 1:] += passed_on[:, :-1]
        return np.asarray(probabilities / demand.shape[1])

    @staticmethod
    def moving(probabilities: Floats, reviews_a_year: float) -> Floats:
        """With at least the chance of a sale that takes a spacing away in `SLOWEST_YEARS`."""
        standing_still = np.maximum(probabilities[:, :1] - (1 - slowest_pace(reviews_a_year)), 0)
        return np.asarray(probabilities + standing_still * ((NODE_NUMBERS == 1).astype(float) - (NODE_NUMBERS == 0)))

    def interpolate(self, values: Floats, positions: Floats) -> Floats:
        """At items × any number of positions. Beyond the ends, it goes on in a straight line."""
        places = (positions - self.lowest[:, None]) / self.spacing[:, None]
        below = np.clip(places, 0, NODES - 2).astype(np.int64)
        left, right = np.take_along_axis(values, below, axis=1), np.take_along_axis(values, below + 1, axis=1)
        return np.asarray(left + (places - below) * (right - left))


def slowest_pace(reviews_a_year: float) -> float:
    """The least demand of a review period that is reckoned with, in spacings."""
    return min(1 / (SLOWEST_YEARS * reviews_a_year), 0.5)


def _histograms(bins: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Items × nodes: each bin's count and weight, from arrays that end in items × paths. Bin `NODES` is left out."""
    items = bins.shape[-2]
    cells = (bins + (NODES + 1) * np.arange(items)[:, None]).ravel()
    counts, sums = (np.bincount(cells, one, items * (NODES + 1)) for one in (None, weights.ravel()))
    return counts.reshape(items, -1)[:, :NODES].astype(float), np.asarray(sums.reshape(items, -1)[:, :NODES], float)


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
