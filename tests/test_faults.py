"""Real processes that are killed or cut off. Nothing acknowledged is lost, and nothing is applied twice."""

import json
import shutil
import signal
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from threading import Thread

import httpx2
import pytest
import sqlalchemy as sa

from app.storage.schema import schedules, versions
from tests.caller import FEATURES, Caller, csv, days, ok, refused, sales
from tests.conftest import POSTGRESQL, postgresql_database
from tests.demand import learn
from tests.live import SLOW, Api, Worker, started, train, until
from tests.wholesaler import Wholesaler

ORDER = {"service_level": 0.9, "items": [{"features": FEATURES}]}


def test_kill_9_in_an_upload_or_an_append_leaves_all_or_nothing(tmp_path, any_api, database_url):
    any_api.learn(days(range(30)), time="day", features=["store"])
    new, retry = days(range(30, 35)), {"Idempotency-Key": "week 5"}

    def killed(after, method, path):
        with Api(tmp_path, database_url=database_url, dies_after=after) as server:
            with pytest.raises(httpx2.TransportError):
                server.client.request(method, f"/v1/datasets/sales{path}", content=csv(new), headers=retry)
            assert server.wait() == -signal.SIGKILL
        return ok(any_api.get("/v1/datasets/sales"))["rows"], ok(any_api.get("/v1/models/shop/monitor"))["scored"]

    assert killed("app.storage.datasets.store", "PUT", "") == (900, 0)
    assert killed("app.storage.outcomes.replace", "POST", "/rows") == (900, 0)
    assert killed("app.services.data.datasets.append", "POST", "/rows") == (1050, 150)
    result = any_api.append(new, headers=retry)
    assert (result["rows"], result["models"][0]["scored"]) == (1050, 150)


def test_kill_9_in_training_serves_no_half_version_and_the_job_finishes_once(tmp_path, any_api, database_url):
    any_api.learn(sales(200))
    before = ok(any_api.post("/v1/models/shop/order", json=ORDER))
    path = any_api.submit().headers["Location"]
    for moment in ("app.services.models.training.prepare", "app.storage.models.activate"):
        with Worker(tmp_path, database_url=database_url, dies_after=moment) as worker:
            assert worker.wait() == -signal.SIGKILL
        assert ok(any_api.post("/v1/models/shop/order", json=ORDER)) == before
    shutil.rmtree(tmp_path / "cache")
    with Worker(tmp_path, database_url=database_url), Api(tmp_path, database_url=database_url) as server:
        assert ok(server.client.get(f"{path}?wait=60"))["result"]["version"] == 2
        assert ok(server.client.post("/v1/models/shop/order", json=ORDER | {"version": 1})) == before
    assert ok(any_api.get("/v1/models/shop/versions"))["total"] == 2


def test_kill_9_in_an_approval_leaves_all_or_nothing(tmp_path, any_api, database_url):
    firm = Wholesaler(any_api, "absent")
    learn(any_api, firm.history(), "day", horizon=14, learner="smoothing")
    firm.on_hand *= 0
    made = firm.draft()
    for moment, lines in (("storage.plans.record", made["lines"]), ("services.planning.plans.approving.settle", 0)):
        with Api(tmp_path, database_url=database_url, dies_after=f"app.{moment}") as server:
            with pytest.raises(httpx2.TransportError):
                server.client.post(f"/v1/plans/{made['id']}/approve")
            assert server.wait() == -signal.SIGKILL
        assert firm.draft()["lines"] == lines
    assert len(ok(any_api.post(f"/v1/plans/{made['id']}/approve"))["events"]) == 1 < made["lines"]


def test_a_job_that_keeps_killing_its_worker_fails_and_the_next_job_runs(tmp_path, api):
    api.upload(sales(50))
    fatal, few = api.submit().headers["Location"], {"app.jobs.running.MOST_ATTEMPTS": 1}
    with Worker(tmp_path, few, dies_after="app.services.models.training.load") as worker:
        assert worker.wait() == -signal.SIGKILL
    with Worker(tmp_path, few):
        assert ok(api.get(f"{fatal}?wait=60"))["error"]["code"] == "job_keeps_stopping"
        assert train(api, wait=60)["status"] == "succeeded"


