"""Rows that agree in some columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.parts import part

NO_GROUP = -1


@part("groups")
@dataclass(frozen=True)
class Groups:
    places: tuple[int, ...]
    keys: Floats

    @classmethod
    def among(cls, x: Floats, places: tuple[int, ...], fewest: int = 1) -> "Groups":
        """The combinations of values that at least `fewest` rows have. A row with a missing value is in none."""
        keys = x[:, list(places)]
        keys, sizes = np.unique(keys[~np.isnan(keys).any(axis=1)], axis=0, return_counts=True)
        return cls(places, keys[sizes >= fewest])

    @cached_property
    def _numbers(self) -> dict[tuple[float, ...], int]:
        return {tuple(key): number for number, key in enumerate(self.keys.tolist())}

    def of(self, x: Floats) -> Ints:
        return np.array(
            [self._numbers.get(tuple(key), NO_GROUP) for key in x[:, list(self.places)].tolist()], dtype=int
        )
