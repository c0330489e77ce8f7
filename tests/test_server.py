"""The real command, in real processes."""

import platform
import signal
import socket
import subprocess
import sys

import httpx2
import pytest

from tests.caller import csv, ok, sales
from tests.live import SLOW, Command, Server, is_alive, started, until


def api_processes(server):
    return [child for child in server.family()[1:] if is_alive(child) and "--multiprocessing-fork" in child.cmdline()]


@pytest.mark.parametrize(("stop", "processes"), [(signal.SIGTERM, 1), (signal.SIGKILL, 2)])
def test_stopping_serve_leaves_no_process_and_a_worker_that_dies_is_replaced(tmp_path, stop, processes):
    # No process could answer uvicorn's ping in this time, as on a very busy machine.
    with Server(tmp_path, "--workers", str(processes), constants={"app.server.RESTART_SECONDS": 0}) as server:
        if processes == 1:
            until(lambda: server.family()[1:])[0].kill()
        ok(server.client.put("/v1/datasets/sales", content=csv(sales(20_000))))
        started(server.client, **SLOW)
        for _ in range(10):
            httpx2.get(server.client.base_url.join("/v1/models"), trust_env=False)
        assert 'route="/v1/models",status="200"} 10.0' in server.client.get("/metrics").text
        if processes > 1:
            assert "Starting another" not in server.output
            api_processes(server)[0].kill()
            until(lambda: "An API process ended with status -9" in server.output)
            until(lambda: len(api_processes(server)) == processes)
        family = server.family()
        assert len(family) > processes
        server.signal(stop)
        until(lambda: not any(map(is_alive, family)), seconds=20)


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
        with Command(tmp_path, "serve", "--port", "0", *arguments, **settings) as command:
            assert command.wait() == 1
    [line] = command.output.splitlines()
    assert cause in line
    assert "secret" not in line


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 has AVX2")
def test_a_processor_without_avx2_is_one_clear_line():
    # Polars' own check runs, and is told that the processor has nothing.
    script = """
import importlib.util, runpy, sys
folder = importlib.util.find_spec("polars").submodule_search_locations[0]
spec = importlib.util.spec_from_file_location("polars._cpu_check", f"{folder}/_cpu_check.py")
sys.modules[spec.name] = check = importlib.util.module_from_spec(spec)
spec.loader.exec_module(check)
flags = dict.fromkeys(check._read_cpu_flags(), False)
check._read_cpu_flags = lambda: flags
runpy.run_module("app", run_name="__main__")
"""
    result = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True)
    [line] = result.stderr.splitlines()
    assert result.returncode == 1
    assert "pip install 'polars[rtcompat]'" in line
