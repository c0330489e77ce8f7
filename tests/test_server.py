"""The real command, in real processes."""

import re
import shlex
import shutil
import signal
import socket
import subprocess

import pytest

from tests.caller import FEATURES, QUICK, csv, ok, sales
from tests.live import COMMAND, Server, environment, is_alive, until

SLOW = {"learner": {"kind": "lightgbm", "learning_rate": 0.001, "trees": 600}}


def train(client, wait=0, **options):
    body = {"dataset": "sales", "target": "units", **QUICK, **options}
    return client.post(f"/v1/models/shop/train?wait={wait}", json=body).json()


def started(client, **options):
    path = f"/v1/jobs/{train(client, **options)['id']}"
    until(lambda: ok(client.get(path))["status"] == "running")
    return path


def test_after_kill_9_answers_are_the_same_and_the_job_in_hand_finishes(tmp_path, empty_database_url):
    settings = {"database_url": empty_database_url, "worker_timeout": 2}
    rows = sales(50, seed=1).drop("units").to_dicts()
    request = {"service_level": 0.9, "version": 1, "items": [{"features": row} for row in [FEATURES, *rows]]}
    with Server(tmp_path, **settings) as server:
        client = server.client
        ok(client.put("/v1/datasets/sales", content=csv(sales())))
        assert train(client, wait=60)["status"] == "succeeded"
        before = ok(client.post("/v1/models/shop/order", json=request))
        assert ok(client.post(f"{started(client, **SLOW)}/cancel"))["status"] == "cancelled"
        interrupted = started(client, **SLOW)
        server.kill()
    shutil.rmtree(tmp_path / "cache")
    with Server(tmp_path, **settings) as server:
        client = server.client
        assert ok(client.post("/v1/models/shop/order", json=request)) == before
        alone = ok(client.post("/v1/models/shop/order", json=request | {"items": request["items"][:1]}))
        assert alone["items"] == before["items"][:1]
        assert ok(client.get(f"{interrupted}?wait=90"))["result"]["version"] == 2


@pytest.mark.parametrize(("stop", "processes"), [(signal.SIGTERM, 1), (signal.SIGINT, 2), (signal.SIGKILL, 2)])
def test_stopping_serve_in_mid_training_leaves_no_process(tmp_path, stop, processes):
    with Server(tmp_path, "--workers", str(processes)) as server:
        ok(server.client.put("/v1/datasets/sales", content=csv(sales(20_000))))
        started(server.client, **SLOW)
        family = server.family()
        assert len(family) > processes
        server.process.send_signal(stop)
        until(lambda: not any(map(is_alive, family)), seconds=20)


def test_a_worker_that_dies_is_replaced(tmp_path):
    with Server(tmp_path) as server:
        until(lambda: server.family()[1:])[0].kill()
        ok(server.client.put("/v1/datasets/sales", content=csv(sales(50))))
        assert train(server.client, wait=60)["status"] == "succeeded"


@pytest.mark.parametrize("fault", ["port", "database", "host", "setting"])
def test_what_prevents_a_start_is_one_clear_line(tmp_path, fault):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        arguments, settings, cause = {
            "port": (["--port", str(port)], {}, f"port {port}: Address already in use"),
            "database": (
                [],
                {"database_url": f"postgresql://me:secret@127.0.0.1:{port}/db"},
                "Cannot use the database",
            ),
            "host": (["--host", "0.0.0.0"], {}, "Set FRACTILE_API_KEYS"),
            "setting": ([], {"max_upload_mb": "lots"}, "FRACTILE_MAX_UPLOAD_MB"),
        }[fault]
        command = [*COMMAND, "serve", "--port", "0", *arguments]
        result = subprocess.run(
            command, env=environment(tmp_path, **settings), capture_output=True, text=True, timeout=60
        )
    [line] = (result.stdout + result.stderr).splitlines()
    assert result.returncode == 1
    assert cause in line
    assert "secret" not in line


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), "--demo") as server:
        yield server


def test_the_demo_and_every_example_in_the_explorer_work(demo):
    curl = shlex.split(re.search(r"curl .*", demo.output)[0])
    quantity = ok(demo.client.post(curl[1], content=curl[-1]))["items"][0]["quantity"]
    assert f"{quantity} units" in demo.output

    page = demo.client.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert "://" not in page
    assert [demo.client.get(asset).status_code for asset in assets] == [200] * 3

    for path, operations in ok(demo.client.get("/openapi.json"))["paths"].items():
        for method, operation in operations.items():
            assert len(operation["description"]) > 20, path
            values = {"path": {}, "query": {}}
            for parameter in operation.get("parameters", []):
                if "examples" in parameter:
                    values[parameter["in"]][parameter["name"]] = parameter["examples"]["demo"]["value"]
            body = {}
            if "requestBody" in operation:
                example = next(iter(operation["requestBody"]["content"].values()))["examples"]["demo"]["value"]
                body = {"content" if isinstance(example, str) else "json": example}
            response = demo.client.request(method, path.format(**values["path"]), params=values["query"], **body)
            assert response.status_code in (200, 204), (method, path, response.text)
            assert '"failed"' not in response.text
