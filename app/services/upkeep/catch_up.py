"""Keeps versions up with their datasets: scores the rows that are new to them, and stores how they adapt."""

from dataclasses import dataclass
from functools import cached_property
from typing import NotRequired

import numpy as np
import polars as pl
import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.adaptation import tables
from app.engine.adaptation.coverage_counts import CoverageCounts
from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.adaptation.replay import Followed
from app.engine.arrays import Flags, Floats, Ints
from app.engine.series import replay as series_following
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import SeriesModel
from app.engine.tabular.model import TableModel
from app.errors import Notice, Problem, Unavailable
from app.services.context import Context
from app.services.data import series_history, table_history
from app.services.models.specification import Specification
from app.services.serving import series_model
from app.services.serving.served import loaded
from app.services.upkeep import monitors, segments
from app.services.upkeep.segments import Adapted, Labels, Segment
from app.storage import datasets, models, outcomes
from app.storage.datasets import Dataset


@dataclass(frozen=True)
class Rows:
    """A dataset at one revision."""

    dataset: Dataset
    table: pl.DataFrame
    chunks: Ints
    """The revision and the size of each run of rows."""

    @property
    def revisions(self) -> Floats:
        """For each row, the one that brought it. They serve as periods where there is no time."""
        return np.asarray(self.chunks[:, 0].repeat(self.chunks[:, 1]), dtype=float)

    @classmethod
    def read(cls, connection: sa.Connection, dataset: Dataset) -> "Rows":
        return cls(dataset, datasets.rows(connection, dataset), datasets.revisions(connection, dataset["name"]))


@dataclass(frozen=True)
class Replay:
    followed: Followed
    monitoring: MonitoringState
    periods: tuple[str | float, ...]
    segments: list[Segment]
    labels: dict[str, Labels]
    """Of the watched columns, for each row or item that the outcomes refer to."""
    names: Ints
    """Tells each outcome from the others, alike for any version: its row in the dataset, or its cell in the panel."""

    @cached_property
    def tally(self) -> CoverageCounts:
        members: dict[Segment, Flags] = {}
        for name, labels in self.labels.items():
            own = labels[self.followed.outcomes.row]
            values, number = segments.numbered(segments.segments_of([own], len(own)))
            members |= {(name, *value): number == values.index(value) + 1 for value in sorted(values)}
        return CoverageCounts.of(self.followed, self.periods, members, self.monitoring.shared)

    @property
    def adapted(self) -> Adapted | None:
        if not self.followed.adjustment:
            return None
        adjustment = self.followed.adjustment[-1]
        return Adapted(
            through=self.periods[-1],
            segments=self.segments,
            spans=adjustment.spans.tolist(),
            quantile_residuals=adjustment.quantile_residuals.round(4).tolist(),
        )


class CaughtUp(TypedDict):
    """`scored` counts the rows that are new to the version, in all appends together."""

    model: str
    version: int
    scored: int
    retrain: bool
    first_period: NotRequired[str | int]
    items: NotRequired[int]
    warnings: list[Notice]


def catch_up_all(
    context: Context, connection: sa.Connection, dataset: Dataset, *, appended: bool = False
) -> list[CaughtUp]:
    """For the active versions on a dataset that this transaction has locked."""
    names = [name for name, asked in models.active_on(connection, dataset["name"]).items() if not asked["outcomes"]]
    rows = Rows.read(connection, dataset) if names else None
    return [catch_up(context, connection, name, rows, appended=appended) for name in names if rows]


def catch_up(context: Context, connection: sa.Connection, name: str, rows: Rows, *, appended: bool = False) -> CaughtUp:
    """A version that cannot use the rows keeps what it had, with a warning.

    Rows just `appended` are refused instead if they leave a series model unable to answer, as a mistyped year would.
    """
    serving = models.serving(connection, name, None)
    specification = Specification.model_validate(models.specification(connection, name, serving.version))
    result = CaughtUp(model=name, version=serving.version, scored=0, retrain=False, warnings=[])
    try:
        model = loaded(context, connection, serving)
        if isinstance(model, SeriesModel):
            with series_model.fit_to_read(serving):
                specification.check(rows.dataset)
                past = series_history.prepare(rows.table, specification, model)
            builder = model.feature_builder(past.panel)
            moved_on = series_model.remember(context, serving, series_model.build(model, specification, past, builder))
            result.update({"first_period": moved_on.next_period, "items": past.panel.items, "warnings": past.warnings})
            found = _of_series(model, specification, past, builder)
        else:
            found = replay(model, specification, rows)
            if found is None and appended and specification.time is not None:
                detail = f"No row is later than those that {name!r} learned from, so it takes training to use them."
                result["warnings"] = [Notice(code="rows_not_new", detail=detail)]
    except Problem as problem:
        if isinstance(problem, Unavailable) or (appended and problem.code == "dataset_unfit"):
            raise
        detail = f"Model {name!r} cannot follow these rows. {problem.detail}"
        result["warnings"] = [Notice(code="model_not_caught_up", detail=detail)]
        return result
    kept = None
    if found is not None:
        adaptation = None if (adapted := found.adapted) is None else adapted.model_dump_json()
        kept = outcomes.Kept(
            rows.dataset["revision"], adaptation, found.tally, monitors.calls_for_training(found.tally)
        )
        result.update({"scored": len(found.followed.outcomes.row), "retrain": kept.retrain})
    outcomes.replace(connection, name, serving.version, kept)
    return result


def replay(model: TableModel | SeriesModel, specification: Specification, rows: Rows) -> Replay | None:
    """None where no row is new to the model."""
    specification.check(rows.dataset)
    if isinstance(model, SeriesModel):
        past = series_history.prepare(rows.table, specification, model)
        return _of_series(model, specification, past, model.feature_builder(past.panel))
    monitoring, time = model.monitoring, specification.time
    wanted = None if time is None else table_history.column(rows.table[time]).values > monitoring.until
    sample, columns, places = table_history.sample_of(rows.table, specification, model, wanted)
    if not len(new := np.flatnonzero(monitoring.is_new(sample))):
        return None
    sample, places = sample.take(new), places[new]
    labels = {name: segments.labels_of(columns[name])[new] for name in monitoring.watched}
    kept, segment = segments.numbered(segments.segments_of([labels[name] for name in monitoring.by], len(new)))
    period = rows.revisions[places] if sample.time is None else monitoring.periods(sample.time)
    followed = tables.follow(model, sample, period, segment if specification.adapts else None)
    kind = "number" if time is None else table_history.column(rows.table[time].head(0)).kind
    periods = tuple(
        table_history.written(one, "date" if monitoring.daily and kind != "number" else kind) for one in followed.times
    )
    return Replay(followed, monitoring, periods, kept, labels, places[followed.outcomes.row])


def _of_series(
    model: SeriesModel, specification: Specification, past: series_history.SeriesHistory, builder: FeatureBuilder
) -> Replay | None:
    kept, segment = segments.numbered(past.segments(model.monitoring))
    followed = series_following.follow(model, builder, segment if specification.adapts else None)
    if followed is None:
        return None
    periods = tuple(model.clock.label(int(period)) for period in followed.times)
    labels = {name: past.labels(name) for name in model.monitoring.watched}
    cells = followed.times[followed.outcomes.period].astype(np.int64) * past.panel.items + followed.outcomes.row
    return Replay(followed, model.monitoring, periods, kept, labels, cells)
