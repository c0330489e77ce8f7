from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.errors import Unavailable
from app.settings import Settings
from app.storage import models
from app.storage.database import Database
from app.storage.migrate import migrate
from app.storage.schema import metadata
from tests.conftest import POSTGRESQL, postgresql_database
from tests.live import Command


def test_processes_that_start_at_once_end_with_the_tables_that_the_code_expects(tmp_path, empty_database_url):
    commands = [Command(tmp_path, "migrate", database_url=empty_database_url) for _ in range(3)]
    assert [(command.wait(), command.output) for command in commands] == [(0, "The database is up to date.\n")] * 3

    def ours(name, kind, _):
        return kind != "table" or name in metadata.tables

    database = Database(Settings(store=tmp_path, database_url=empty_database_url))
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts={"include_name": ours}), metadata) == []
    database.close()


@pytest.mark.skipif(not POSTGRESQL, reason="TEST_POSTGRESQL_URL is not set")
def test_an_artifact_that_was_stored_whole_is_split(postgresql_template, monkeypatch):
    artifact = b"0123456" * (models.PIECE_BYTES // 7 + 100)
    with postgresql_database(postgresql_template) as url, closing(Database(Settings(database_url=url))) as database:
        with database.write() as connection:
            connection.exec_driver_sql(
                "DROP TABLE plans, plan_books, plan_lines, plan_paths, plan_events, plan_schedules, forecasts, sessions"
            )
            connection.exec_driver_sql("DROP TABLE artifact_pieces; UPDATE fractile_version SET version_num = '0001'")
            models.ensure(connection, "shop", {})
            monkeypatch.setattr(models, "PIECE_BYTES", len(artifact))
            models.add_version(connection, "shop", {"dataset": "sales"}, 1, {}, [], artifact)
        migrate(database)
        with database.read() as connection:
            assert connection.exec_driver_sql("SELECT length(artifact) FROM versions").scalar() < len(artifact)
            assert models.artifact(connection, "shop", 1) == artifact


def test_a_database_from_a_later_release_is_refused(any_api):
    with any_api.context.database.write() as connection:
        connection.execute(sa.text("UPDATE fractile_version SET version_num = '9999'"))
    with pytest.raises(Unavailable, match="Upgrade Fractile"):
        migrate(any_api.context.database)
