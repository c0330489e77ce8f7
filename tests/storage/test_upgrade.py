"""Stores that release 0.1.0 wrote. Each has version 1 of a model, a job whose worker was killed, and a queued job.

The PostgreSQL database has two such installs, in the schemas `public` and `north`, whose jobs share one queue.
"""

import gzip
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest

from tests.caller import Caller, ok
from tests.conftest import POSTGRESQL, in_schema, postgresql_database
from tests.live import Worker, train

STORES = Path(__file__).parent / "written_by_0.1.0"


def assert_finishes_its_jobs_and_answers_as_before(api):
    for job in ok(api.get("/v1/jobs"))["items"]:
        assert ok(api.get(f"/v1/jobs/{job['id']}?wait=60"))["status"] == "succeeded"
    assert ok(api.get("/v1/models/shop/versions"))["total"] == 3
    assert api.quantiles([0.5, 0.9], version=1) == [118, 135]


def test_a_sqlite_store_is_upgraded_with_its_jobs(tmp_path):
    (tmp_path / "fractile.db").write_bytes(gzip.decompress((STORES / "fractile.db.gz").read_bytes()))
    with Caller(tmp_path) as api, Worker(tmp_path):
        assert_finishes_its_jobs_and_answers_as_before(api)


@pytest.mark.skipif(not POSTGRESQL, reason="TEST_POSTGRESQL_URL is not set")
def test_two_installs_in_one_database_are_upgraded_with_their_jobs_and_then_keep_them_apart(tmp_path):
    with ExitStack() as stack:
        url = stack.enter_context(postgresql_database())
        with psycopg.connect(url.replace("+psycopg", "")) as connection:
            connection.execute(gzip.decompress((STORES / "postgresql.sql.gz").read_bytes()))
        urls = {schema: in_schema(url, schema) for schema in ("public", "north")}
        public, north = (stack.enter_context(Caller(tmp_path, database_url=own)) for own in urls.values())

        # This worker meets the other install's old jobs, which must not be lost by that.
        stack.enter_context(Worker(tmp_path, database_url=urls["public"]))
        assert_finishes_its_jobs_and_answers_as_before(public)
        with Worker(tmp_path, database_url=urls["north"]):
            assert_finishes_its_jobs_and_answers_as_before(north)

        waiting = train(north)["id"]
        assert train(public, wait=60)["status"] == "succeeded"
        with north.context.database.read() as connection:
            unfinished = "SELECT workflow_uuid FROM north.workflow_status WHERE status = 'ENQUEUED'"
            assert connection.exec_driver_sql(unfinished).scalars().all() == [waiting]
