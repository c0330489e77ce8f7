"""Training a new version of a model: the request, and the work that a job then does."""

from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa

from app.engine.arrays import Ints
from app.engine.features.encoding import Encoder
from app.engine.risk import joint
from app.engine.series.forecasters.kinds import forecasters_for
from app.engine.series.held_out import LaterHalf
from app.engine.series.panel import Panel
from app.engine.series.report import SeriesReport
from app.engine.series.report import report as series_report
from app.engine.series.training import Training
from app.engine.series.training import train as train_series
from app.engine.tabular.training import Report, train
from app.engine.work import Work
from app.errors import Invalid, NotFound, Notice
from app.services.context import Context
from app.services.data import series_history
from app.services.data.check.findings import Occasion
from app.services.data.series_history import SeriesHistory
from app.services.data.table_history import column, prepare, refuse_huge, without_empty_cells
from app.services.models.specification import Specification
from app.services.serving.joint_model import StoredJoint
from app.services.serving.protocols import StoredModel
from app.services.serving.series_model import StoredSeries
from app.services.serving.table_model import StoredTable
from app.services.upkeep import past_forecasts, segments
from app.services.upkeep.catch_up import catch_up
from app.services.upkeep.replay import DatasetSnapshot
from app.storage import artifacts, datasets, forecasts, jobs, models
from app.storage.datasets import Dataset
from app.storage.jobs import Task
from app.tables import asides

FEWEST_JOINT_ROWS = 10


class Trained(NamedTuple):
    model: StoredModel
    report: Report | SeriesReport | joint.JointReport
    warnings: list[Notice]
    tested: forecasts.Batch | None = None
    """A series model's forecasts from the origins that it was tested on."""


class Verdict(NamedTuple):
    """Whether a scheduled version may replace the one that it was tested `against`."""

    passed: bool
    reason: str
    against: int
    figures: dict[str, float] | None = None


def request(connection: sa.Connection, name: str, specification: Specification | None, job_id: str = "") -> str:
    stored = checked(connection, name, specification).model_dump(mode="json")
    models.ensure(connection, name, stored)
    return jobs.create(connection, "train", name, stored, job_id)


def checked(connection: sa.Connection, name: str, specification: Specification | None) -> Specification:
    """For what can be seen up front. No specification repeats the model's last."""
    if specification is None:
        try:
            specification = Specification.model_validate(models.get(connection, name)["specification"])
        except NotFound:
            detail = f"There is no model {name!r} whose training could be repeated. Send `dataset` and `target`."
            raise Invalid("specification_needed", detail) from None
    try:
        specification.check(datasets.get(connection, specification.dataset))
    except NotFound as absent:
        raise Invalid(absent.code, absent.detail, field="dataset") from None
    if (adjustments := specification.series and specification.series.adjustments) and not datasets.find(
        connection, adjustments
    ):
        detail = f"There is no dataset {adjustments!r}. Upload it first, if only with the header from,to,factor."
        raise Invalid("dataset_not_found", detail, field="series.adjustments")
    return specification


def load(context: Context, specification: Specification) -> tuple[Dataset, pl.DataFrame]:
    """The dataset as it is now, which may not be as it was when the job was asked for."""
    with context.database.read() as connection:
        dataset = datasets.get(connection, specification.dataset)
        specification.check(dataset)
        return dataset, datasets.rows_with_asides(connection, dataset)


def series_of(context: Context, table: pl.DataFrame, specification: Specification, occasion: Occasion) -> SeriesHistory:
    """With its adjustments as they are now."""
    with context.database.read() as connection:
        adjustments = series_history.adjustments_of(connection, context.settings, specification)
    return series_history.prepare(table, specification, None, occasion, adjustments)


def run(context: Context, task: Task, work: Work) -> None:
    specification = Specification.model_validate(task["request"])
    dataset, table = load(context, specification)
    publish(context, task, specification, dataset, fit(context, task, table, dataset, specification, work))


def fit(
    context: Context, task: Task, table: pl.DataFrame, dataset: Dataset, specification: Specification, work: Work
) -> Trained:
    """Builds the kind of model that the specification describes."""
    if specification.outcomes:
        return _fit_joint(table, dataset, specification, work)
    if specification.series is not None:
        history = series_of(context, table, specification, Occasion(task["subject"], context.settings, trains=True))
        return _fit_series(table, history, specification, work)
    return _fit_table(table, dataset, specification, work)


