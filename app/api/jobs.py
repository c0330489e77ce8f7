"""Routes for jobs, and the way that other routes answer with one."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from app.api.parameters import Name, TheContext, ThePaging, Wait
from app.errors import Unavailable
from app.services import jobs
from app.services.context import Context
from app.services.paging import Page
from app.storage.jobs import Job

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])

POLL_SECONDS = 0.1
ANSWERS_A_JOB: dict[str, Any] = {
    "status_code": 202,
    "response_description": "The job. Follow it at /v1/jobs/{id}.",
    "responses": {200: {"model": Job, "description": "The job, which ended within `wait`. Check its `status`."}},
}


async def answer(context: Context, job: Job, wait: float, response: Response) -> Job:
    job = await _waited_for(context, job, wait)
    response.status_code = 200 if wait and jobs.has_ended(job) else 202
    response.headers["Location"] = f"{router.prefix}/{job['id']}"
    return job


async def _waited_for(context: Context, job: Job, wait: float) -> Job:
    deadline = time.monotonic() + wait
    while not jobs.has_ended(job) and time.monotonic() < deadline and not context.stopping.is_set():
        await asyncio.sleep(POLL_SECONDS)
        # The job has been accepted, so a database that is away for a moment is no reason to answer with an error.
        with suppress(Unavailable):
            job = await run_in_threadpool(jobs.get, context, job["id"])
    return job


@router.get("")
def list_jobs(context: TheContext, paging: ThePaging) -> Page[Job]:
    """All jobs, newest first."""
    return jobs.listed(context, paging)


@router.get("/{id}")
async def get_job(context: TheContext, id: Name, wait: Wait = 0) -> Job:
    """How a job is going: its `progress` from 0 to 1, and at the end its `result` or its `error`."""
    return await _waited_for(context, await run_in_threadpool(jobs.get, context, id), wait)


@router.post("/{id}/cancel")
def cancel_job(context: TheContext, id: Name) -> Job:
    """Stops a job, which then changes nothing. A job that has already ended stays as it is."""
    return jobs.cancel(context, id)
