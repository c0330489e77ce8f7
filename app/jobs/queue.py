"""Hands jobs to the workers, through DBOS's queue in our own database."""

from collections.abc import Callable

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from app.engine.options import Options
from app.services import backtests, training
from app.services.backtests import BacktestRequest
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
        return self._submit(lambda connection: training.request(connection, name, specification), specification, retry)

    def backtest(self, name: str, request: BacktestRequest, retry: Retry) -> Job:
        return self._submit(lambda connection: backtests.request(connection, name, request), request, retry)

    def _submit(self, record: Callable[[sa.Connection], str], body: Options | None, retry: Retry) -> Job:
        """Records and queues a job in one transaction, so that there is never one without the other."""
        with self._store.database.write() as connection:

            def enqueue() -> str:
                job_id = record(connection)
                options = EnqueueOptions(
                    workflow_name=WORKFLOW, queue_name=QUEUE, workflow_id=job_id, app_version=WORKFLOW_VERSION
                )
                self._client.enqueue_in_transaction(connection, options, job_id)
                return job_id

            content = b"" if body is None else body.model_dump_json().encode()
            return jobs.get(connection, once(connection, retry, content, enqueue))
