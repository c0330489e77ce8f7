"""Runs one job to its end. Running it again, after a crash or by a second worker, does no harm."""

import logging
import time
from collections.abc import Callable

from app.engine.work import Work
from app.errors import Notice, Problem, Unavailable
from app.services import backtests, training
from app.services.store import Store
from app.storage import jobs
from app.storage.jobs import Task

logger = logging.getLogger(__name__)

RUNNERS: dict[str, Callable[[Store, Task, Work], None]] = {"train": training.run, "backtest": backtests.run}
MOST_ATTEMPTS = 5
CHECK_SECONDS = 0.5


class Ended(Exception):
    """The job was cancelled, or another worker finished it."""


class Watch:
    """Writes a job's progress now and then, and so learns whether it has been cancelled."""

    def __init__(self, store: Store, job_id: str) -> None:
        self._store = store
        self._job_id = job_id
        self._share = 0.0
        self._next_check = 0.0

    def progress(self, share: float) -> None:
        self._share = max(self._share, round(share, 3))
        self.checkpoint()

    def checkpoint(self) -> None:
        if time.monotonic() < self._next_check:
            return
        with self._store.database.write() as connection:
            if not jobs.advance(connection, self._job_id, self._share):
                raise Ended
        self._next_check = time.monotonic() + CHECK_SECONDS


def run(store: Store, job_id: str) -> None:
    """Raises only `Unavailable`, after which the job should be run again."""
    with store.database.write() as connection:
        task = jobs.start(connection, job_id)
    if task is not None and (error := _attempt(store, task)):
        with store.database.write() as connection:
            jobs.end(connection, job_id, "failed", error=error)


def _attempt(store: Store, task: Task) -> Notice | None:
    if task["attempts"] > MOST_ATTEMPTS:
        detail = (
            f"The job was interrupted {MOST_ATTEMPTS} times. If its worker ran out of memory, "
            "give the worker more, or train on fewer rows."
        )
        return Notice(code="job_keeps_stopping", detail=detail)
    watch = Watch(store, task["id"])
    try:
        RUNNERS[task["kind"]](store, task, Work(checkpoint=watch.checkpoint, progress=watch.progress))
    except Ended:
        pass
    except Unavailable:
        raise
    except Problem as problem:
        return Notice(code=problem.code, detail=problem.detail)
    except Exception:
        logger.exception("Job %s failed", task["id"])
        return Notice(code="internal_error", detail="The job met a fault in Fractile. The worker's log has the cause.")
    return None
