"""Keeps versions up with their datasets: scores the rows that are new to them, and stores how they adapt."""

from dataclasses import dataclass
from functools import cached_property
from typing import NotRequired

import numpy as np
import polars as pl
import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.adaptation import tables
from app.engine.adaptation.following import Followed
from app.engine.adaptation.lookout import Lookout
from app.engine.adaptation.tally import Tally
from app.engine.arrays import Flags, Floats, Ints
from app.engine.model import TableModel
from app.engine.series import following as series_following
from app.engine.series.model import SeriesModel
from app.engine.series.signals import Signals
from app.errors import Notice, Problem, Unavailable
from app.services import catalogue, history, monitors, segments, series
from app.services.segments import Adapted, Labels, Segment
from app.services.serving import loaded
from app.services.specification import Specification
from app.services.store import Store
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
    lookout: Lookout
    periods: tuple[str | float, ...]
    segments: list[Segment]
    labels: dict[str, Labels]
    """Of the watched columns, for each row or item that the outcomes refer to."""
    names: Ints
    """Tells each outcome from the others, alike for any version: its row in the dataset, or its cell in the panel."""

    @cached_property
    def tally(self) -> Tally:
        members: dict[Segment, Flags] = {}
        for name, labels in self.labels.items():
            own = labels[self.followed.outcomes.row]
            values, number = segments.numbered(segments.segments_of([own], len(own)))
            members |= {(name, *value): number == values.index(value) + 1 for value in sorted(values)}
        return Tally.of(self.followed, self.periods, members, self.lookout.shared)

    @property
    def adapted(self) -> Adapted | None:
        if not self.followed.moves:
            return None
        moves = self.followed.moves[-1]
        return Adapted(
            through=self.periods[-1],
            segments=self.segments,
            spans=moves.spans.tolist(),
            standings=moves.standings.round(4).tolist(),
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
    store: Store, connection: sa.Connection, dataset: Dataset, *, appended: bool = False
) -> list[CaughtUp]:
    """For the active versions on a dataset that this transaction has locked."""
    names = [name for name, asked in models.active_on(connection, dataset["name"]).items() if not asked["outcomes"]]
    rows = Rows.read(connection, dataset) if names else None
    return [catch_up(store, connection, name, rows, appended=appended) for name in names if rows]


def catch_up(store: Store, connection: sa.Connection, name: str, rows: Rows, *, appended: bool = False) -> CaughtUp:
    """A version that cannot use the rows keeps what it had, with a warning.

    Rows just `appended` are refused instead if they leave a series model unable to answer, as a mistyped year would.
    """
    serving = models.serving(connection, name, None)
    specification = Specification.model_validate(models.specification(connection, name, serving.version))
    result = CaughtUp(model=name, version=serving.version, scored=0, retrain=False, warnings=[])
    try:
        model = loaded(store, connection, serving)
        if isinstance(model, SeriesModel):
            with catalogue.fit_to_read(serving):
                specification.check(rows.dataset)
                past = series.prepare(rows.table, specification, model)
            signals = model.signals(past.panel)
            moved_on = catalogue.remember(store, serving, catalogue.build(model, specification, past, signals))
            result.update({"first_period": moved_on.next_period, "items": past.panel.items, "warnings": past.warnings})
            found = _of_series(model, specification, past, signals)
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
        past = series.prepare(rows.table, specification, model)
        return _of_series(model, specification, past, model.signals(past.panel))
    lookout, time = model.lookout, specification.time
    wanted = None if time is None else history.column(rows.table[time]).values > lookout.until
    sample, columns, places = history.sample_of(rows.table, specification, model, wanted)
    if not len(new := np.flatnonzero(lookout.is_new(sample))):
        return None
    sample, places = sample.take(new), places[new]
    labels = {name: segments.labels_of(columns[name])[new] for name in lookout.watched}
    kept, segment = segments.numbered(segments.segments_of([labels[name] for name in lookout.by], len(new)))
    period = rows.revisions[places] if sample.time is None else lookout.periods(sample.time)
    followed = tables.follow(model, sample, period, segment if specification.adapts else None)
    kind = "number" if time is None else history.column(rows.table[time].head(0)).kind
    periods = tuple(
        history.written(one, "date" if lookout.daily and kind != "number" else kind) for one in followed.times
    )
    return Replay(followed, lookout, periods, kept, labels, places[followed.outcomes.row])


def _of_series(
    model: SeriesModel, specification: Specification, past: series.SeriesHistory, signals: Signals
) -> Replay | None:
    kept, segment = segments.numbered(past.segments(model.lookout))
    followed = series_following.follow(model, signals, segment if specification.adapts else None)
    if followed is None:
        return None
    periods = tuple(model.clock.label(int(period)) for period in followed.times)
    labels = {name: past.labels(name) for name in model.lookout.watched}
    cells = followed.times[followed.outcomes.period].astype(np.int64) * past.panel.items + followed.outcomes.row
    return Replay(followed, model.lookout, periods, kept, labels, cells)
