"""The processes of `fractile serve`: the API's, and a worker that lives exactly as long as they do."""

import gc
import json
import logging
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from tempfile import TemporaryDirectory
from threading import Event, Thread
from types import FrameType

import uvicorn
from fastapi import FastAPI
from threadpoolctl import threadpool_limits
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors.multiprocess import Multiprocess, Process

from app import demo, logs
from app.api.access import is_loopback
from app.api.metrics import SHARED_FOLDER
from app.errors import Invalid, Unavailable
from app.main import create_app
from app.services import memory
from app.services.context import Context
from app.services.decisions import orders
from app.services.serving import lookup
from app.services.serving.warming import keep_warm
from app.settings import from_environment
from app.storage.migrate import migrate

logger = logging.getLogger(__name__)

NO_KEYS = (
    "No keys are set, so whatever runs on this machine can read and delete everything. So can all who reach a proxy "
    "here that leaves no sign, such as nginx 1.29.7 or later. Set FRACTILE_API_KEYS before you add a proxy."
)
STOP_SECONDS = 5
RESTART_SECONDS = 120
"""How long a new API process may take to start, when SIGHUP asks uvicorn to replace them one by one."""
OBJECTS_BETWEEN_COLLECTIONS = 200_000
SWITCH_SECONDS = 0.0002
"""How soon a busy thread must let another run. Python's 5 ms, many times over, would stall a light request."""


def serve(context: Context, host: str, port: int, processes: int, *, with_worker: bool, with_demo: bool) -> None:
    if not context.settings.has_keys and not is_loopback(host):
        detail = f"Listening on {host} would let anyone in. Set FRACTILE_API_KEYS, or leave --host at 127.0.0.1."
        raise Invalid("keys_needed", detail)
    with _listen(host, port) as listener:
        migrate(context.database)
        address = _address(host, listener.getsockname()[1])
        with _worker() if with_worker else nullcontext():
            if with_demo:
                _show_demo(context, address)
            if not context.settings.has_keys and not context.settings.auth_proxy_hosts:
                print(NO_KEYS)
            print(f"Fractile is at {address}. Open that in a browser, or {address}/docs for the API.", flush=True)
            config = uvicorn.Config(
                f"{__name__}:application",
                factory=True,
                workers=processes,
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_graceful_shutdown=context.settings.shutdown_seconds,
                timeout_worker_healthcheck=RESTART_SECONDS,
            )
            if processes == 1:
                uvicorn.Server(config).run([listener])
            else:
                with TemporaryDirectory(prefix="fractile-metrics-") as os.environ[SHARED_FOLDER]:
                    ApiProcesses(config, sockets=[listener]).run()


class ApiProcesses(Multiprocess):
    """Replaces a process that has ended, and never one that is only slow.

    uvicorn kills a child that misses a ping. On a busy machine, one that is importing its libraries misses it every
    time, and so does one that holds the GIL for a large request.
    """

    def keep_subprocess_alive(self) -> None:
        for index, child in enumerate(self.processes):
            if child.exitcode is None or self.should_exit.is_set():
                continue
            # This closes its pipes.
            child.kill()
            if child.exitcode == STARTUP_FAILURE:
                logger.error("An API process could not start, and neither would another. Stopping.")
                self.should_exit.set()
            else:
                logger.warning("An API process ended with status %s. Starting another.", child.exitcode)
                self.processes[index] = Process(self.config, self.sockets)
                self.processes[index].start()


def application() -> FastAPI:
    """Called by uvicorn in each API process."""
    if parent := multiprocessing.parent_process():
        stop_after(parent.join)
    context = Context.open(from_environment())
    logs.start(context.settings.log_level)
    memory.limit_arenas()
    memory.keep_some_freed()
    sys.setswitchinterval(SWITCH_SECONDS)
    # Batches are already split over the cores, and a library's own threads would only compete with them.
    threadpool_limits(1, user_api="blas")
    for number in (signal.SIGINT, signal.SIGTERM):
        _also_on(number, context.stopping.set)
    app = create_app(context)
    Thread(target=keep_warm, args=(context,), daemon=True).start()
    # A large batch makes a million objects and no cycles. By default, the collector would take much of its time.
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    return app


def _also_on(number: int, action: Callable[[], None]) -> None:
    """Adds to uvicorn's handler of a signal. It waits for open requests, so those that wait for a job must hear too."""
    handler = signal.getsignal(number)

    def both(number: int, frame: FrameType | None) -> None:
        action()
        if callable(handler):
            handler(number, frame)

    signal.signal(number, both)


def stop_after(wait: Callable[[], object]) -> None:
    """Ends this process once `wait` returns. It lets a child follow a parent that was killed outright."""

    def watch() -> None:
        wait()
        os.kill(os.getpid(), signal.SIGTERM)

    Thread(target=watch, daemon=True).start()


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        detail = f"Cannot listen on {host} port {port}: {cause}. Choose another --host or --port."
        raise Unavailable("cannot_listen", detail) from None
    # Connections inherit this. Without it, each reply on a kept connection waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def _worker() -> Iterator[None]:
    """Keeps a worker process running. It ends when its input closes, however this process ends."""
    stopping = Event()

    def supervise() -> None:
        while not stopping.is_set():
            command = [sys.executable, "-P", "-m", "app", "worker", "--until-input-closes"]
            with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as process:
                while process.poll() is None and not stopping.wait(0.2):
                    pass
                try:
                    process.communicate(timeout=STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    process.kill()
            if not stopping.wait(1):
                logger.warning("The worker ended with status %s. Starting another.", process.returncode)

    supervisor = Thread(target=supervise, daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()


def _show_demo(context: Context, address: str) -> None:
    print("Preparing the demo: two years of ice cream sales in three stores. It takes half a minute once.", flush=True)
    logging.disable(logging.INFO)
    demo.install(context)
    logging.disable(logging.NOTSET)
    request = orders.OrderRequest.model_validate(demo.ORDER)
    [order] = orders.order(lookup.serve(context, demo.NAME, None), request)["items"]
    key = " -H 'Authorization: Bearer YOUR_KEY'" if context.settings.has_keys else ""
    print(
        f"\nA first order, for a warm Saturday with a promotion: {order['quantity']} units.\n"
        f"Demand should be about {order['demand']['mean']:.0f}, and from {order['demand']['lower']:.0f} to "
        f"{order['demand']['upper']:.0f} nine times in ten. Ask for it yourself:\n\n"
        f"  curl {address}/v1/models/{demo.NAME}/order{key} -H 'Content-Type: application/json' "
        f"-d '{json.dumps(demo.ORDER)}'\n"
    )
