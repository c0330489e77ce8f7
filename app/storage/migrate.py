"""Brings a database up to date, safely when several processes start at once."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from dbos import DBOS
from dbos import error as dbos_errors
from filelock import FileLock

from app.errors import Unavailable
from app.storage import failures, namespaces
from app.storage.database import BUSY_SECONDS, Database

POSTGRESQL_LOCK = 0x46524143
DUPLICATE_TABLE = "42P07"


def migrate(database: Database) -> None:
    database.ping()
    with database.explaining_failures():
        if database.file is None:
            _migrate_postgresql(database)
            return
        with FileLock(f"{database.file.path}.lock"):
            database.file.prepare(BUSY_SECONDS)
            with database.write() as connection:
                _upgrade(connection)
            DBOS.migrate(database.url_with_password)


def _migrate_postgresql(database: Database) -> None:
    try:
        with database.write() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(POSTGRESQL_LOCK)))
            schemas = namespaces.of(connection)
            quoted = connection.dialect.identifier_preparer.quote_identifier
            # New tables belong beside the old, even if another schema now comes first in the path.
            connection.execute(sa.select(sa.func.set_config("search_path", quoted(schemas.tables), True)))
            _require_queue_schema(connection, schemas.queue)
            _upgrade(connection)
        DBOS.migrate(database.url_with_password, schema=schemas.queue)
    except sa.exc.ProgrammingError as error:
        if failures.sqlstate(error) != DUPLICATE_TABLE:
            raise
        cause = str(error.orig).partition("\n")[0]
        detail = f"Another program's tables are in the way ({cause}). Give Fractile a database or schema of its own."
        raise Unavailable("unknown_schema", detail) from None
    except dbos_errors.DBOSInitializationError as error:
        raise Unavailable(failures.CODE, f"Cannot migrate the job queue's tables. {error}") from None


def _require_queue_schema(connection: sa.Connection, schema: str) -> None:
    if sa.inspect(connection).has_schema(schema):
        is_allowed = sa.func.has_schema_privilege(schema, "USAGE")
        lack, remedy = "use", "GRANT ALL ON SCHEMA {schema} TO {role};"
    else:
        is_allowed = sa.func.has_database_privilege(sa.func.current_database(), "CREATE")
        lack, remedy = "create", "CREATE SCHEMA {schema} AUTHORIZATION {role};"
    if not connection.scalar(sa.select(is_allowed)):
        quote = connection.dialect.identifier_preparer.quote
        role = connection.execute(sa.select(sa.func.current_user())).scalar_one()
        raise Unavailable(
            failures.CODE,
            f"The role {role!r} may not {lack} the schema {schema!r}, which holds the job queue. "
            f"Have an administrator run, in this database: {remedy.format(schema=quote(schema), role=quote(role))}",
        )


def _upgrade(connection: sa.Connection) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    try:
        command.upgrade(config, "head")
    except CommandError as error:
        detail = f"The database was written by a newer Fractile or by another program ({error}). Upgrade Fractile."
        raise Unavailable("unknown_schema", detail) from None


def _scripts() -> Path:
    """The migrations lie beside this file in a wheel, and at the top of a checkout."""
    here = Path(__file__).parent
    return here / "migrations" if (here / "migrations").is_dir() else here.parents[1] / "migrations"
