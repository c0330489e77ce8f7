"""The worker: runs queued jobs, and takes over those of workers that have died."""

import logging
import time
from contextlib import suppress
from threading import Thread
from uuid import uuid4

from dbos import DBOS, DBOSPortableJSONSerializer

from app.errors import Unavailable
from app.jobs import running
from app.jobs.queue import APPLICATION, QUEUE, WORKFLOW, WORKFLOW_VERSION, Queue
from app.jobs.recovery import Recovery
from app.services import memory
from app.services.context import Context
from app.storage import jobs, namespaces, workers
from app.storage.schema import now

logger = logging.getLogger(__name__)

BEAT_SECONDS = 1.0
RETRY_SECONDS = 2.0
PRUNING_SECONDS = 3600


def work(context: Context) -> None:
    """Works until the process is asked to stop. A job then in hand goes on in a thread, so the caller must exit."""
    memory.limit_arenas()
    worker_id, queue, next_pruning = uuid4().hex, Queue(context), 0.0
    in_hand: set[str] = set()
    roll = Roll(context, worker_id)
    recovery = Recovery(context, queue, worker_id, in_hand)
    roll.call()
    _launch(context, worker_id, in_hand)
    while not context.stopping.wait(BEAT_SECONDS):
        try:
            for dead in roll.call():
                with context.database.write() as connection:
                    workers.forget(connection, dead)
            with context.database.explaining_failures():
                recovery.round()
            queue.fire_schedules(now())
            context.database.return_space()
            if time.monotonic() > next_pruning:
                queue.prune(now())
                next_pruning = time.monotonic() + PRUNING_SECONDS
        except Unavailable as problem:
            logger.warning(problem.detail)
        except Exception:
            logger.exception("The worker's round met a fault")
    # With the database away, DBOS would wait for it without end.
    (closing := Thread(target=DBOS.destroy, daemon=True)).start()
    closing.join(RETRY_SECONDS)
    with suppress(Unavailable), context.database.write() as connection:
        for job_id in list(in_hand):
            jobs.release(connection, job_id)
        workers.retire(connection, worker_id)


class Roll:
    """Says that this worker lives, and notices which others have stopped saying so."""

    def __init__(self, context: Context, worker_id: str) -> None:
        self._context = context
        self._worker_id = worker_id
        self._silent_calls: dict[tuple[str, int], int] = {}

    def call(self) -> list[str]:
        """The workers that are gone. Silence counts in calls, so a database outage makes nobody look dead."""
        with self._context.database.write() as connection:
            workers.beat(connection, self._worker_id)
            beats = workers.beats(connection)
        self._silent_calls = {beat: self._silent_calls.get(beat, -1) + 1 for beat in beats.items()}
        return [
            worker
            for (worker, count), calls in self._silent_calls.items()
            if count == workers.RETIRED or calls * BEAT_SECONDS >= self._context.settings.worker_timeout
        ]


def _launch(context: Context, worker_id: str, in_hand: set[str]) -> None:
    with context.database.connection() as connection:
        schema = namespaces.of(connection).queue
    DBOS(
        config={
            "name": APPLICATION,
            "system_database_url": context.database.url_with_password,
            "dbos_system_schema": schema,
            "application_version": WORKFLOW_VERSION,
            "executor_id": worker_id,
            "serializer": DBOSPortableJSONSerializer(),
            "run_migrations": False,
            "log_level": "WARNING",
        }
    )

    @DBOS.step(name="run")
    def run(job_id: str) -> None:
        in_hand.add(job_id)
        try:
            while True:
                try:
                    return running.run(context, job_id)
                except Unavailable:
                    time.sleep(RETRY_SECONDS)
        finally:
            in_hand.discard(job_id)
            memory.release_freed()

    @DBOS.workflow(name=WORKFLOW)
    def run_job(job_id: str) -> None:
        run(job_id)

    DBOS.launch()
    # One job already uses every core.
    DBOS.register_queue(QUEUE, worker_concurrency=1, polling_interval_sec=0.1)
