"""Mondrian conformal calibration: a pool of scores for each group that the user names.

A row's τ quantile takes the ⌈(n + 1)τ⌉-th smallest of its group's n scores. Coverage holds within each group that is
large enough for its own pool, if its rows are exchangeable.
"""

from typing import Literal

from pydantic import Field

from app.engine.calibration.base import Calibration, Plan, Tuning
from app.engine.calibration.scores import Normalised
from app.engine.features.groups import Groups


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
        groups = Groups.among(tuning.sample.x, tuple(tuning.sample.places[name][0] for name in self.by), self.min_size)
        return Plan(
            self.kind,
            lambda held: Normalised.fit(held, tuning.units, groups, self.min_size),
            segmented=True,
            choices={"by": self.by, "groups": len(groups.keys)},
        )
