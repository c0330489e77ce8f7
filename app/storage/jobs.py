"""Jobs as callers see them. A job's end is written in the same transaction as its effects."""

from datetime import datetime
from typing import Any, Literal
from uuid import uuid4

import sqlalchemy as sa
from typing_extensions import TypedDict

from app.errors import NotFound, Notice
from app.storage.database import one, page
from app.storage.schema import jobs, now

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
OPEN: tuple[Status, ...] = ("queued", "running")
GENERATED_ID_LENGTH = 32


class Job(TypedDict):
    id: str
    kind: str
    subject: str
    status: Status
    progress: float
    result: dict[str, Any] | None
    error: Notice | None
    created_at: datetime
    ended_at: datetime | None


class Task(TypedDict):
    """A job as its worker sees it."""

    id: str
    kind: str
    subject: str
    request: dict[str, Any]
    attempts: int


_JOBS = sa.select(*(jobs.c[name] for name in Job.__annotations__))
_UPDATE_OPEN = sa.update(jobs).where(jobs.c.status.in_(OPEN))


def create(connection: sa.Connection, kind: str, subject: str, request: dict[str, Any], job_id: str = "") -> str:
    """A caller that chooses the id, as the demo does, runs the job itself."""
    job_id = job_id or uuid4().hex
    start = {"status": "queued", "progress": 0, "attempts": 0, "created_at": now()}
    connection.execute(sa.insert(jobs).values(id=job_id, kind=kind, subject=subject, request=request, **start))
    return job_id


def get(connection: sa.Connection, job_id: str) -> Job:
    job: Job | None = one(connection, _JOBS.where(jobs.c.id == job_id))
    if job is None:
        raise NotFound("job_not_found", f"There is no job {job_id!r}. See `GET /v1/jobs`.")
    return job


def listed(connection: sa.Connection, limit: int, offset: int) -> tuple[list[Job], int]:
    return page(connection, _JOBS.order_by(jobs.c.created_at.desc(), jobs.c.id), limit, offset)


def latest(connection: sa.Connection, kinds: tuple[str, ...], subject: str, since: datetime) -> Job | None:
    theirs = _JOBS.where(jobs.c.kind.in_(kinds), jobs.c.subject == subject, jobs.c.created_at >= since)
    job: Job | None = one(connection, theirs.order_by(jobs.c.created_at.desc()).limit(1))
    return job


def latest_success(connection: sa.Connection, kind: str, subject: str, since: datetime) -> dict[str, Any] | None:
    """Its `request`, `result` and `ended_at`."""
    theirs = sa.select(*jobs.c["request", "result", "ended_at"]).filter_by(
        kind=kind, subject=subject, status="succeeded"
    )
    found: dict[str, Any] | None = one(
        connection, theirs.where(jobs.c.created_at >= since).order_by(jobs.c.created_at.desc()).limit(1)
    )
    return found


def start(connection: sa.Connection, job_id: str) -> Task | None:
    """Marks the job as running, unless it has ended."""
    running = _UPDATE_OPEN.where(jobs.c.id == job_id).values(status="running", attempts=jobs.c.attempts + 1)
    task: Task | None = one(connection, running.returning(*(jobs.c[name] for name in Task.__annotations__)))
    return task


def advance(connection: sa.Connection, job_id: str, progress: float) -> bool:
    """Records progress, and locks the job. False if it has ended."""
    return bool(connection.execute(_UPDATE_OPEN.where(jobs.c.id == job_id).values(progress=progress)).rowcount)


def end(
    connection: sa.Connection,
    job_id: str,
    status: Status,
    *,
    result: dict[str, Any] | None = None,
    error: Notice | None = None,
) -> bool:
    """Ends the job. False if it had ended already."""
    progress = 1 if status == "succeeded" else jobs.c.progress
    ending = {"status": status, "progress": progress, "result": result, "error": error, "ended_at": now()}
    return connection.execute(_UPDATE_OPEN.where(jobs.c.id == job_id).values(ending)).rowcount > 0


def release(connection: sa.Connection, job_id: str) -> None:
    """Gives a running job back, through no fault of its own, so that the attempt does not count."""
    running = sa.update(jobs).where(jobs.c.id == job_id, jobs.c.status == "running")
    connection.execute(running.values(status="queued", progress=0, attempts=jobs.c.attempts - 1))


def cancel_all(connection: sa.Connection, model: str) -> None:
    connection.execute(_UPDATE_OPEN.where(jobs.c.subject == model).values(status="cancelled", ended_at=now()))


def counts(connection: sa.Connection) -> dict[tuple[str, Status], int]:
    """By kind and status."""
    found = connection.execute(sa.select(jobs.c.kind, jobs.c.status, sa.func.count()).group_by("kind", "status"))
    return {(kind, status): count for kind, status, count in found}


def queued(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).where(jobs.c.status == "queued")).scalar_one()


def awaiting_workers(connection: sa.Connection) -> list[str]:
    """The open jobs that are for workers to run, oldest first."""
    theirs = sa.select(jobs.c.id).where(jobs.c.status.in_(OPEN), sa.func.length(jobs.c.id) == GENERATED_ID_LENGTH)
    return list(connection.scalars(theirs.order_by(jobs.c.created_at)))


def is_open(connection: sa.Connection, job_id: str | None) -> bool:
    return connection.scalar(sa.select(jobs.c.status).where(jobs.c.id == job_id)) in OPEN


def prune(connection: sa.Connection, before: datetime) -> list[str]:
    return list(connection.scalars(sa.delete(jobs).where(jobs.c.ended_at < before).returning(jobs.c.id)))


def forget(connection: sa.Connection, job_id: str) -> None:
    connection.execute(sa.delete(jobs).where(jobs.c.id == job_id))
