"""Earlier releases, taken from the git history, to be timed beside today's code."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx2

from tests.live import until

COMMITS = {"0.1.0": "138a287", "0.2.0": "25fad43", "unchecked lists": "3f76948"}
ROOT = Path(__file__).parents[1]
TIMER = """
import json, resource, sys, tempfile, time
from pathlib import Path
from app.storage.migrate import migrate
from tests.caller import Caller

with tempfile.TemporaryDirectory() as folder, Caller(Path(folder)) as api:
    migrate((getattr(api, "context", None) or api.store).database)
    api.put("/v1/datasets/sales", content=Path(sys.argv[1]).read_bytes()).raise_for_status()
    queued = api.post("/v1/models/all/train", content=sys.argv[2])
    start = time.perf_counter()
    assert api.finish(queued)["status"] == "succeeded"
    print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))
"""
"""It runs on both releases, and prints the seconds of a training job and the process's peak gigabytes."""


def unpack(release: str, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    archive = subprocess.run(["git", "archive", COMMITS[release]], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)


def timed_training(tree: Path, file: Path, asked: dict) -> list[float]:
    command = [sys.executable, "-c", TIMER, str(file), json.dumps(asked)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    output = subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


@contextmanager
def serving(tree: Path, store: Path) -> Iterator[httpx2.Client]:
    """The tree's own server, on a free loopback port."""
    store.mkdir(exist_ok=True)
    log, environment = store / "server.log", os.environ | {"PYTHONPATH": str(tree), "FRACTILE_STORE": str(store)}
    with log.open("w") as output:
        command = [sys.executable, "-m", "app", "serve", "--port", "0"]
        server = subprocess.Popen(command, cwd=tree, env=environment, stdout=output, stderr=output)
    try:
        address = until(lambda: re.search(r"Fractile is at (\S+)\. ", log.read_text()))[1]
        with httpx2.Client(base_url=address, timeout=900, trust_env=False) as client:
            client.get("/readyz").raise_for_status()
            yield client
    finally:
        server.terminate()
        server.wait(60)
