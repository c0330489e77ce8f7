"""Training a new version of a model: the request, and the work that a job then does."""

from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from app.engine.model import TableModel
from app.engine.risk import joint
from app.engine.series.model import SeriesModel
from app.engine.series.report import SeriesReport
from app.engine.series.report import report as series_report
from app.engine.series.training import train as train_series
from app.engine.training import Report, train
from app.engine.work import Work
from app.errors import Invalid, NotFound, Notice
from app.services import series
from app.services.history import column, prepare, refuse_huge, without_gaps
from app.services.specification import Specification
from app.services.store import Store
from app.storage import artifacts, datasets, jobs, models
from app.storage.datasets import Dataset
from app.storage.jobs import Task

FEWEST_JOINT_ROWS = 10

Trained = tuple[TableModel | SeriesModel | joint.JointModel, Report | SeriesReport | joint.JointReport, list[Notice]]


def request(connection: sa.Connection, name: str, specification: Specification | None, job_id: str = "") -> str:
    """Checks what can be seen up front, and records a job. No specification repeats the model's last."""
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
    stored = specification.model_dump(mode="json")
    models.ensure(connection, name, stored)
    return jobs.create(connection, "train", name, stored, job_id)


def load(store: Store, specification: Specification) -> tuple[Dataset, pl.DataFrame]:
    """The dataset as it is now, which may not be as it was when the job was asked for."""
    with store.database.read() as connection:
        dataset = datasets.get(connection, specification.dataset)
        specification.check(dataset)
        return dataset, datasets.rows(connection, dataset)


def run(store: Store, task: Task, work: Work) -> None:
    name, specification = task["subject"], Specification.model_validate(task["request"])
    dataset, table = load(store, specification)
    fit = _joint if specification.outcomes else _table if specification.series is None else _series
    model, report, warnings = fit(table, dataset, specification, work)
    unused = tuple(name for name in table.columns if name not in model.encoder.places)
    artifact = artifacts.dump(replace(model, unused_columns=unused))

    # The version, its activation and the job's end are one transaction. So a job that is cancelled, or is run
    # a second time after a crash, can never leave half a version or two.
    with store.database.write() as connection:
        models.get(connection, name, lock=True)
        if jobs.advance(connection, task["id"], 1):
            version = models.add_version(
                connection, name, task["request"], dataset["revision"], report, warnings, artifact
            )
            models.activate(connection, name, version)
            result = {"model": name, "version": version, "activated": True, "warnings": warnings}
            jobs.end(connection, task["id"], "succeeded", result=result)


def _table(table: pl.DataFrame, dataset: Dataset, specification: Specification, work: Work) -> Trained:
    history = prepare(table, specification, specification.feature_names(dataset))
    work.progress(0.05)
    return *train(history.columns, history.demand, history.time, specification, work), history.warnings


def _series(table: pl.DataFrame, dataset: Dataset, specification: Specification, work: Work) -> Trained:
    assert specification.series is not None
    history = series.prepare(table, specification)
    work = replace(work, seed=specification.seed)
    model, signals, items = train_series(
        history.panel, history.encoder, specification.series.horizon, work, specification.price
    )
    return model, series_report(model, signals, items, dataset["rows"], history.adjustments), history.warnings


def _joint(table: pl.DataFrame, dataset: Dataset, specification: Specification, work: Work) -> Trained:
    features = specification.feature_names(dataset)
    refuse_huge(table, [*specification.outcomes, *features])
    table, warnings = without_gaps(table, specification.outcomes)
    if len(table) < FEWEST_JOINT_ROWS:
        detail = f"This takes {FEWEST_JOINT_ROWS} rows with every outcome, and there are {len(table)}. Upload more."
        raise Invalid("too_few_rows", detail)
    columns = {name: column(table[name], as_label=name in specification.categorical) for name in features}
    outcomes = {name: column(table[name]).values for name in specification.outcomes}
    return *joint.train(columns, outcomes, replace(work, seed=specification.seed)), warnings
