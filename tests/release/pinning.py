"""Writes a database and the answers that it gives to a new folder, and opens it again."""

import gzip
import json
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from app.storage.migrate import migrate
from tests.caller import Caller, ok

HERE = Path(__file__).parent
STORES = sorted(path.parent for path in HERE.glob("*/fractile.db.gz"))


@contextmanager
def opened(store):
    with TemporaryDirectory() as folder:
        Path(folder, "fractile.db").write_bytes(gzip.decompress((store / "fractile.db.gz").read_bytes()))
        with Caller(Path(folder)) as api:
            migrate(api.context.database)
            yield api


def call(api, method, path, body):
    """A body of text is rows to append, of whose job only the result is kept."""
    if isinstance(body, str):
        return ok(api.request(method, f"{path}?wait=9", content=body))["result"]
    return ok(api.request(method, path, json=body))


def pin(folder, fill):
    """The database is saved before the calls are made, as they may change it."""
    folder.mkdir()
    with TemporaryDirectory() as store, Caller(Path(store)) as api:
        migrate(api.context.database)
        calls = list(fill(api))
        with closing(sqlite3.connect(Path(store) / "fractile.db")) as database:
            database.execute("VACUUM INTO ?", [str(copy := Path(store) / "copy.db")])
        (folder / "fractile.db.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
        answers = [json.dumps([*one, call(api, *one)]) for one in calls]
        (folder / "answers.jsonl").write_text("\n".join(answers) + "\n")
