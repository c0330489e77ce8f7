"""The distribution of a sum of items' demand, whose errors partly move together.

Each item's standardised error is a sum of independent factors: one for the period, one for each group that the item is
in, such as its product and its site, and one of its own. With deviations σ, and ρ a factor's share of variance,

    Var(total) = (1 − Σρ) · Σσ² + Σ over factors of ρ · Σ over its groups of (Σσ)².

If all errors moved as one, the total's quantiles would be the sums of the items'. The total keeps that shape in
proportion to the skewness that is left, Σσ³ / Var^1.5, and is otherwise normal. So a total of one item is that item.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints


@dataclass(frozen=True)
class Totals:
    """Which items are added up, and which share a factor."""

    total: Ints
    """The number of each item's."""
    groups: Ints
    """Items × groupings, not counting that of all items."""
    count: int

    def sum(self, values: Floats) -> Floats:
        return np.bincount(self.total, values, self.count).astype(float)

    def parts(self, deviation: Floats) -> Floats:
        """Totals × (own, each factor): the variance if that factor were all there is."""
        shared = [np.bincount(total, np.bincount(cell, deviation) ** 2, self.count) for cell, total in self._cells]
        return np.column_stack([self.sum(deviation**2), self.sum(deviation) ** 2, *shared])

    def deviation(self, deviation: Floats, shares: Floats) -> Floats:
        return np.asarray(np.sqrt(self.parts(deviation) @ np.append(1 - shares.sum(), shares)))

    def pooled(self, as_one: Floats, normal: Floats, deviation: Floats, shares: Floats) -> Floats:
        """Totals × points: departures from the mean, from those if the items moved `as_one`.

        `normal` has the standard normal score of each point, and `deviation` that of each item.
        """
        own = self.deviation(deviation, shares)[:, None]
        shape = np.minimum(self.sum(deviation**3)[:, None] / np.maximum(own**3, 1e-90), 1)
        return np.asarray(
            own * (shape * as_one / np.maximum(self.sum(deviation)[:, None], 1e-30) + (1 - shape) * normal)
        )

    @cached_property
    def _cells(self) -> list[tuple[Ints, Ints]]:
        """For each grouping: the number of each item's group within its total, and the total of each of those."""
        cells = []
        for group in self.groups.T:
            distinct, cell = np.unique(np.column_stack([self.total, group]), axis=0, return_inverse=True)
            cells.append((cell.ravel(), distinct[:, 0]))
        return cells
