"""Uploading, reading and deleting history."""

import hashlib
from typing import Any, cast

import polars as pl
import sqlalchemy as sa
from pydantic import Field

from app.errors import Conflict, listing
from app.services.context import Context
from app.services.models.specification import FindingCode
from app.services.paging import Page, Paging, page
from app.services.upkeep.catch_up import catch_up_all
from app.storage import datasets, jobs, models
from app.storage.datasets import Dataset
from app.storage.jobs import Job
from app.storage.receipts import Retry, once
from app.tables.cells import named
from app.tables.options import ReadAs, Reading
from app.tables.reading import Like, read
from app.tables.types import as_text


class Appending(Reading):
    replace: list[str] = Field([], description="First remove the stored rows that equal a new row in these columns.")
    accept: list[FindingCode] | None = Field(None, description="Findings in the new rows to store them despite.")


def put(context: Context, name: str, content: bytes, options: Reading | None = None) -> Dataset:
    upload = read(content, context.settings, options)
    with context.database.write() as connection:
        dataset = datasets.replace(connection, name, upload)
        notices = [notice for model in catch_up_all(context, connection, dataset) for notice in model["warnings"]]
    dataset["warnings"] = [*dataset["warnings"], *(one for one in notices if one["code"] == "model_not_caught_up")]
    return dataset


def append(context: Context, name: str, content: bytes, options: Appending, retry: Retry) -> Job:
    """Stores the rows and catches the models up in one transaction, so the job has ended when it is seen."""
    seen = _like(get(context, name))
    upload = read(content, context.settings, options, seen)
    with context.database.write() as connection:

        def add_rows() -> str:
            dataset = datasets.get(connection, name, lock=True)
            new = upload if _like(dataset) == seen else read(content, context.settings, options, _like(dataset))
            grown = kept = dataset
            caught_up = []
            if len(new.table):
                kept = _without_matches(connection, dataset, new.table, options.replace)
                context.settings.check_table(kept["rows"] + len(new.table), new.table.width)
                kept["read_as"] = _merged_read_as(kept["read_as"], new.read_as)
                grown = datasets.append(connection, kept, new.table)
                caught_up = catch_up_all(context, connection, grown, len(new.table), options.accept or ())
            result = {
                "revision": grown["revision"],
                "rows": grown["rows"],
                "added": len(new.table),
                "replaced": dataset["rows"] - kept["rows"],
                "models": caught_up,
                "read_as": new.read_as,
                "warnings": new.warnings,
            }
            job_id = jobs.create(connection, "append", name, {})
            jobs.end(connection, job_id, "succeeded", result=result)
            return job_id

        asked = options.model_dump_json(exclude={"wait"}, exclude_none=True).encode()
        return jobs.get(connection, once(connection, retry, asked + hashlib.sha256(content).digest(), add_rows))


def _like(dataset: Dataset) -> Like:
    types = {c["name"]: None if c["missing"] == dataset["rows"] else c["type"] for c in dataset["columns"]}
    return Like(types, dataset["read_as"])


def _merged_read_as(before: ReadAs, now: ReadAs) -> ReadAs:
    """An append can settle what the upload left open, and changes nothing else."""
    newly = {name: value for name, value in now.items() if name in ("decimal", "date_order")}
    return cast(ReadAs, newly | before)


def _without_matches(connection: sa.Connection, dataset: Dataset, new: pl.DataFrame, names: list[str]) -> Dataset:
    """Removes the stored rows that equal a new one in these columns. Times of day do not count."""
    names = [named(name, new.columns, "replace") for name in names]

    def keys(table: pl.DataFrame) -> pl.Series:
        columns = (table[name].dt.date() if table[name].dtype == pl.Datetime else table[name] for name in set(names))
        return pl.DataFrame([as_text(column) for column in columns]).to_struct()

    if not names:
        return dataset
    return datasets.remove(connection, dataset, lambda rows: keys(rows).is_in(keys(new).implode()))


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
    with context.database.read() as connection:
        dataset = datasets.get(connection, name)
        context.settings.check("figures", min(paging.limit, dataset["rows"]) * len(dataset["columns"]), "limit")
        return page(datasets.rows(connection, dataset, paging.offset, paging.limit).to_dicts(), dataset["rows"])


def delete(context: Context, name: str) -> None:
    with context.database.write() as connection:
        datasets.get(connection, name, lock=True)
        if readers := [model for model, asked in models.active_on(connection, name).items() if asked["series"]]:
            detail = f"Series models answer from dataset {name!r}: {listing(readers)}. Delete them first."
            raise Conflict("dataset_in_use", detail)
        datasets.delete(connection, name)
