"""Times a training on today's code, or on release 0.1.0, which is taken from the git history."""

import json
import os
import subprocess
import sys
from pathlib import Path

RELEASE = "138a287"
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


def unpack_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)


def timed_training(tree: Path, file: Path, asked: dict) -> list[float]:
    command = [sys.executable, "-c", TIMER, str(file), json.dumps(asked)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    output = subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True).stdout
    return json.loads(output.splitlines()[-1])
