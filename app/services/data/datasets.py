"""Uploading, reading and deleting history."""

import hashlib
from typing import Any, cast

import polars as pl
import sqlalchemy as sa
from pydantic import Field

from app.errors import Conflict, Invalid, listing
from app.services.context import Context
from app.services.data.changes import Change, changing
from app.services.models.specification import FindingCode
from app.services.paging import Page, Paging, page
from app.services.upkeep.catch_up import CaughtUp, replay_all
from app.storage import datasets, jobs, models
from app.storage.datasets import Dataset, Draft
from app.storage.idempotency_keys import Retry, is_repeat, once
from app.storage.jobs import Job
from app.tables.cells import named
from app.tables.options import ReadAs, Reading
from app.tables.reading import Like, Upload, read
from app.tables.types import as_text

OF_AN_UPLOAD = ("model_not_caught_up", "adjustments_left_out")
"""The warnings of a model that an upload passes on."""


class Appending(Reading):
    replace: list[str] = Field([], description="First remove the stored rows that equal a new row in these columns.")
    accept: list[FindingCode] | None = Field(None, description="Findings in the new rows to store them despite.")


def put(context: Context, name: str, content: bytes, options: Reading | None = None) -> Dataset:
    upload = read_new(context, name, content, options or Reading())

    def prepare(connection: sa.Connection) -> Change:
        if upload.table.is_empty() and (readers := models.active_on(connection, name, lock=False)):
            detail = f"The file has no rows, and would wipe the history of {listing(readers)}. Export it again."
            raise Invalid("empty_file", detail)
        dataset = datasets.find(connection, name) or datasets.blank(name)
        dataset.update({"read_as": upload.read_as, "warnings": upload.warnings})
        draft = Draft.anew(dataset, upload.with_asides, dataset["revision"] + 1)
        return Change(draft, replay_all(context, connection, draft))

    with changing(context, name, prepare, creates=True) as (connection, change):
        change.store(connection)
    caught_up = [*change.caught_up, *_readjusted(context, name)]
    notices = [one for model in caught_up for one in model["warnings"] if one["code"] in OF_AN_UPLOAD]
    return {**change.draft.dataset, "warnings": [*upload.warnings, *notices]}


def _repeated_filter(context: Context, name: str, options: Reading) -> Like | None:
    """A `keep` that the last upload had too is no typing error, so it may leave no rows."""
    if not options.keep:
        return None
    with context.database.read() as connection:
        dataset = datasets.find(connection, name)
    return Like({}, ReadAs(keep=options.keep)) if dataset and dataset["read_as"].get("keep") == options.keep else None


def append(context: Context, name: str, content: bytes, options: Appending, retry: Retry) -> Job:
    """Stores the rows and the models' adaptation in one transaction, so the job has ended when it is seen."""
    seen = _like(get(context, name))
    upload = read(content, context.settings, options, seen)
    asked = options.model_dump_json(exclude={"wait"}, exclude_none=True).encode() + hashlib.sha256(content).digest()

    def prepare(connection: sa.Connection) -> tuple[Change | None, dict[str, Any]]:
        dataset = datasets.get(connection, name)
        new = upload if _like(dataset) == seen else read(content, context.settings, options, _like(dataset))
        change = _appending(context, connection, dataset, new, options) if len(new.table) else None
        grown = dataset if change is None else change.draft.dataset
        return change, {
            "revision": grown["revision"],
            "rows": grown["rows"],
            "added": len(new.table),
            "replaced": dataset["rows"] + len(new.table) - grown["rows"],
            "models": [] if change is None else change.caught_up,
            "read_as": new.read_as,
            "warnings": new.warnings,
        }

    def unless_repeat(connection: sa.Connection) -> tuple[Change | None, dict[str, Any]] | None:
        return None if is_repeat(connection, retry) else prepare(connection)

    with changing(context, name, unless_repeat) as (connection, prepared):

        def add_rows() -> str:
            # The receipt of a repeat may have been pruned since.
            change, result = prepared or prepare(connection)
            if change is not None:
                change.store(connection)
            job_id = jobs.create(connection, "append", name, {})
            jobs.end(connection, job_id, "succeeded", result=result)
            return job_id

        job = jobs.get(connection, once(connection, retry, asked, add_rows))
    _readjusted(context, name)
    return job


def _readjusted(context: Context, name: str) -> list[CaughtUp]:
    """Scores and adapts again the models that have their adjustments from this dataset."""
    with context.database.read() as connection:
        histories = sorted(set(models.adjusted_by(connection, name).values()))
    caught_up = []
    for history in histories:

        def prepare(connection: sa.Connection, history: str = history) -> Change:
            draft = Draft.of(datasets.get(connection, history))
            return Change(draft, replay_all(context, connection, draft))

        with changing(context, history, prepare) as (connection, change):
            change.store(connection)
        caught_up += change.caught_up
    return caught_up


