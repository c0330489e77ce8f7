"""The PostgreSQL schemas of an install, of which one database can hold several."""

from typing import NamedTuple

import sqlalchemy as sa

from app.errors import Unavailable

PUBLIC = "public"
DBOS_DEFAULT = "dbos"

# Tables that exist already may be further along the search path than the schema that new ones would go to.
_TABLES_SCHEMA = sa.text(
    """
    SELECT coalesce(
        (SELECT nspname FROM pg_namespace JOIN pg_class ON relnamespace = pg_namespace.oid
         WHERE pg_class.oid = to_regclass('fractile_version')),
        current_schema()
    )
    """
)


class Namespaces(NamedTuple):
    tables: str
    queue: str
    """That of DBOS's tables. Two installs that shared it would take each other's jobs."""


def of(connection: sa.Connection) -> Namespaces:
    """SQLite has no schemas, and DBOS ignores the name there."""
    tables = PUBLIC if connection.dialect.name == "sqlite" else connection.scalar(_TABLES_SCHEMA)
    if tables is None:
        search_path = connection.scalar(sa.text("SHOW search_path"))
        raise Unavailable(
            "database_unavailable",
            f"The search path ({search_path}) has no schema that exists and that this role may use. "
            "Have an administrator run: CREATE SCHEMA <schema> AUTHORIZATION <role>;",
        )
    return Namespaces(tables, DBOS_DEFAULT if tables == PUBLIC else tables)
