import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.errors import Unavailable
from app.settings import Settings
from app.storage.database import Database
from app.storage.migrate import migrate
from app.storage.schema import metadata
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


def test_a_database_from_a_later_release_is_refused(any_api):
    with any_api.context.database.write() as connection:
        connection.execute(sa.text("UPDATE fractile_version SET version_num = '9999'"))
    with pytest.raises(Unavailable, match="Upgrade Fractile"):
        migrate(any_api.context.database)