def _appending(
    context: Context, connection: sa.Connection, dataset: Dataset, new: Upload, options: Appending
) -> Change:
    dataset = {**dataset, "read_as": _merged_read_as(dataset["read_as"], new.read_as)}
    kept = _without_matches(connection, dataset, new.table, options.replace)
    context.settings.check_table(kept.dataset["rows"] + len(new.table), new.table.width)
    draft = kept.extended(new.with_asides)
    return Change(draft, replay_all(context, connection, draft, len(new.table), options.accept or ()))


def _like(dataset: Dataset) -> Like:
    types = {c["name"]: None if c["missing"] == dataset["rows"] else c["type"] for c in dataset["columns"]}
    return Like(types, dataset["read_as"])


def _merged_read_as(before: ReadAs, now: ReadAs) -> ReadAs:
    """An append can settle what the upload left open, and changes nothing else."""
    newly = {name: value for name, value in now.items() if name in ("decimal", "date_order")}
    return cast(ReadAs, newly | before)


def _without_matches(connection: sa.Connection, dataset: Dataset, new: pl.DataFrame, names: list[str]) -> Draft:
    names = [named(name, new.columns, "replace") for name in names]
    if not names or not dataset["rows"]:
        return Draft.of(dataset)
    table = datasets.rows_with_asides(connection, dataset)
    is_replaced = _matches(table, new, names)
    if not is_replaced.any():
        return Draft.of(dataset)
    return Draft.anew(dataset, table.filter(~is_replaced), dataset["revision"])


def _matches(stored: pl.DataFrame, new: pl.DataFrame, names: list[str]) -> pl.Series:
    """Which stored rows equal a new one in these columns. Times of day do not count."""

    def keys(table: pl.DataFrame) -> pl.Series:
        columns = (table[name].dt.date() if table[name].dtype == pl.Datetime else table[name] for name in set(names))
        return pl.DataFrame([as_text(column) for column in columns]).to_struct()

    return keys(stored).is_in(keys(new).implode())


def read_new(context: Context, name: str, content: bytes, options: Reading) -> Upload:
    """A file as an upload would read it, or with `Appending` options as an append would. Nothing is stored."""
    like = _like(get(context, name)) if isinstance(options, Appending) else _repeated_filter(context, name, options)
    return read(content, context.settings, options, like)


def replaced_by(context: Context, name: str, new: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """The stored rows that an append with this `replace` would remove."""
    names = [named(one, new.columns, "replace") for one in names]
    with context.database.read() as connection:
        stored = datasets.rows(connection, datasets.get(connection, name))
    return stored.filter(_matches(stored, new, names)) if names and len(stored) and len(new) else stored.clear()


def as_uploaded(context: Context, name: str) -> tuple[Upload, bool]:
    """All its rows, and whether they are still those of one file."""
    with context.database.read() as connection:
        draft = Draft.of(dataset := datasets.get(connection, name))
        is_one_file = len({int(revision) for revision, _ in draft.revisions(connection)}) == 1
        return Upload(draft.rows(connection), dataset["read_as"], dataset["warnings"]), is_one_file


def get(context: Context, name: str) -> Dataset:
    with context.database.read() as connection:
        return datasets.get(connection, name)


def exists(context: Context, name: str) -> bool:
    with context.database.read() as connection:
        return datasets.find(connection, name) is not None


def listed(context: Context, paging: Paging) -> Page[Dataset]:
    with context.database.read() as connection:
        return page(*datasets.listed(connection, paging.limit, paging.offset))


def rows(context: Context, name: str, paging: Paging) -> Page[dict[str, Any]]:
    found, total = table(context, name, paging)
    return page(found.to_dicts(), total)


def table(context: Context, name: str, paging: Paging) -> tuple[pl.DataFrame, int]:
    """A page of the rows, and how many there are in all."""
    with context.database.read() as connection:
        dataset = datasets.get(connection, name)
        context.settings.check("figures", min(paging.limit, dataset["rows"]) * len(dataset["columns"]), "limit")
        return datasets.rows(connection, dataset, paging.offset, paging.limit), dataset["rows"]


def delete(context: Context, name: str) -> None:
    with context.database.write() as connection:
        datasets.get(connection, name, lock=True)
        _refuse_if_needed(connection, name, lock=True)
        datasets.delete(connection, name)


def refuse_if_needed(context: Context, name: str) -> None:
    """As `delete` would."""
    with context.database.read() as connection:
        _refuse_if_needed(connection, name, lock=False)


def _refuse_if_needed(connection: sa.Connection, name: str, *, lock: bool) -> None:
    readers = [model for model, asked in models.active_on(connection, name, lock=lock).items() if asked["series"]]
    if readers := readers + list(models.adjusted_by(connection, name)):
        detail = f"Series models answer from dataset {name!r}: {listing(readers)}. Delete them first."
        raise Conflict("dataset_in_use", detail)
