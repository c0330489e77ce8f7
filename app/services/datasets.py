"""Uploading, reading and deleting history."""

from typing import Any

from app.services.paging import Page, Paging, page
from app.services.store import Store
from app.storage import datasets, jobs
from app.storage.datasets import Dataset
from app.storage.jobs import Job
from app.storage.receipts import Retry, once
from app.tables.reading import read


def put(store: Store, name: str, content: bytes) -> Dataset:
    upload = read(content, store.settings.max_upload_bytes)
    with store.database.write() as connection:
        return datasets.replace(connection, name, upload)


def append(store: Store, name: str, content: bytes, retry: Retry) -> Job:
    """Stores the rows at once. Table models learn from them at their next training, so the job ends here."""
    with store.database.write() as connection:

        def add_rows() -> str:
            dataset = datasets.get(connection, name, lock=True)
            upload = read(content, store.settings.max_upload_bytes, like=dataset["columns"])
            dataset = datasets.append(connection, dataset, upload.table)
            job_id = jobs.create(connection, "append", name, {})
            result = {"revision": dataset["revision"], "rows": dataset["rows"], "added": len(upload.table)}
            jobs.end(connection, job_id, "succeeded", result={**result, "warnings": upload.warnings})
            return job_id

        return jobs.get(connection, once(connection, retry, content, add_rows))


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
        datasets.delete(connection, name)
