"""Runs one job to its end. Running it again, after a crash or by a second worker, does no harm."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from polars.exceptions import PanicException

from app import logs
from app.engine.work import Work
from app.errors import Notice, Problem, Unavailable
from app.services.context import Context
from app.services.models import training
from app.services.planning import backtests
from app.services.planning.plans import mornings
from app.services.upkeep import retraining
from app.storage import jobs
from app.storage.failures import DiskFull
from app.storage.jobs import Task

logger = logging.getLogger(__name__)

RUNNERS: dict[str, Callable[[Context, Task, Work], None]] = {
    "train": training.run,
    "backtest": backtests.run,
    "plan": mornings.run,
    "retrain": retraining.run,
    "recalibrate": retraining.run,
}
MOST_ATTEMPTS = 5
CHECK_SECONDS = 0.5


class Ended(Exception):
    """The job was cancelled, or another worker finished it."""


class Watch:
    """Writes a job's progress now and then, and so learns whether it has been cancelled."""

    def __init__(self, context: Context, job_id: str) -> None:
        self._context = context
        self._job_id = job_id
        self._share = 0.0
        self._next_check = 0.0

    def progress(self, share: float) -> None:
        self._share = max(self._share, round(share, 3))
        self.checkpoint()

    def checkpoint(self) -> None:
        if time.monotonic() < self._next_check:
            return
        # The work need not stop because the database is away for a while.
        with suppress(Unavailable), self._context.database.write() as connection:
            if not jobs.advance(connection, self._job_id, self._share):
                raise Ended
        self._next_check = time.monotonic() + CHECK_SECONDS


def run(context: Context, job_id: str) -> None:
    """Raises only `Unavailable`, after which the job should be run again."""
    with context.database.write() as connection:
        task = jobs.start(connection, job_id)
    if task is None:
        return
    logs.trace.set({"job_id": job_id})
    start, facts = time.monotonic(), {"kind": task["kind"], "attempt": task["attempts"]}
    logger.info("job started", extra={"facts": facts})
    if error := _attempt(context, task):
        with context.database.write() as connection:
            jobs.end(connection, job_id, "failed", error=error)
    facts |= {"seconds": round(time.monotonic() - start, 1), "error": error and error["code"]}
    logger.log(logging.WARNING if error else logging.INFO, "job ended", extra={"facts": facts})


def _attempt(context: Context, task: Task) -> Notice | None:
    if task["attempts"] > MOST_ATTEMPTS:
        detail = (
            f"The job was interrupted {MOST_ATTEMPTS} times. If its worker ran out of memory, "
            "give the worker more, or train on fewer rows."
        )
        return Notice(code="job_keeps_stopping", detail=detail)
    watch = Watch(context, task["id"])
    try:
        RUNNERS[task["kind"]](context, task, Work(checkpoint=watch.checkpoint, progress=watch.progress))
    except Ended:
        pass
    except DiskFull as problem:
        return problem.as_notice()
    except Unavailable:
        raise
    except Problem as problem:
        return problem.as_notice()
    except MemoryError:
        return Notice(code="out_of_memory", detail="The worker ran out of memory. Give it more, or use fewer rows.")
    except (Exception, PanicException):
        logger.exception("The job met a fault")
        return Notice(code="internal_error", detail="The job met a fault in Fractile. The worker's log has the cause.")
    return None
