"""The real `fractile` command, in processes of its own. Servers take a free loopback port."""

import multiprocessing
import os
import pkgutil
import re
import signal
import sys
import time
from pathlib import Path
from unittest.mock import patch
from uuid import uuid4

import httpx2
import psutil

from tests.caller import QUICK, ok

SLOW = {"learner": {"kind": "lightgbm", "learning_rate": 0.001, "trees": 150}}

# Importing the libraries takes seconds, so processes are forked from one that has done so.
forks = multiprocessing.get_context("forkserver")
forks.set_forkserver_preload(
    ["app.cli", "app.server", "app.jobs.worker", "app.odoo.run", "httpx2", "fastapi.testclient"]
)


def until(condition, seconds=45):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def train(client, wait=0, **options):
    body = {"dataset": "sales", "target": "units", **QUICK, **options}
    return client.post(f"/v1/models/shop/train?wait={wait}", json=body).json()


def started(client, **options):
    path = f"/v1/jobs/{train(client, **options)['id']}"
    until(lambda: ok(client.get(path))["status"] == "running")
    return path


def _main(arguments, settings, log, dies_after, constants):
    from app import cli

    for name in [name for name in os.environ if name.startswith("FRACTILE_")]:
        del os.environ[name]
    os.environ.update({f"FRACTILE_{name.upper()}": str(value) for name, value in settings.items()})
    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    for name, value in constants.items():
        patch(name, value).start()
    if dies_after:
        real = pkgutil.resolve_name(dies_after)
        patch(dies_after, lambda *args, **kwargs: (real(*args, **kwargs), os.kill(os.getpid(), signal.SIGKILL))).start()
    sys.stdin = sys.__stdin__ = os.fdopen(os.dup2(os.open(os.devnull, os.O_RDONLY), 0))
    sys.argv = ["fractile", *arguments]
    cli.main()


class Command:
    """`dies_after` names a function, on whose first return the process gets a kill -9."""

    def __init__(self, store, *arguments, dies_after="", constants=(), **settings):
        self._log = Path(store) / f"{uuid4().hex}.log"
        self._log.parent.mkdir(exist_ok=True)
        self._log.touch()
        self.process = forks.Process(
            target=_main, args=(arguments, {"store": store, **settings}, self._log, dies_after, dict(constants))
        )
        self.process.start()

    @property
    def output(self):
        return self._log.read_text()

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def signal(self, number):
        os.kill(self.process.pid, number)

    def wait(self, seconds=60):
        self.process.join(seconds)
        return self.process.exitcode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        if self.wait(30) is None:
            self.process.kill()
            raise AssertionError(f"the process did not stop: {self.output}")


class Worker(Command):
    """It beats ten times as fast as usual, and so takes over from a dead one in a second."""

    def __init__(self, store, constants=(), **settings):
        quick = {"app.jobs.worker.BEAT_SECONDS": 0.1, "app.jobs.worker.RETRY_SECONDS": 0.2, **dict(constants)}
        super().__init__(store, "worker", constants=quick, **{"worker_timeout": 1, **settings})


class Server(Command):
    def __init__(self, store, *arguments, **settings):
        super().__init__(store, "serve", "--port", "0", *arguments, **settings)
        until(lambda: "Fractile is at" in self.output or not self.process.is_alive())
        address = re.search(r"Fractile is at (\S+)\. ", self.output)
        assert address, f"the server did not start: {self.output}"
        self.client = httpx2.Client(base_url=address[1], timeout=660, trust_env=False)
        self.client.get("/readyz", timeout=45).raise_for_status()

    def __exit__(self, *_):
        self.client.close()
        super().__exit__()


class Api(Server):
    def __init__(self, store, **settings):
        super().__init__(store, "--no-worker", **settings)
