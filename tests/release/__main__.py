"""Pins a release, or records corrected decisions beside the pins of earlier ones."""

import argparse
import json
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.caller import Caller, ok
from tests.release import main_store, series_store
from tests.release.corrections import record
from tests.release.pinning import HERE, STORES, opened, pin

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", nargs="*", choices=("main", "series"), default=(), help="only if the format grew")
    parser.add_argument("--correct", metavar="REASON", help="pin nothing, and record the answers that have changed")
    parser.add_argument("--only", default="", metavar="PATTERN", help="the fields that this reason is for")
    options = parser.parse_args()
    folder = HERE / version("fractile")
    if options.correct:
        for store in STORES:
            with opened(store) as api:
                record(api, store, options.correct, options.only)
    else:
        folder.mkdir()
        with TemporaryDirectory() as empty, Caller(Path(empty)) as api:
            (folder / "openapi.json").write_text(json.dumps(ok(api.get("/openapi.json")), indent=1) + "\n")
        for name in options.store:
            pin(folder.with_name(f"{folder.name}-{name}"), {"main": main_store, "series": series_store}[name].fill)
