"""Scheduled retraining and recalibration. Nobody watches them, so a new version must earn its place."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.arrays import Flags
from app.engine.series.model import SeriesModel
from app.engine.series.training import recalibrated
from app.engine.tabular.model import TableModel
from app.engine.work import Work
from app.errors import Notice
from app.services.context import Context
from app.services.data import series_history, table_history
from app.services.models import training
from app.services.models.specification import Specification
from app.services.models.training import Trained, Verdict
from app.services.serving.served import loaded
from app.services.upkeep.catch_up import Replay, Rows, replay
from app.storage import datasets, jobs, models
from app.storage.datasets import Dataset
from app.storage.jobs import Task
from app.storage.models import Version

ENOUGH_PERIODS = 4
ENOUGH_ROWS = 500
"""The test takes the later half of what is new, or less once it has both so many periods and so many rows."""


def run(context: Context, task: Task, work: Work) -> None:
    name = task["subject"]
    with context.database.read() as connection:
        serving = models.serving(connection, name, None)
        version, model = models.get_version(connection, name, serving.version), loaded(context, connection, serving)
        rows = Rows.read(connection, datasets.get(connection, serving.dataset))
        newest = models.newest_version(connection, name)
    specification = Specification.model_validate(version["specification"])
    specification.refuse_joint(name, "renewed on a schedule")
    if _had_these_rows(newest, rows.dataset) and (task["kind"] == "recalibrate" or not _is_recalibration(newest)):
        return _leave(context, task, f"No rows have come since version {newest['version']} was made.")
    if (active := replay(model, specification, rows)) is None:
        reason = f"No row is new to version {serving.version}, so a new one could not be tested."
        return _leave(context, task, f"{reason} If you corrected the history, train with POST /v1/models/{name}/train.")

    earlier = rows.table.filter(~_kept_for_the_test(active, model, specification, rows))
    if task["kind"] == "retrain":
        trained = training.fit(earlier, rows.dataset, specification, work)
    elif (renewed := _recalibrated(model, version, specification, replace(rows, table=earlier), work)) is not None:
        trained = renewed
    elif isinstance(model, TableModel) and not model.promise.size:
        return _leave(context, task, f"Version {serving.version} has no calibration to renew.")
    else:
        reason = f"The {len(active.names)} new rows are too few both to renew the calibration and to test it."
        return _leave(context, task, reason)
    assert isinstance(trained.model, TableModel | SeriesModel)
    verdict = _verdict(active, replay(trained.model, specification, rows), serving.version)
    return training.publish(context, task, specification, rows.dataset, trained, verdict)


def _had_these_rows(version: Version, dataset: Dataset) -> bool:
    """Revisions start again when a dataset is deleted, so the time counts too."""
    learned = version["specification"]["dataset"], version["dataset_revision"]
    return learned == (dataset["name"], dataset["revision"]) and dataset["updated_at"] <= version["created_at"]


def _is_recalibration(version: Version) -> bool:
    return any(notice["code"] == "recalibrated" for notice in version["warnings"])


def _leave(context: Context, task: Task, reason: str) -> None:
    result: dict[str, Any] = {
        "model": task["subject"],
        "version": None,
        "activated": False,
        "reason": reason,
        "warnings": [],
    }
    with context.database.write() as connection:
        jobs.end(connection, task["id"], "succeeded", result=result)


def _kept_for_the_test(
    active: Replay, model: TableModel | SeriesModel, specification: Specification, rows: Rows
) -> Flags:
    if specification.time is None:
        latest = np.sort(active.names)[-min((len(active.names) + 1) // 2, 4 * ENOUGH_ROWS) :]
        return np.isin(np.arange(len(rows.table)), latest)
    times = active.followed.times
    counts = np.bincount(active.followed.outcomes.period, minlength=len(times))[::-1].cumsum()
    first = times[-min((len(times) + 1) // 2, max(ENOUGH_PERIODS, int(np.searchsorted(counts, ENOUGH_ROWS)) + 1))]
    time = table_history.column(rows.table[specification.time]).values
    if isinstance(model, SeriesModel):
        return np.asarray(model.clock.period_of(np.nan_to_num(time)) >= first)
    return np.asarray((time >= first) & (time > model.monitoring.until))


def _recalibrated(
    model: TableModel | SeriesModel, version: Version, specification: Specification, rows: Rows, work: Work
) -> Trained | None:
    report: Any = version["report"]
    renewed: TableModel | SeriesModel | None
    if isinstance(model, SeriesModel):
        renewed = recalibrated(model, series_history.prepare(rows.table, specification, model).panel, work)
        report = renewed and report | {"calibration_origins": renewed.calibration.origins}
    else:
        renewed = (
            model.recalibrated(table_history.sample_of(rows.table, specification, model)[0])
            if model.promise.size
            else None
        )
        report = renewed and report | {"calibration": report["calibration"] | {"size": renewed.promise.size}}
    if renewed is None:
        return None
    monitoring = replace(renewed.monitoring, by=model.monitoring.by, watched=model.monitoring.watched)
    detail = f"This is the learner of version {version['version']} with a new calibration. The figures are that one's."
    return Trained(replace(renewed, monitoring=monitoring), report, [Notice(code="recalibrated", detail=detail)])


def _verdict(active: Replay, rival: Replay | None, number: int) -> Verdict:
    """Each is judged as it would have served, adaptation included."""
    if rival is None or not len((common := np.intersect1d(active.names, rival.names, return_indices=True))[0]):
        return Verdict(False, f"There were no rows that both it and version {number} had not seen.", number)
    theirs, ours = (
        float(one.followed.row_losses()[rows].mean()) for one, rows in zip((active, rival), common[1:], strict=True)
    )
    passed = ours <= theirs * (1 + 1e-9)
    reason = (
        f"On the {len(common[0])} latest rows, which neither had learned from, its loss was {ours:.4g} and that of "
        f"version {number} was {theirs:.4g}. So {'it goes live' if passed else f'version {number} stays'}."
    )
    return Verdict(passed, reason, number, {"rows": len(common[0]), "loss": ours, "active_loss": theirs})