def test_a_damaged_artifact_is_refused_and_stops_nothing_else(tmp_path, any_api, database_url):
    any_api.learn(days(range(20)), time="day", features=["store"])
    any_api.learn(days(range(30)), time="day", features=["store"])
    ok(any_api.decide("forecast", {"store": "a"}, version=1))
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(b"torn")
    with any_api.context.database.write() as connection:
        connection.execute(versions.update().where(versions.c.version == 2).values(artifact=b"PK rot"))
    order = {"service_level": 0.9, "items": [{"features": {"store": "a"}}]}
    with Api(tmp_path, database_url=database_url) as server:
        client = server.client
        refused(client.post("/v1/models/shop/order", json=order), 409, "artifact_damaged")
        result = ok(client.post("/v1/datasets/sales/rows?wait=9", content=csv(days([30]))))["result"]
        assert (result["added"], result["models"][0]["warnings"][0]["code"]) == (30, "model_not_caught_up")
        ok(client.post("/v1/models/shop/versions/1/activate"))
        refused(client.post("/v1/models/shop/versions/2/activate"), 409, "artifact_damaged")
        assert ok(client.post("/v1/models/shop/order", json=order))["adapted_through"] == 30


def test_two_trainings_of_one_model_at_once_give_two_whole_versions(tmp_path, any_api, database_url):
    any_api.upload(sales())
    with Worker(tmp_path, database_url=database_url), Worker(tmp_path, database_url=database_url):
        paths = [f"/v1/jobs/{train(any_api, seed=seed, **SLOW)['id']}" for seed in (1, 2)]
        until(lambda: all(ok(any_api.get(path))["status"] == "running" for path in paths), seconds=20)
        numbers = [ok(any_api.get(f"{path}?wait=60"))["result"]["version"] for path in paths]
    assert sorted(numbers) == [1, 2]
    for seed, number in enumerate(numbers, 1):
        assert ok(any_api.get(f"/v1/models/shop/versions/{number}"))["specification"]["seed"] == seed
        ok(any_api.decide("forecast", version=number))
    assert ok(any_api.decide("forecast"))["version"] == 2


