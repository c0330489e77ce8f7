"""Pins a release: `python -m tests.release` writes its OpenAPI document, and two databases with their answers."""

import json
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.caller import Caller, ok
from tests.release import main_store, series_store
from tests.release.pinning import pin

if __name__ == "__main__":
    folder = Path(__file__).parent / version("fractile")
    pin(folder, main_store.fill)
    pin(folder.with_name(f"{folder.name}-series"), series_store.fill)
    with TemporaryDirectory() as store, Caller(Path(store)) as api:
        (folder / "openapi.json").write_text(json.dumps(ok(api.get("/openapi.json")), indent=1) + "\n")
