"""Held-out outcomes, kept to count how often a decision would have failed."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.distribution.pools import EVERYONE, Pools
from app.engine.parts import part

ROWS_PER_BAND = 300
MOST_BANDS = 10


@part("record")
@dataclass(frozen=True)
class Record:
    """Each outcome is kept as its conformal score, its position on its own row's curve, so any row can reuse it."""

    edges: Floats
    """Between bands of rows with about the same forecast."""
    bands: Pools
    """The scores of all rows, and then those of each band."""
    distances: Floats
    """Sorted: from each outcome to a draw of the model for its row."""

    @classmethod
    def of(cls, positions: Floats, size: Floats, pools: Pools, pool: Ints) -> "Record":
        """`pools` and `pool` are where the model draws each row's position from."""
        count = int(np.clip(len(size) // ROWS_PER_BAND, 1, MOST_BANDS))
        edges = np.unique(np.quantile(size, np.arange(1, count) / count, method="lower"))
        rows_above = len(size) - np.searchsorted(np.sort(size), edges, side="right")
        edges = edges[rows_above >= ROWS_PER_BAND / 2]
        band = np.searchsorted(edges, size)
        bands = Pools.of(positions, *(positions[band == number] for number in range(len(edges) + 1)))
        levels = np.random.default_rng(0).random(len(size)) * pools.sizes[pool] / (pools.sizes[pool] + 1)
        draws = pools.upper(pool, levels)
        return cls(edges, bands, np.sort(np.abs(positions - draws)))

    def band_of(self, size: Floats) -> Ints:
        return np.searchsorted(self.edges, size) + EVERYONE + 1