class Relay:
    """Stands between the service and the tests' PostgreSQL, so that the line can be cut."""

    def __init__(self, url):
        self._url, self._listener = sa.make_url(url), socket.create_server(("127.0.0.1", 0))
        self._ends, self._is_cut = [], False
        own = self._url.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.url = own.render_as_string(hide_password=False)
        Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                if self._is_cut:
                    near.close()
                    continue
                far = socket.create_connection((self._url.host, self._url.port or 5432))
                self._ends += [near, far]
                for pair in ((near, far), (far, near)):
                    pair[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    Thread(target=self._pass_on, args=pair, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError), closing(sink):
            while data := source.recv(1 << 16):
                sink.sendall(data)

    @contextmanager
    def cut(self):
        self._is_cut = True
        for end in self._ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        yield
        self._is_cut = False

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


@contextmanager
def locked(file):
    """SQLite has no line to cut. The nearest thing is another program that holds it."""
    with closing(sqlite3.connect(file, isolation_level=None, timeout=30)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def test_a_cut_connection_is_a_503_and_then_all_goes_on(tmp_path, database_url):
    with ExitStack() as stack:
        relay = stack.enter_context(closing(Relay(database_url))) if database_url else None
        settings = {"database_url": relay.url if relay else "", "constants": {"app.storage.database.BUSY_SECONDS": 0.3}}
        client = stack.enter_context(Api(tmp_path, **settings)).client
        ok(client.put("/v1/datasets/sales", content=csv(sales())))
        stack.enter_context(Worker(tmp_path, **settings))
        path = started(client, **SLOW)

        def append():
            return client.post("/v1/datasets/sales/rows", content=csv(sales(7)), headers={"Idempotency-Key": "once"})

        with relay.cut() if relay else locked(tmp_path / "fractile.db"):
            refused(append(), 503, "database_unavailable")
            assert client.get("/healthz").status_code == 200
            assert client.get("/readyz").status_code == (503 if relay else 200)
            time.sleep(1)
        assert ok(append(), 202)["result"]["rows"] == 1207
        assert ok(client.get(f"{path}?wait=60"))["result"]["version"] == 1
        assert train(client, wait=60)["result"]["version"] == 2


@pytest.mark.skipif(not POSTGRESQL, reason="TEST_POSTGRESQL_URL is not set")
def test_two_apis_and_two_workers_with_no_shared_disk_act_as_one(tmp_path, postgresql_template):
    with ExitStack() as stack:
        url = stack.enter_context(postgresql_database(postgresql_template))
        one, two = (stack.enter_context(Api(tmp_path / f"api{n}", database_url=url)).client for n in (1, 2))
        workers = [stack.enter_context(Worker(tmp_path / f"worker{n}", database_url=url)) for n in (1, 2)]
        ok(one.put("/v1/datasets/sales", content=csv(days(range(40)))))
        timed = {"time": "day", "features": ["store"]}
        assert train(two, wait=60, **timed)["status"] == "succeeded"

        ok(one.put("/v1/models/shop/schedule", json={"cron": "0 0 1 1 *"}))
        with Caller(tmp_path, database_url=url) as api, api.context.database.write() as connection:
            connection.execute(schedules.update().values(next_run=sa.text("now() - interval '3 years'")))
        job = until(lambda: ok(two.get("/v1/models/shop/schedule"))["last_job"])
        assert ok(two.get(f"/v1/jobs/{job}?wait=60"))["status"] == "succeeded"

        path = started(one, **timed, **SLOW)
        [busy] = until(lambda: [worker for worker in workers if path.removeprefix("/v1/jobs/") in worker.output])
        busy.signal(signal.SIGKILL)
        assert ok(two.get(f"{path}?wait=60"))["result"]["version"] == 2
        assert [job["kind"] for job in ok(one.get("/v1/jobs"))["items"]] == ["train", "retrain", "train"]

        order = {"service_level": 0.9, "items": [{"features": {"store": "a"}}]}
        ok(one.post("/v1/datasets/sales/rows", content=csv(days(range(40, 45), jump=3))), 202)
        for number, client in ((2, one), (1, two)):
            ok(client.post(f"/v1/models/shop/versions/{number}/activate"))
            first, second = (ok(each.post("/v1/models/shop/order", json=order)) for each in (one, two))
            assert (first, first["version"], first["adapted_through"]) == (second, number, 44)


def test_a_stop_answers_open_requests_and_hands_the_job_back_and_logs_hold_no_secrets(tmp_path, api):
    with Api(tmp_path, api_keys="s3cret") as server, Worker(tmp_path) as worker, ThreadPoolExecutor() as pool:
        client = server.client
        client.headers.update({"Authorization": "Bearer s3cret", "X-Request-ID": "erp-17"})
        ok(client.put("/v1/datasets/sales", content=csv(sales(20_000))))
        response = client.post("/v1/datasets/sales/rows", content="store,temperature,promo,units\na,1,true,Private\n")
        assert (response.status_code, response.headers["X-Request-ID"]) == (422, "erp-17")
        path = started(client, **SLOW)
        waiting = pool.submit(client.get, f"{path}?wait=600")
        worker.signal(signal.SIGTERM)
        assert worker.wait(20) == 0
        time.sleep(0.3)
        server.signal(signal.SIGTERM)
        assert ok(waiting.result(timeout=15))["status"] == "queued"
        assert server.wait(15) == 0
    lines = [json.loads(line) for line in (server.output + worker.output).splitlines()[1:]]
    assert {"request_id": "erp-17", "route": "/v1/datasets/{name}/rows", "status": 422}.items() <= lines[1].items()
    assert "s3cret" not in str(lines)
    assert "Private" not in str(lines)
