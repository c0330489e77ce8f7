import shutil
import signal
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from threading import Event

import pytest

from app.errors import Problem
from app.settings import Settings
from app.storage.backup import back_up
from app.storage.database import Database
from app.storage.migrate import migrate
from tests.caller import Caller, ok, sales
from tests.conftest import postgresql_database
from tests.live import Command, Worker, until


def restored(stack, copy, folder, is_postgresql):
    """The URL of a new database, restored as the manual says."""
    folder.mkdir()
    if not is_postgresql:
        shutil.copy(copy, folder / "fractile.db")
        with closing(sqlite3.connect(folder / "fractile.db")) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return ""
    url = stack.enter_context(postgresql_database())
    subprocess.run(["pg_restore", "--no-owner", "--dbname", url.replace("+psycopg", ""), copy], check=True)
    return url


def test_a_backup_under_load_restores_to_one_moment_and_its_queued_job_runs(tmp_path, any_api, database_url):
    if database_url and not shutil.which("pg_dump"):
        pytest.skip("pg_dump is not installed")
    any_api.learn(sales(60))
    order = any_api.order(service_level=0.9)
    job = any_api.submit().headers["Location"]
    any_api.upload(sales(10), "growing")
    acknowledged, done = [], Event()

    def append():
        while not done.wait(0.01):
            reply = any_api.post("/v1/datasets/growing/rows?wait=9", content=sales(10).write_csv())
            acknowledged.append(ok(reply)["result"]["rows"])

    with ThreadPoolExecutor() as pool:
        load = pool.submit(append)
        try:
            rows_before = until(lambda: acknowledged)[-1]
            command = Command(tmp_path, "backup", str(tmp_path / "copy"), database_url=database_url)
            assert command.wait() == 0, command.output
        finally:
            done.set()
        load.result()
    assert acknowledged[-1] > rows_before

    with ExitStack() as stack:
        folder = tmp_path / "restored"
        url = restored(stack, tmp_path / "copy", folder, bool(database_url))
        api = stack.enter_context(Caller(folder, database_url=url))
        migrate(api.context.database)
        dataset = ok(api.get("/v1/datasets/growing"))
        assert dataset["rows"] == 10 * dataset["revision"] >= rows_before
        with api.context.database.read() as connection:
            stored_rows = connection.exec_driver_sql("SELECT sum(rows) FROM chunks WHERE dataset = 'growing'").scalar()
        assert stored_rows == dataset["rows"]
        assert api.order(service_level=0.9) == order
        stack.enter_context(Worker(folder, database_url=url))
        assert ok(api.get(f"{job}?wait=60"))["result"]["version"] == 2


@pytest.mark.parametrize(
    ("store", "target", "named"),
    [(".", "fractile.db", "exists already"), (".", "absent/copy", "Cannot write"), ("typo", "copy", "no Fractile")],
)
def test_a_backup_that_cannot_be_made_says_why_and_leaves_no_file(api, tmp_path, store, target, named):
    database = Database(Settings(store=tmp_path / store, database_url=""))
    with pytest.raises(Problem, match=named):
        back_up(database, tmp_path / target)
    database.close()
    assert [file.name for file in tmp_path.rglob("*") if file.is_file()] == ["fractile.db"]


def _stall(source, copy):
    copy.write_bytes(b"half")
    Event().wait(60)


def test_a_backup_that_is_stopped_leaves_nothing(api, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    stalling = {"app.storage.backup._copy_sqlite": _stall}
    with Command(api.context.settings.store, "backup", str(folder / "copy.db"), constants=stalling) as backup:
        until(lambda: any(file.read_bytes() for file in folder.glob("*/copy")))
        backup.signal(signal.SIGTERM)
        assert backup.wait() == 128 + signal.SIGTERM
    assert list(folder.iterdir()) == []
