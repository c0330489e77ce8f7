"""Gets every open job run, whatever has become of its worker or its workflow.

DBOS logs and drops an error in recovering or starting a workflow. So nothing here relies on a call having worked:
each round compares the open jobs with their workflows afresh.
"""

import logging

from dbos import DBOS

from app.jobs.queue import Queue
from app.services.context import Context
from app.storage import jobs, workers

logger = logging.getLogger(__name__)

IDLE_ROUNDS = 10
"""A workflow that this worker has claimed, but not run for so many rounds, has failed to start."""


class Recovery:
    def __init__(self, context: Context, queue: Queue, worker_id: str, in_hand: set[str]) -> None:
        self._context = context
        self._queue = queue
        self._worker_id = worker_id
        self._in_hand = in_hand
        self._idle_rounds: dict[str, int] = {}

    def round(self) -> None:
        with self._context.database.read() as connection:
            job_ids = jobs.awaiting_workers(connection)
        if not job_ids:
            return
        workflows = self._queue.workflows(job_ids)
        claims = {job_id: found.executor_id for job_id, found in workflows.items() if found.status == "PENDING"}
        waiting = {job_id for job_id, found in workflows.items() if found.status == "ENQUEUED"}
        # A worker beats before it claims, so this later reading has every claimant that lives.
        with self._context.database.read() as connection:
            living = workers.beats(connection)
        if gone := {claimant for claimant in claims.values() if claimant and claimant not in living}:
            DBOS.recover_workflows(sorted(gone))

        idle = {job_id for job_id, claimant in claims.items() if claimant == self._worker_id} - self._in_hand
        self._idle_rounds = {job_id: self._idle_rounds.get(job_id, 0) + 1 for job_id in idle}
        for job_id in job_ids:
            is_lost = job_id not in claims and job_id not in waiting
            is_stuck = self._idle_rounds.get(job_id, 0) > IDLE_ROUNDS
            if (is_lost or is_stuck) and self._queue.requeue(job_id):
                self._idle_rounds.pop(job_id, None)
                logger.warning("job queued again", extra={"facts": {"job_id": job_id}})
