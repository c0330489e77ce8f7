"""No request stalls the service: work runs at once, queues or is refused, and stops when nobody waits for it."""

import ctypes
import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from threading import Event

import pytest
from fastapi.concurrency import run_in_threadpool

from app import logs
from app.api import decisions
from app.engine.inventory.policies import policy
from app.engine.work import Effort, Work, checkpoint
from app.errors import Problem
from app.jobs import running
from app.services import turns
from app.services.planning import replenishments
from app.services.turns import LONG, Turns, expect
from app.settings import Settings
from app.storage import jobs
from tests.buyer import CODES, TERMS, ask, trained
from tests.caller import Caller, ok, refused
from tests.live import Api, forks, until

ITEMS = [{"key": {"sku": code}, "on_hand": 5} for code in CODES]
ORDER = {"service_level": 0.9, "items": ITEMS[:1]}


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared(), horizon=30)


def endlessly(*_):
    while True:
        checkpoint()
        Event().wait(0.01)


@contextmanager
def in_turn(line, effort=LONG):
    """On another thread, until the block ends. It gives the event of its start."""
    started, over = Event(), Event()

    def work():
        with line.take(effort):
            started.set()
            over.wait(30)

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work)
        try:
            yield started
        finally:
            over.set()
        result.result()


def test_large_requests_wait_their_turn_and_small_ones_do_not(shop, monkeypatch):
    monkeypatch.setattr(turns, "MOST_WAITING", 1)
    # One item and 190 bytes, but a simulation of every day of the horizon for a supplier's order.
    costly = {"items": ITEMS[:1], "review_days": 1, "budget": 900, "unit_cost": 1, "projection": True}
    with Caller(shop.context.settings.store, heavy_requests=1) as api, ThreadPoolExecutor() as pool:
        with in_turn(api.context.turns) as started:
            started.wait()
            large = [pool.submit(ask, api, **costly) for _ in range(2)]
            until(lambda: any(one.done() for one in large))
            ok(ask(api, items=ITEMS))
            ok(api.post("/v1/models/shop/order", json=ORDER))
        assert sorted(one.result().status_code for one in large) == [200, 429]


def test_work_that_would_not_fit_in_memory_together_goes_one_by_one_in_the_order_it_came():
    line = Turns(Settings(memory_mb=1000, heavy_requests=3))
    with ExitStack() as last:
        with in_turn(line, Effort(megabytes=400)) as first:
            assert first.wait(5)
            second = last.enter_context(in_turn(line, Effort(megabytes=200)))
            assert not second.wait(0.2)
            third = last.enter_context(in_turn(line, Effort(megabytes=101)))
            assert not third.wait(0.2)
        assert second.wait(5)
        assert third.wait(5)


def test_two_that_both_turn_out_large_do_not_wait_for_each_other():
    line, both, ended = Turns(Settings(memory_mb=1000)), Event(), []

    def work(number):
        with line.take(LONG):
            both.wait(5)
            expect(Effort(megabytes=900))
            ended.append(number)

    with ThreadPoolExecutor(2) as pool:
        results = pool.map(work, range(2), timeout=10)
        until(lambda: len(line._line) == 2)
        both.set()
        list(results)
    assert sorted(ended) == [0, 1]


def test_what_cannot_fit_in_memory_is_refused_before_it_starts(shop):
    request = {"items": ITEMS, "review_days": 190, "unit_cost": 1, "budget": 900}
    with Caller(shop.context.settings.store, memory_mb=200) as api:
        ok(ask(api, **request))
        many = request | {"items": [{**item, "on_hand": 0} for item in ITEMS] * 100}
        assert "Ask for fewer items" in refused(ask(api, **many), 422, "too_costly")["detail"]


