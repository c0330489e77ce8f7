"""Which rows adapt and are monitored together, and the stored form of a version's adaptation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Ints
from app.engine.calibration.group import Group
from app.engine.features.columns import Column
from app.services.models.specification import Specification
from app.tables.cells import label

MOST_VALUES = 50
"""A column with more values than this is not split by unless it is named."""
MOST_WATCHED = 5
MOST_SEGMENTS = 200

Labels = NDArray[Any]
Segment = tuple[str, ...]


class Adapted(BaseModel):
    """The first line of `quantile_residuals` is for all rows, and the others follow `segments`."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    through: str | int | float
    segments: list[Segment]
    spans: list[int]
    quantile_residuals: list[list[list[float]]] = Field(alias="standings")

    @staticmethod
    @lru_cache(64)
    def read(stored: str) -> "Adapted":
        return Adapted.model_validate_json(stored)

    def adjustment(self, segments: Sequence[Segment]) -> QuantileAdjustment:
        return self._adjustment.of(np.array([self._numbers.get(segment, 0) for segment in segments]))

    @cached_property
    def _adjustment(self) -> QuantileAdjustment:
        return QuantileAdjustment(np.array(self.spans), np.array(self.quantile_residuals))

    @cached_property
    def _numbers(self) -> dict[Segment, int]:
        return {segment: number for number, segment in enumerate(self.segments, 1)}


def settled(
    monitoring: MonitoringState, specification: Specification, table: pl.DataFrame, leading: list[str]
) -> MonitoringState:
    """Chooses the columns to split by. `leading` has a table model's features, the most important first."""
    if specification.series is not None:
        names = steady = [*specification.series.attributes, *specification.series.keys]
    else:
        labels = [name for name in leading if name in specification.categorical or table[name].dtype == pl.String]
        names = [*labels, *(name for name in leading if table[name].dtype in (pl.Boolean, pl.Int64))]
        # A label that goes with the time, such as a weekday, has too few periods of its own to adapt by.
        time = specification.time
        names = [name for name in names if name != time]
        steady = [name for name in labels if time and len(table[[time, name]].unique()) > table[time].n_unique()]
    names = [name for name in dict.fromkeys(names) if 1 < table[name].n_unique() <= MOST_VALUES]
    by = specification.adaptation.by
    if by is None:
        grouped = isinstance(specification.calibration, Group)
        by = specification.calibration.inputs["by"] if grouped else [name for name in names if name in steady][:1]
    return replace(monitoring, by=tuple(by), watched=tuple(dict.fromkeys([*by, *names]))[: max(MOST_WATCHED, len(by))])


def labels_of(column: Column) -> Labels:
    """A column as text, with '' where it has no value."""
    if column.kind == "label":
        return np.where(column.missing, "", column.values)
    values, place = np.unique(column.values, return_inverse=True)
    return np.array(["" if np.isnan(value) else label(value) for value in values.tolist()], dtype=object)[place]


def segments_of(columns: Sequence[Labels], rows: int) -> list[Segment]:
    return list(zip(*columns, strict=True)) if columns else [()] * rows


def numbered(segments: Sequence[Segment]) -> tuple[list[Segment], Ints]:
    """The commonest segments, and for each row its segment's place among them from 1, or else 0."""
    counts = Counter(segments)
    kept = sorted(counts, key=lambda segment: (-counts[segment], segment))[:MOST_SEGMENTS] if len(counts) > 1 else []
    numbers = {segment: number for number, segment in enumerate(kept, 1)}
    return kept, np.array([numbers.get(segment, 0) for segment in segments])
