"""Keeps versions up with their datasets: scores the rows that are new to them, and stores how they adapt."""

import logging
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from app.errors import Conflict, Notice, Problem, Unavailable
from app.services.context import Context
from app.services.models.specification import Specification
from app.services.serving import lookup
from app.services.serving.series_state import SeriesState
from app.services.upkeep import monitors, past_forecasts
from app.services.upkeep.replay import DatasetSnapshot, Progress, ScoredRows
from app.services.upkeep.segments import Adapted
from app.storage import forecasts, models, outcomes
from app.storage.datasets import Draft

logger = logging.getLogger(__name__)


class CaughtUp(Progress):
    """`scored` counts the rows that are new to the version, in all appends together."""

    model: str
    version: int
    scored: int
    retrain: bool


@dataclass(frozen=True)
class Replayed:
    """What a version makes of a dataset, ready to be stored."""

    result: CaughtUp
    kept: outcomes.Kept | None = None
    can_follow: bool = True
    superseded: forecasts.Batch | None = None
    """The forecasts that it served until these rows came."""

    def store(self, connection: sa.Connection) -> None:
        """A version that cannot use the rows keeps what it had."""
        if self.can_follow:
            outcomes.replace(connection, self.result["model"], self.result["version"], self.kept)
        if self.superseded is not None:
            forecasts.store(connection, self.result["model"], self.result["version"], self.superseded)


def replay_all(
    context: Context, connection: sa.Connection, draft: Draft, new_rows: int = 0, accepted: Collection[str] = ()
) -> list[Replayed]:
    """For the active versions on a dataset. It only reads."""
    specifications = models.active_on(connection, draft.dataset["name"], lock=False)
    # The specification tells which have a demand to score, without loading an artifact or a row.
    names = [name for name, specification in specifications.items() if not specification["outcomes"]]
    if not names:
        return []
    snapshot = replace(DatasetSnapshot.of_draft(connection, draft), new_rows=new_rows, accepted=accepted)
    return [_replay(context, connection, name, snapshot) for name in names]


def catch_up(context: Context, connection: sa.Connection, name: str, snapshot: DatasetSnapshot) -> None:
    """For a model and a dataset that this transaction has locked."""
    _replay(context, connection, name, snapshot).store(connection)


def _replay(context: Context, connection: sa.Connection, name: str, snapshot: DatasetSnapshot) -> Replayed:
    """A version that cannot use the rows gives a warning.

    Rows that are being appended are refused instead if they would mislead a series model, as a mistyped year would.
    """
    dataset = snapshot.dataset
    earlier = models.serving(connection, name, None)
    serving = earlier._replace(revision=dataset["revision"], updated_at=dataset["updated_at"])
    specification = Specification.model_validate(models.specification(connection, name, serving.version))
    result = CaughtUp(model=name, version=serving.version, scored=0, retrain=False, warnings=[])
    appended = snapshot.new_rows > 0
    try:
        model = lookup.load(context, connection, serving)
        state = _state_before(context, connection, earlier) if specification.series and earlier != serving else None
        scored, progress = model.catch_up(context, serving, specification, snapshot, appended=appended)
        superseded = None
        if state is not None and progress["first_period"] > state.period_label(0):  # type: ignore[operator]
            later = partial(lookup.load_series(context, connection, serving).history, specification, snapshot)
            adapted = None if earlier.adaptation is None else Adapted.read(earlier.adaptation)
            superseded = past_forecasts.as_served(state, adapted, specification, later)
    except Problem as problem:
        if isinstance(problem, Unavailable) or (appended and problem.code == "dataset_unfit"):
            raise
        return _left_behind(result, problem.detail)
    except Exception as error:
        if appended or isinstance(error, sa.exc.SQLAlchemyError):
            raise
        logger.exception("Model %r failed on the new rows of %r", name, dataset["name"])
        return _left_behind(result, "The server's log has the cause. Train again.")
    result = {**result, **progress}
    if scored is None:
        return Replayed(result, superseded=superseded)
    kept = _to_keep(scored, dataset["revision"])
    return Replayed({**result, "scored": len(scored.outcome_ids), "retrain": kept.retrain}, kept, superseded=superseded)


def _state_before(context: Context, connection: sa.Connection, serving: models.Serving) -> SeriesState | None:
    """None where the version could not answer from the dataset as it was."""
    with suppress(Conflict):
        return lookup.load_series(context, connection, serving).state(context, connection, serving)
    return None


def _left_behind(result: CaughtUp, cause: str) -> Replayed:
    warning = Notice(code="model_not_caught_up", detail=f"Model {result['model']!r} cannot follow these rows. {cause}")
    return Replayed({**result, "warnings": [warning]}, can_follow=False)


def _to_keep(scored: ScoredRows, revision: int) -> outcomes.Kept:
    adapted = scored.adapted
    adaptation = None if adapted is None else adapted.model_dump_json()
    return outcomes.Kept(revision, adaptation, scored.coverage, monitors.calls_for_training(scored.coverage))
