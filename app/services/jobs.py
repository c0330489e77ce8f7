"""Looking up and cancelling jobs."""

from typing import Any

from app.services.context import Context
from app.services.paging import Page, Paging, page
from app.storage import jobs, models
from app.storage.jobs import Job


def get(context: Context, job_id: str) -> Job:
    with context.database.read() as connection:
        return jobs.get(connection, job_id)


def listed(context: Context, paging: Paging) -> Page[Job]:
    with context.database.read() as connection:
        return page(*jobs.listed(connection, paging.limit, paging.offset))


def latest_success(context: Context, kind: str, model: str) -> dict[str, Any] | None:
    with context.database.read() as connection:
        return jobs.latest_success(connection, kind, model, since=models.get(connection, model)["created_at"])


def latest_training(context: Context, model: str) -> Job | None:
    with context.database.read() as connection:
        return jobs.latest(connection, ("train", "retrain"), model, since=models.get(connection, model)["created_at"])


def cancel(context: Context, job_id: str) -> Job:
    with context.database.write() as connection:
        jobs.end(connection, job_id, "cancelled")
        return jobs.get(connection, job_id)


def has_ended(job: Job) -> bool:
    return job["status"] not in jobs.OPEN
