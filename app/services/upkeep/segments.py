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
from app.engine.arrays import Flags, Ints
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


def with_chosen_columns(
    monitoring: MonitoringState, specification: Specification, table: pl.DataFrame, ranked_features: list[str]
) -> MonitoringState:
    """Chooses the columns to adapt by and to watch. A table model gives its features, the most important first."""
    if specification.series is not None:
        watchable = [*specification.series.attributes, *specification.series.keys]
        adaptable = watchable
    else:
        watchable, adaptable = _table_columns(specification, table, ranked_features)
    watchable = [name for name in dict.fromkeys(watchable) if 1 < table[name].n_unique() <= MOST_VALUES]
    if specification.adaptation.by is not None:
        by = specification.adaptation.by
    elif isinstance(specification.calibration, Group):
        by = specification.calibration.inputs["by"]
    else:
        by = [name for name in watchable if name in adaptable][:1]
    watched = tuple(dict.fromkeys([*by, *watchable]))[: max(MOST_WATCHED, len(by))]
    return replace(monitoring, by=tuple(by), watched=watched)


def with_columns_of(monitoring: MonitoringState, earlier: MonitoringState) -> MonitoringState:
    """Adapts by and watches the same columns as an earlier version."""
    return replace(monitoring, by=earlier.by, watched=earlier.watched)


def _table_columns(
    specification: Specification, table: pl.DataFrame, features: list[str]
) -> tuple[list[str], list[str]]:
    """The features that could be watched, and those that could be adapted by."""
    time = specification.time
    labels = [name for name in features if name in specification.categorical or table[name].dtype == pl.String]
    whole_numbers = [name for name in features if table[name].dtype in (pl.Boolean, pl.Int64)]
    watchable = [name for name in (*labels, *whole_numbers) if name != time]
    # A label that goes with the time, such as a weekday, has too few periods of its own to adapt by.
    adaptable = [name for name in labels if time and len(table[[time, name]].unique()) > table[time].n_unique()]
    return watchable, adaptable


def labels_of(column: Column) -> Labels:
    """A column as text, with '' where it has no value."""
    if column.kind == "label":
        return np.where(column.missing, "", column.values)
    values, place = np.unique(column.values, return_inverse=True)
    return np.array(["" if np.isnan(value) else label(value) for value in values.tolist()], dtype=object)[place]


def segments_of(columns: Sequence[Labels], rows: int) -> list[Segment]:
    return list(zip(*columns, strict=True)) if columns else [()] * rows


def commonest(labels: Labels, rows: Ints) -> dict[str, Flags]:
    """The commonest labels of these rows in sorted order, and which of the rows have each. None if all have one."""
    values = sorted(set(labels))
    numbers = {value: number for number, value in enumerate(values)}
    number_of_row = np.array([numbers[value] for value in labels])[rows]
    counts = np.bincount(number_of_row)
    kept = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_SEGMENTS)]
    return {values[number]: number_of_row == number for number in np.sort(kept)} if len(kept) > 1 else {}


def numbered(segments: Sequence[Segment]) -> tuple[list[Segment], Ints]:
    """The commonest segments, and for each row its segment's place among them from 1, or else 0."""
    counts = Counter(segments)
    commonest_first = sorted(counts, key=lambda segment: (-counts[segment], segment))
    kept = commonest_first[:MOST_SEGMENTS] if len(counts) > 1 else []
    numbers = {segment: number for number, segment in enumerate(kept, 1)}
    return kept, np.array([numbers.get(segment, 0) for segment in segments])