def test_running_out_of_memory_is_no_fault_and_frees_the_turn(shop, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(policy, "_solve", exhaust)
        for _ in range(3):
            refused(ask(shop, "sku,on_hand / A1,5"), 429, "out_of_memory")
    ok(ask(shop, "sku,on_hand / A1,5"))


@pytest.mark.parametrize("route", ["replenishment", "plans"])
def test_work_stops_at_the_deadline_and_holds_no_line_for_it(shop, monkeypatch, route):
    monkeypatch.setattr(policy, "_solve", endlessly)
    with Caller(shop.context.settings.store, deadline_seconds=0.1) as api:
        problem = refused(ask(api, "sku,on_hand / A1,5", route), 422, "deadline_passed")
        assert "plan-jobs" in problem["detail"]
        assert ok(api.get("/v1/plans"))["total"] == 0


def test_a_deadline_that_passes_in_the_line_asks_to_try_again(shop):
    with (
        Caller(shop.context.settings.store, deadline_seconds=0.1, heavy_requests=1) as api,
        in_turn(api.context.turns) as started,
    ):
        started.wait()
        refused(ask(api, items=ITEMS * 100), 429, "server_busy")


def test_a_stop_reaches_the_threads_of_a_decision():
    def stop():
        raise Problem("stopped", "")

    done = []
    with Work(checkpoint=lambda: len(done) > 2 and stop()).in_hand(), pytest.raises(Problem):
        Work().each(done.append, range(1000))
    assert 2 < len(done) < 10


@pytest.mark.parametrize(
    ("route", "request_", "is_on_a_thread"),
    [
        ("order", ORDER, False),
        ("order", ORDER | {"items": ITEMS}, True),
        ("order", ORDER | {"periods": 30}, True),
        ("price", {"unit_cost": 1, "items": ITEMS[:4]}, False),
        ("price", {"unit_cost": 1, "items": ITEMS[:1], "given_stock": True}, True),
        ("price", {"unit_cost": 1, "items": ITEMS[:1], "prices": list(range(2, 1002))}, True),
    ],
)
def test_only_a_decision_of_milliseconds_is_made_on_the_event_loop(shop, monkeypatch, route, request_, is_on_a_thread):
    ok(shop.post("/v1/models/shop/order", json=ORDER))
    handed_over = []
    monkeypatch.setattr(decisions, "run_in_threadpool", lambda *all: handed_over.append(1) or run_in_threadpool(*all))
    shop.post(f"/v1/models/shop/{route}", json=request_)
    assert bool(handed_over) == is_on_a_thread


def test_abandoned_work_stops_and_health_never_waits_behind_it(shop):
    """Each of these takes no turn and never ends, so they hold all the server's threads."""
    content = json.dumps(TERMS | {"items": ITEMS[:1]})
    head = f"POST /v1/models/shop/replenishment HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}"
    endless = {"app.services.planning.replenishments.propose": endlessly}
    with Api(shop.context.settings.store, constants=endless) as server:
        ok(server.client.post("/v1/models/shop/order", json=ORDER))
        with ExitStack() as connections:
            for _ in range(45):
                address = "127.0.0.1", server.client.base_url.port
                connections.enter_context(socket.create_connection(address)).sendall(
                    f"{head}\r\n\r\n{content}".encode()
                )
            until(lambda: server.family()[0].num_threads() > 40)
            for path in ("/readyz", "/metrics"):
                server.client.get(path, timeout=20).raise_for_status()
        until(lambda: server.output.count('"status": 422') == 45)
        assert "nginx 1.29.7" in server.output


def test_a_stopped_request_leaves_nothing_behind_on_its_connection(shop):
    endless = {"app.services.planning.replenishments.propose": endlessly}
    with Api(shop.context.settings.store, constants=endless, deadline_seconds=0.2) as server:
        for spaces in (70_000, 300_000, 0):
            content = json.dumps(TERMS | {"items": ITEMS}) + " " * spaces
            refused(server.client.post("/v1/models/shop/replenishment", content=content), 422, "deadline_passed")
            ok(server.client.post("/v1/models/shop/order", json=ORDER))


def test_a_plan_made_as_a_job_is_the_same_and_has_no_deadline(shop, monkeypatch):
    stock = "sku,on_hand / " + " / ".join(f"{code},5" for code in CODES)
    direct, shares, advance = ok(ask(shop, stock, "plans")), [], jobs.advance
    monkeypatch.setattr("app.engine.inventory.blocks.GROUP_PERIODS", 6)
    monkeypatch.setattr(running, "CHECK_SECONDS", 0)
    monkeypatch.setattr(jobs, "advance", lambda *all: shares.append(all[-1]) or advance(*all))
    with Caller(shop.context.settings.store, deadline_seconds=1e-6) as api:
        job = api.finish(ask(api, stock, "plan-jobs"))
    made = ok(shop.get(f"/v1/plans/{job['result']['plan']}"))
    assert (made["items"], made["terms"]) == (direct["items"], direct["terms"])
    assert len({share for share in shares if 0 < share < 1}) > 2
    for one in (direct, made):
        shop.delete(f"/v1/plans/{one['id']}")


def test_a_plans_job_says_why_it_failed_and_stops_when_it_is_cancelled(shop, monkeypatch):
    refused(shop.post("/v1/models/none/plan-jobs", json={}), 404, "model_not_found")
    assert shop.finish(ask(shop, route="plan-jobs", items=ITEMS, review_days=900))["error"]["code"] == "beyond_horizon"
    job = ok(ask(shop, route="plan-jobs", items=ITEMS), 202)
    monkeypatch.setattr(replenishments, "propose", lambda *_: endlessly(shop.post(f"/v1/jobs/{job['id']}/cancel")))
    running.run(shop.context, job["id"])
    assert (ok(shop.get(f"/v1/jobs/{job['id']}"))["status"], ok(shop.get("/v1/plans"))["total"]) == ("cancelled", 0)


def _print_from_both(file):
    os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), 1)
    sys.stdout = sys.__stdout__
    logs.start("info")
    library = ctypes.CDLL(None)
    library.puts(b"from a solver")
    library.fflush(None)
    print("from Fractile", flush=True)


def test_what_a_solver_prints_reaches_no_output(tmp_path):
    (process := forks.Process(target=_print_from_both, args=(tmp_path / "out",))).start()
    process.join(30)
    assert (tmp_path / "out").read_text() == "from Fractile\n"
