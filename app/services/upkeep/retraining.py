"""Scheduled retraining and recalibration. Nobody watches them, so a new version must earn its place."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.arrays import Flags
from app.engine.work import Work
from app.errors import Notice
from app.services.context import Context
from app.services.models import training
from app.services.models.specification import Specification
from app.services.models.training import Trained, Verdict
from app.services.serving import lookup
from app.services.serving.protocols import StoredModel
from app.services.upkeep.replay import DatasetSnapshot, ScoredRows
from app.storage import datasets, jobs, models
from app.storage.datasets import Dataset
from app.storage.jobs import Task
from app.storage.models import Version

ENOUGH_PERIODS = 4
ENOUGH_ROWS = 500
"""The test takes the later half of what is new, or less once it has both so many periods and so many rows."""


def run(context: Context, task: Task, work: Work) -> None:
    """Makes a challenger from all but the latest rows, and tests it on those against the active version."""
    name = task["subject"]
    with context.database.read() as connection:
        serving = models.serving(connection, name, None)
        version = models.get_version(connection, name, serving.version)
        model = lookup.load(context, connection, serving)
        snapshot = DatasetSnapshot.read(connection, datasets.get(connection, serving.dataset))
        newest = models.newest_version(connection, name)
    specification = Specification.model_validate(version["specification"])
    specification.refuse_joint(name, "renewed on a schedule")
    if _had_these_rows(newest, snapshot.dataset) and (task["kind"] == "recalibrate" or not _is_recalibration(newest)):
        return _skip(context, task, f"No rows have come since version {newest['version']} was made.")
    active = model.score(specification, snapshot)
    if active is None:
        reason = f"No row is new to version {serving.version}, so a new one could not be tested."
        return _skip(
            context, task, f"{reason} If you corrected the history, train with `POST /v1/models/{name}/train`."
        )

    earlier = snapshot.table.filter(~_test_rows(active, model, specification, snapshot))
    if task["kind"] == "retrain":
        challenger = training.fit(context, task, earlier, snapshot.dataset, specification, work)
    elif not model.is_calibrated:
        return _skip(context, task, f"Version {serving.version} has no calibration to renew.")
    elif (
        renewed := model.recalibrated(version["report"], specification, replace(snapshot, table=earlier), work)
    ) is None:
        reason = f"The {len(active.outcome_ids)} new rows are too few both to renew the calibration and to test it."
        return _skip(context, task, reason)
    else:
        detail = f"This is the learner of version {serving.version} with a new calibration. The figures are that one's."
        challenger = Trained(renewed.model, renewed.report, [Notice(code="recalibrated", detail=detail)])
    verdict = _verdict(active, challenger.model.score(specification, snapshot), serving.version)
    return training.publish(context, task, specification, snapshot.dataset, challenger, verdict)


def _had_these_rows(version: Version, dataset: Dataset) -> bool:
    """Revisions start again when a dataset is deleted, so the time counts too."""
    learned = version["specification"]["dataset"], version["dataset_revision"]
    return learned == (dataset["name"], dataset["revision"]) and dataset["updated_at"] <= version["created_at"]


def _is_recalibration(version: Version) -> bool:
    return any(notice["code"] == "recalibrated" for notice in version["warnings"])


def _skip(context: Context, task: Task, reason: str) -> None:
    """Ends the job without a new version."""
    result: dict[str, Any] = {
        "model": task["subject"],
        "version": None,
        "activated": False,
        "reason": reason,
        "warnings": [],
    }
    with context.database.write() as connection:
        jobs.end(connection, task["id"], "succeeded", result=result)


def _test_rows(
    active: ScoredRows, model: StoredModel, specification: Specification, snapshot: DatasetSnapshot
) -> Flags:
    """The latest rows of the dataset, which the challenger may not learn from."""
    if specification.time is None:
        later_half = (len(active.outcome_ids) + 1) // 2
        latest = np.sort(active.outcome_ids)[-min(later_half, 4 * ENOUGH_ROWS) :]
        return np.isin(np.arange(len(snapshot.table)), latest)
    periods = active.followed.times
    rows_from_the_end = np.bincount(active.followed.outcomes.period, minlength=len(periods))[::-1].cumsum()
    enough = max(ENOUGH_PERIODS, int(np.searchsorted(rows_from_the_end, ENOUGH_ROWS)) + 1)
    later_half = (len(periods) + 1) // 2
    first_period = periods[-min(later_half, enough)]
    return model.rows_since(first_period, specification, snapshot.table)


def _verdict(active: ScoredRows, challenger: ScoredRows | None, active_version: int) -> Verdict:
    """Each is judged by its pinball loss as it would have served, adaptation included."""
    untested = Verdict(
        False, f"There were no rows that both it and version {active_version} had not seen.", active_version
    )
    if challenger is None:
        return untested
    common, in_active, in_challenger = np.intersect1d(active.outcome_ids, challenger.outcome_ids, return_indices=True)
    if not len(common):
        return untested
    active_loss = float(active.followed.row_losses()[in_active].mean())
    loss = float(challenger.followed.row_losses()[in_challenger].mean())
    passed = loss <= active_loss * (1 + 1e-9)
    consequence = "it goes live" if passed else f"version {active_version} stays"
    reason = (
        f"On the {len(common)} latest rows, which neither had learned from, its loss was {loss:.4g} and that of "
        f"version {active_version} was {active_loss:.4g}. So {consequence}."
    )
    return Verdict(passed, reason, active_version, {"rows": len(common), "loss": loss, "active_loss": active_loss})
