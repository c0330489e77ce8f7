"""Hands jobs to the workers, through DBOS's queue in our own database."""

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from app.services import training
from app.services.specification import Specification
from app.services.store import Store
from app.storage import jobs
from app.storage.jobs import Job
from app.storage.receipts import Retry, once

APPLICATION = "fractile"
QUEUE = "jobs"
WORKFLOW = "run_job"
# DBOS would use a hash of the code, which strands waiting jobs at every upgrade.
WORKFLOW_VERSION = "1"


class Queue:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._client = DBOSClient(
            system_database_engine=store.database.engine,
            application_name=APPLICATION,
            serializer=DBOSPortableJSONSerializer(),
            retry_connection_errors=False,
            lazy=True,
        )

    def train(self, name: str, specification: Specification | None, retry: Retry) -> Job:
        content = b"" if specification is None else specification.model_dump_json().encode()
        with self._store.database.write() as connection:

            def submit() -> str:
                return self._enqueue(connection, training.request(connection, name, specification))

            return jobs.get(connection, once(connection, retry, content, submit))

    def _enqueue(self, connection: sa.Connection, job_id: str) -> str:
        """Joins the caller's transaction, so that no job is ever recorded without being queued."""
        options = EnqueueOptions(
            workflow_name=WORKFLOW, queue_name=QUEUE, workflow_id=job_id, app_version=WORKFLOW_VERSION
        )
        self._client.enqueue_in_transaction(connection, options, job_id)
        return job_id
