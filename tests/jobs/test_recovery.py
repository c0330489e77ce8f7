"""A job that is open gets run, whatever DBOS drops."""

import signal

import sqlalchemy as sa
from dbos import _queue, _recovery

from tests.caller import ok, sales
from tests.live import Worker


class FailsOnce:
    """Stands in for a function of DBOS in the worker's process."""

    def __init__(self, function):
        self._function, self._has_failed = function, False

    def __call__(self, *arguments):
        if not self._has_failed:
            self._has_failed = True
            raise RuntimeError("a passing fault")
        return self._function(*arguments)


def test_a_job_outlives_errors_in_recovering_and_in_starting_its_workflow(tmp_path, api):
    api.upload(sales(50))
    path = api.submit().headers["Location"]
    with Worker(tmp_path, dies_after="app.services.models.training.load") as worker:
        assert worker.wait() == -signal.SIGKILL
    faults = {
        "dbos._recovery._recover_workflow": FailsOnce(_recovery._recover_workflow),
        "dbos._queue.execute_dequeued_workflow": FailsOnce(_queue.execute_dequeued_workflow),
        "app.jobs.recovery.IDLE_ROUNDS": 2,
    }
    with Worker(tmp_path, faults, worker_timeout=0.1) as worker:
        assert ok(api.get(f"{path}?wait=30"))["result"]["version"] == 1
    assert "when recovering workflow" in worker.output
    assert "Error executing workflow" in worker.output


def test_jobs_whose_workflows_have_ended_or_are_gone_run_in_their_order(tmp_path, api):
    api.upload(sales(50))
    ended, gone = (ok(api.submit(), 202)["id"] for _ in range(2))
    with api.context.database.write() as connection:
        connection.execute(sa.text("UPDATE workflow_status SET status = 'SUCCESS'"))
        connection.execute(sa.text("DELETE FROM workflow_status WHERE workflow_uuid = :id"), {"id": gone})
    with Worker(tmp_path):
        assert [ok(api.get(f"/v1/jobs/{job}?wait=30"))["result"]["version"] for job in (ended, gone)] == [1, 2]
