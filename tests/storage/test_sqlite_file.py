import errno
import sqlite3
from contextlib import closing
from tempfile import SpooledTemporaryFile

import numpy as np
import pytest
import sqlalchemy as sa

from app.services.models import training
from app.storage import sqlite_file
from app.storage.migrate import migrate
from tests.caller import Caller, ok, parquet, refused, sales

MB = 2**20
NOISE = parquet({"noise": np.random.default_rng(0).random(MB // 2)})
"""Four megabytes that do not compress."""


@pytest.fixture(autouse=True)
def _short_log(monkeypatch):
    monkeypatch.setattr(sqlite_file, "LOG_BYTES", MB)
    monkeypatch.setattr(sqlite_file, "VACUUM_SECONDS", 60)


def size(folder, name="fractile.db"):
    return (folder / name).stat().st_size


def test_the_log_is_truncated_once_no_reader_needs_it(api, tmp_path):
    with api.context.database.read() as reader:
        reader.execute(sa.text("SELECT * FROM datasets")).all()
        ok(api.put("/v1/datasets/noise", content=NOISE))
        assert size(tmp_path, "fractile.db-wal") > 3 * MB
    api.upload(sales(5))
    assert size(tmp_path, "fractile.db-wal") <= MB


@pytest.mark.parametrize("is_old", [False, True], ids=["new store", "store without auto_vacuum"])
def test_a_deleted_dataset_returns_its_space(api, tmp_path, is_old):
    if is_old:
        with closing(sqlite3.connect(tmp_path / "fractile.db")) as connection:
            connection.executescript("PRAGMA auto_vacuum = NONE; VACUUM")
    before = size(tmp_path)
    ok(api.put("/v1/datasets/noise", content=NOISE))
    api.upload(sales(50))
    migrate(api.context.database)
    assert size(tmp_path) > before + 3 * MB
    api.delete("/v1/datasets/noise").raise_for_status()
    api.context.database.return_space()
    assert size(tmp_path) < before + MB
    assert api.finish(api.submit())["status"] == "succeeded"


def test_no_checkpoint_can_run_beside_a_commit(api, tmp_path, monkeypatch):
    """That is what SQLite's WAL-reset bug needs."""
    file, connect, writers = tmp_path / "fractile.db", sqlite3.connect, []
    like_that_of_dbos = sa.create_engine(f"sqlite:///{file}", poolclass=sa.NullPool)
    for engine in (api.context.database.engine, like_that_of_dbos):
        with engine.connect() as connection:
            assert connection.exec_driver_sql("PRAGMA wal_autocheckpoint").scalar() == 0

    def write_meanwhile(statement):
        if "wal_checkpoint" in statement:
            with closing(connect(file, timeout=0)) as writer:
                try:
                    writer.execute("BEGIN IMMEDIATE")
                    writers.append("let in")
                except sqlite3.OperationalError:
                    writers.append("kept out")

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(write_meanwhile)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    ok(api.put("/v1/datasets/noise", content=NOISE))
    with api.context.database.write():
        api.context.database.file.checkpoint()
    assert writers == ["kept out"]


def test_a_full_disk_is_named_and_fails_a_job_at_once(api, monkeypatch):
    api.upload(sales(50))
    queued = api.submit()

    def no_room(connection, *_):
        connection.execute("PRAGMA max_page_count = 1")

    sa.event.listen(api.context.database.engine, "checkout", no_room)
    detail = refused(api.put("/v1/datasets/noise", content=NOISE), 503, "database_unavailable")["detail"]
    assert "Its disk is full" in detail
    assert "FRACTILE_DATABASE_URL" not in detail
    monkeypatch.setattr(training.artifacts, "dump", lambda _: NOISE)
    assert "Its disk is full" in api.finish(queued)["error"]["detail"]


def test_an_upload_that_fits_only_in_the_log_is_refused_and_small_writes_go_on(api, tmp_path, monkeypatch):
    monkeypatch.setattr(api.context.database.file, "free_disk_bytes", lambda: 2 * MB)
    assert "Its disk is full" in ok(api.put("/v1/datasets/noise", content=NOISE), 503)["detail"]
    assert size(tmp_path, "fractile.db-wal") <= MB
    api.upload(sales(50))
    assert [dataset["name"] for dataset in ok(api.get("/v1/datasets"))["items"]] == ["sales"]


def test_a_full_temporary_folder_is_named(api, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(SpooledTemporaryFile, "write", no_room)
    refused(api.put("/v1/datasets/noise", content=b"a\n1\n"), 503, "disk_full")
    refused(api.put("/v1/datasets/noise", files={"file": b"a\n1\n"}), 503, "disk_full")


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "fractile.db").write_bytes(NOISE[:5000])
    with Caller(tmp_path) as api:
        assert "Restore a backup" in refused(api.get("/v1/models"), 503, "database_unavailable")["detail"]
