"""What goes into replaying a dataset's new rows through a version, and what comes out."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import NotRequired, Self

import numpy as np
import polars as pl
import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.adaptation.coverage_counts import CoverageCounts, ExpectedLosses
from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.adaptation.replay import AdaptationReplay
from app.engine.arrays import Flags, Floats, Ints
from app.errors import Notice
from app.services.data import kept_adjustments
from app.services.lists.stored import StoredList
from app.services.upkeep.segments import Adapted, Labels, Segment, commonest
from app.storage import datasets, models
from app.storage.datasets import Dataset, Draft


@dataclass(frozen=True)
class DatasetSnapshot:
    """A dataset at one revision."""

    dataset: Dataset
    table: pl.DataFrame
    chunks: Ints
    """The revision and the size of each run of rows."""
    adjustments: dict[str, StoredList]
    """The datasets that the active versions on it name in `series.adjustments`."""
    new_rows: int = 0
    """So many rows at its end are being appended."""
    accepted: Collection[str] = ()
    """The findings in them that the caller goes on despite."""

    @classmethod
    def read(cls, connection: sa.Connection, dataset: Dataset) -> Self:
        return cls.of_draft(connection, Draft.of(dataset))

    @classmethod
    def of_draft(cls, connection: sa.Connection, draft: Draft) -> Self:
        active = models.active_on(connection, draft.dataset["name"], lock=False).values()
        names = {name for specification in active if (name := (specification["series"] or {}).get("adjustments"))}
        found = filter(None, (datasets.find(connection, name) for name in names))
        adjustments = {one["name"]: StoredList.of(connection, one, kept_adjustments.FIELD) for one in found}
        return cls(draft.dataset, draft.rows(connection), draft.revisions(connection), adjustments)

    @property
    def revisions(self) -> Floats:
        """For each row, the one that brought it. They serve as periods where there is no time."""
        return np.asarray(self.chunks[:, 0].repeat(self.chunks[:, 1]), dtype=float)


class Progress(TypedDict):
    """Where new rows leave a version. A series model tells its next period, and how many items it now has."""

    first_period: NotRequired[str | int]
    items: NotRequired[int]
    warnings: list[Notice]


@dataclass(frozen=True)
class ScoredRows:
    """The rows that a version had not seen, each beside what it would have served for it."""

    followed: AdaptationReplay
    monitoring: MonitoringState
    periods: tuple[str | float, ...]
    segments: list[Segment]
    labels: dict[str, Labels]
    """Of the watched columns, for each row or item that the outcomes refer to."""
    outcome_ids: Ints
    """The same for any version: each outcome's row in the dataset, or its cell in the panel."""
    known_losses: ExpectedLosses = field(default_factory=dict)

    @cached_property
    def coverage(self) -> CoverageCounts:
        """Overall, and for each value of each watched column."""
        members: dict[Segment, Flags] = {}
        for column, labels in self.labels.items():
            for value, has_value in commonest(labels, self.followed.outcomes.row).items():
                members[column, value] = has_value
        return CoverageCounts.of(self.followed, self.periods, members, self.monitoring.shared, self.known_losses)

    @property
    def adapted(self) -> Adapted | None:
        """The adjustment after the last period, for a version that adapts."""
        if not self.followed.adjustment:
            return None
        adjustment = self.followed.adjustment[-1]
        return Adapted(
            through=self.periods[-1],
            segments=self.segments,
            spans=adjustment.spans.tolist(),
            quantile_residuals=adjustment.quantile_residuals.round(4).tolist(),
        )
