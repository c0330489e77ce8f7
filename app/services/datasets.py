"""Uploading, reading and deleting history."""

from typing import Any

import polars as pl
import sqlalchemy as sa

from app.errors import Conflict, Invalid, listing, suggestion
from app.services.deciding import served_on
from app.services.paging import Page, Paging, page
from app.services.store import Store
from app.storage import datasets, jobs, models
from app.storage.datasets import Dataset
from app.storage.jobs import Job
from app.storage.receipts import Retry, once
from app.tables.reading import read
from app.tables.types import as_text


def put(store: Store, name: str, content: bytes) -> Dataset:
    upload = read(content, store.settings.max_upload_bytes)
    with store.database.write() as connection:
        return datasets.replace(connection, name, upload)


def append(store: Store, name: str, content: bytes, replacing: list[str], retry: Retry) -> Job:
    """Stores the rows and moves the series models on in one transaction, so the job has ended when it is seen."""
    with store.database.write() as connection:

        def add_rows() -> str:
            dataset = datasets.get(connection, name, lock=True)
            upload = read(content, store.settings.max_upload_bytes, like=dataset["columns"])
            kept = _without_matches(connection, dataset, upload.table, replacing)
            replaced = dataset["rows"] - kept["rows"]
            dataset = datasets.append(connection, kept, upload.table)
            result = {
                "revision": dataset["revision"],
                "rows": dataset["rows"],
                "added": len(upload.table),
                "replaced": replaced,
                "models": [_moved_on(store, connection, model) for model in models.reading(connection, name)],
                "warnings": upload.warnings,
            }
            job_id = jobs.create(connection, "append", name, {})
            jobs.end(connection, job_id, "succeeded", result=result)
            return job_id

        return jobs.get(connection, once(connection, retry, repr(replacing).encode() + content, add_rows))


def _without_matches(connection: sa.Connection, dataset: Dataset, new: pl.DataFrame, names: list[str]) -> Dataset:
    """Removes the stored rows that equal a new one in these columns. Times of day do not count."""
    for name in names:
        if name not in new.columns:
            detail = f"Dataset {dataset['name']!r} has no column {name!r}. {suggestion(name, new.columns)}"
            raise Invalid("unknown_column", detail, field="replace")

    def keys(table: pl.DataFrame) -> pl.Series:
        columns = (table[name].dt.date() if table[name].dtype == pl.Datetime else table[name] for name in set(names))
        return pl.DataFrame([as_text(column) for column in columns]).to_struct()

    return (
        datasets.remove(connection, dataset, lambda rows: keys(rows).is_in(keys(new).implode())) if names else dataset
    )


def _moved_on(store: Store, connection: sa.Connection, name: str) -> dict[str, Any]:
    """Refuses rows that would leave the model unable to answer, such as one with a mistyped year."""
    served = served_on(store, connection, name, None)
    catalogue = served.series("")
    return {
        "model": name,
        "first_period": catalogue.next_period,
        "items": len(catalogue.keys),
        "warnings": catalogue.warnings,
    }


def get(store: Store, name: str) -> Dataset:
    with store.database.read() as connection:
        return datasets.get(connection, name)


def listed(store: Store, paging: Paging) -> Page[Dataset]:
    with store.database.read() as connection:
        return page(*datasets.listed(connection, paging.limit, paging.offset))


def rows(store: Store, name: str, paging: Paging) -> Page[dict[str, Any]]:
    with store.database.read() as connection:
        dataset = datasets.get(connection, name)
        return page(datasets.rows(connection, dataset, paging.offset, paging.limit).to_dicts(), dataset["rows"])


def delete(store: Store, name: str) -> None:
    with store.database.write() as connection:
        if readers := models.reading(connection, name):
            detail = f"Series models answer from dataset {name!r}: {listing(readers)}. Delete them first."
            raise Conflict("dataset_in_use", detail)
        datasets.delete(connection, name)
