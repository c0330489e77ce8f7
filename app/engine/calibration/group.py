"""Mondrian calibration: a separate promise for each group that the user names."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.arrays import Floats, Ints
from app.engine.calibration.base import Calibration, Plan, Tuning
from app.engine.calibration.scores import NO_SEGMENT, Normalised
from app.engine.parts import part


@part("groups")
@dataclass(frozen=True)
class Groups:
    places: tuple[int, ...]
    keys: Floats

    @cached_property
    def _numbers(self) -> dict[tuple[float, ...], int]:
        return {tuple(key): number for number, key in enumerate(self.keys.tolist())}

    def of(self, x: Floats) -> Ints:
        return np.array([self._numbers.get(tuple(key), NO_SEGMENT) for key in x[:, list(self.places)].tolist()])


class Group(Calibration):
    """A correction for each combination of values in some columns."""

    kind: Literal["group"] = "group"
    by: list[str] = Field(min_length=1, max_length=10)
    """The columns that make the groups."""
    min_size: int = Field(20, ge=1)
    """A group with fewer calibration rows falls back on those of all groups."""

    @property
    def inputs(self) -> dict[str, list[str]]:
        return {"by": self.by}

    def plan(self, tuning: Tuning) -> Plan:
        places = [tuning.sample.places[name][0] for name in self.by]
        keys = tuning.sample.x[:, places]
        keys, sizes = np.unique(keys[~np.isnan(keys).any(axis=1)], axis=0, return_counts=True)
        groups = Groups(tuple(places), keys[sizes >= self.min_size])
        return Plan(
            self.kind,
            lambda held: Normalised.fit(held, tuning.units, groups, self.min_size),
            segmented=True,
            choices={"by": self.by, "groups": len(keys)},
        )