def publish(
    context: Context,
    task: Task,
    specification: Specification,
    learned_from: Dataset,
    trained: Trained,
    verdict: Verdict | None = None,
) -> None:
    """The version, its activation and the job's end are one transaction.

    So a job that is cancelled, or is run a second time after a crash, can never leave half a version or two.
    """
    name = task["subject"]
    stored = specification.model_dump(mode="json")
    artifact = artifacts.dump(trained.model.fitted)
    with context.database.write() as connection:
        dataset = datasets.find(connection, specification.dataset, lock=True)
        active = models.get(connection, name, lock=True)["active_version"]
        if not jobs.advance(connection, task["id"], 1):
            return
        if verdict is not None and verdict.against != active:
            verdict = Verdict(False, f"Version {active} was activated while this one was made.", verdict.against)
        version = models.add_version(
            connection, name, stored, learned_from["revision"], trained.report, trained.warnings, artifact
        )
        result: dict[str, Any] = {"model": name, "version": version, "activated": verdict is None or verdict.passed}
        if verdict is not None:
            result |= {"reason": verdict.reason, "test": verdict.figures}
        if result["activated"]:
            models.activate(connection, name, version)
            if trained.tested is not None:
                forecasts.store(connection, name, version, trained.tested)
            # A scheduled version left the latest rows for its test, and rows may have come during any training.
            has_unseen_rows = verdict is not None or dataset != learned_from
            if dataset is not None and trained.model.is_monitored and has_unseen_rows:
                catch_up(context, connection, name, DatasetSnapshot.read(connection, dataset))
        models.prune(connection, name, context.settings.keep_versions)
        jobs.end(connection, task["id"], "succeeded", result={**result, "warnings": trained.warnings})


def _fit_table(table: pl.DataFrame, dataset: Dataset, specification: Specification, work: Work) -> Trained:
    history = prepare(table, specification, specification.feature_names(dataset))
    work.progress(0.05)
    model, report = train(history.columns, history.demand, history.time, specification, work)
    ranked_features = [entry["feature"] for entry in report["importance"]]
    monitoring = segments.with_chosen_columns(model.monitoring, specification, table, ranked_features)
    model = replace(model, monitoring=monitoring, unused_columns=_unused_columns(table, model.encoder))
    return Trained(StoredTable(model), report, history.warnings)


def train_on(panel: Panel, encoder: Encoder, specification: Specification, work: Work) -> Training:
    """A series model, as a specification asks for it."""
    assert specification.series is not None
    return train_series(
        panel,
        encoder,
        specification.series.horizon,
        replace(work, seed=specification.seed),
        specification.price,
        forecasters_for(specification.learner),
        keeps_outliers=specification.series.outliers == "keep",
    )


def _fit_series(table: pl.DataFrame, history: SeriesHistory, specification: Specification, work: Work) -> Trained:
    assert specification.series is not None
    series = specification.series
    training = train_on(history.panel, history.encoder, specification, work)

    def keys_of(items: Ints) -> list[dict[str, Any]]:
        return series_history.keys_of(history.items[items], series.keys)[0]

    later_half = LaterHalf.of(training)
    report = series_report(training, later_half, len(table), history.adjustments, keys_of)
    model = training.model
    monitoring = segments.with_chosen_columns(model.monitoring, specification, table, [])
    model = replace(model, monitoring=monitoring, unused_columns=_unused_columns(table, model.encoder))
    tested = past_forecasts.of_training(training, later_half, history, specification)
    return Trained(StoredSeries(model), report, history.warnings, tested)


def _fit_joint(table: pl.DataFrame, dataset: Dataset, specification: Specification, work: Work) -> Trained:
    features = specification.feature_names(dataset)
    refuse_huge(table, [*specification.outcomes, *features])
    table, warnings = without_empty_cells(table, specification.outcomes)
    if len(table) < FEWEST_JOINT_ROWS:
        detail = f"This takes {FEWEST_JOINT_ROWS} rows with every outcome, and there are {len(table)}. Upload more."
        raise Invalid("too_few_rows", detail)
    columns = {name: column(table[name], as_label=name in specification.categorical) for name in features}
    outcomes = {name: column(table[name]).values for name in specification.outcomes}
    model, report = joint.train(columns, outcomes, replace(work, seed=specification.seed))
    model = replace(model, unused_columns=_unused_columns(table, model.encoder))
    return Trained(StoredJoint(model), report, warnings)


def _unused_columns(table: pl.DataFrame, encoder: Encoder) -> tuple[str, ...]:
    return tuple(name for name in asides.without(table).columns if name not in encoder.places)
