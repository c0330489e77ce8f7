"""Hands jobs to the workers, through DBOS's queue in our own database."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, WorkflowStatus

from app.engine.options import Options
from app.errors import NotFound
from app.services.context import Context
from app.services.models import training
from app.services.models.specification import Specification
from app.services.planning import backtests
from app.services.planning.backtests import BacktestRequest
from app.services.planning.plans import mornings
from app.services.planning.request import ReplenishmentRequest
from app.services.upkeep import schedules
from app.storage import idempotency_keys, jobs, namespaces, plans
from app.storage.idempotency_keys import Retry, once
from app.storage.jobs import Job
from app.storage.schedules import DRAFTS, RENEWALS

APPLICATION = "fractile"
QUEUE = "jobs"
WORKFLOW = "run_job"
# DBOS would use a hash of the code, which strands waiting jobs at every upgrade.
WORKFLOW_VERSION = "1"
IDS_AT_ONCE = 500


class Queue:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._known_client: DBOSClient | None = None

    def train(self, name: str, specification: Specification | None, retry: Retry) -> Job:
        if specification is not None and specification.series is not None:
            self._context.settings.check("horizon", specification.series.horizon, "series.horizon")
        return self._submit(lambda connection: training.request(connection, name, specification), specification, retry)

    def backtest(self, name: str, request: BacktestRequest, retry: Retry) -> Job:
        checked = backtests.checked(self._context, name, request)
        return self._submit(lambda connection: backtests.request(connection, name, checked), request, retry)

    def plan(self, name: str, request: ReplenishmentRequest, retry: Retry) -> Job:
        return self._submit(lambda connection: mornings.request(connection, name, request), request, retry)

    def fire_schedules(self, moment: datetime) -> None:
        with self._context.database.read() as connection:
            due = [(name, kind) for kind in (RENEWALS, DRAFTS) for name in kind.due(connection, moment)]
        for name, kind in due:
            # The model may have been deleted since.
            with suppress(NotFound), self._context.database.write() as connection:
                if job_id := schedules.fire(connection, name, moment, kind):
                    self._hand_over(connection, job_id)

    def prune(self, moment: datetime) -> None:
        """Forgets the jobs that ended long ago, and the drafts and keys of retries that are as old."""
        before = moment - timedelta(days=self._context.settings.keep_days)
        with self._context.database.write() as connection:
            idempotency_keys.prune(connection, before)
            plans.prune(connection, before)
            old = jobs.prune(connection, before)
            client = self._client(connection)
        for batch in _batches(old):
            client.delete_workflows(batch)

    def workflows(self, job_ids: list[str]) -> dict[str, WorkflowStatus]:
        with self._context.database.connection() as connection:
            client = self._client(connection)
        return {
            workflow.workflow_id: workflow
            for batch in _batches(job_ids)
            for workflow in client.list_workflows(workflow_ids=batch, load_input=False, load_output=False)
        }

    def requeue(self, job_id: str) -> bool:
        """Gives a job a new workflow in place of any that it has. False if the job has ended."""
        with self._context.database.read() as connection:
            if not jobs.is_open(connection, job_id):
                return False
            client = self._client(connection)
        client.delete_workflows([job_id])
        with self._context.database.write() as connection:
            self._hand_over(connection, job_id)
        return True

    def _client(self, connection: sa.Connection) -> DBOSClient:
        """Made at first use, as only the database can say which schema holds the queue."""
        if self._known_client is None:
            self._known_client = DBOSClient(
                system_database_engine=self._context.database.engine,
                dbos_system_schema=namespaces.of(connection).queue,
                application_name=APPLICATION,
                serializer=DBOSPortableJSONSerializer(),
                retry_connection_errors=False,
                lazy=True,
            )
        return self._known_client

    def _hand_over(self, connection: sa.Connection, job_id: str) -> None:
        options = EnqueueOptions(
            workflow_name=WORKFLOW, queue_name=QUEUE, workflow_id=job_id, app_version=WORKFLOW_VERSION
        )
        self._client(connection).enqueue_in_transaction(connection, options, job_id)

    def _submit(self, record: Callable[[sa.Connection], str], body: Options | None, retry: Retry) -> Job:
        """Records and queues a job in one transaction, so that there is never one without the other."""
        with self._context.database.write() as connection:

            def enqueue() -> str:
                self._context.settings.check("queued", jobs.queued(connection) + 1)
                self._hand_over(connection, job_id := record(connection))
                return job_id

            content = b"" if body is None else body.model_dump_json().encode()
            return jobs.get(connection, once(connection, retry, content, enqueue))


def _batches(job_ids: list[str]) -> list[list[str]]:
    return [job_ids[start : start + IDS_AT_ONCE] for start in range(0, len(job_ids), IDS_AT_ONCE)]
