"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from app.errors import Invalid, Unavailable
from app.settings import Settings
from app.storage import failures
from app.storage.memo import ReadMemo
from app.storage.sqlite_file import SqliteFile

BUSY_SECONDS = 60
MOST_EXTRA_CONNECTIONS = 15
PATIENCE = {"connect_timeout": "5", "keepalives_idle": "10", "keepalives_interval": "5", "tcp_user_timeout": "20000"}
"""Without these, a connection whose other end has vanished would hang for hours. The URL can override them."""


class Database:
    def __init__(self, settings: Settings) -> None:
        self.url = _url(settings)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.file = SqliteFile(Path(str(self.url.database))) if self.is_sqlite else None
        self.memo = None if self.file is None else ReadMemo(self.file, BUSY_SECONDS)
        if self.is_sqlite:
            self.engine = sa.create_engine(self.url, connect_args={"timeout": BUSY_SECONDS}, max_overflow=-1)
        else:
            self.url = self.url.set(query={**PATIENCE, **self.url.query})
            self.engine = sa.create_engine(self.url, pool_pre_ping=True, max_overflow=MOST_EXTRA_CONNECTIONS)

    @property
    def url_with_password(self) -> str:
        return self.url.render_as_string(hide_password=False)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection whose queries all see the database as of one moment."""
        with self.connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that commits whole, or not at all."""
        try:
            with self.connection() as connection, connection.begin():
                if self.file is None:
                    yield connection
                    return
                # A transaction that began by reading would fail, not wait, on meeting another writer.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                with self.file.leaving_room(connection):
                    yield connection
        except failures.DiskFull:
            # The write that failed has filled the log. Once reset, the log has room for small ones, like a deletion.
            if self.file is not None:
                self.file.checkpoint()
            raise
        if self.file is not None:
            self.file.bound_log()

    def return_space(self) -> None:
        """Some of what deletions have freed. PostgreSQL's autovacuum needs no help."""
        if self.file is not None:
            self.file.return_space()

    def ping(self) -> None:
        with self.read() as connection:
            connection.execute(sa.select(1))

    def close(self) -> None:
        if self.memo is not None:
            self.memo.close()
        self.engine.dispose()

    @contextmanager
    def connection(self) -> Iterator[sa.Connection]:
        """For a single query, which needs no transaction."""
        with self.explaining_failures(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Turns a failure of the database into `Unavailable`. A fault in a statement passes as it is."""
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, sqlite3.DatabaseError) as error:
            is_fault = isinstance(error, sa.exc.IntegrityError | sa.exc.ProgrammingError | sa.exc.DataError)
            if is_fault and failures.sqlstate(error) != failures.INSUFFICIENT_PRIVILEGE:
                raise
            raise failures.explained(error, self.url, self.file) from error


def insert_if_absent(connection: sa.Connection, table: sa.Table, **values: Any) -> bool:
    """Inserts a row unless its key is taken, waiting for whoever is inserting the same. True if it did."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    statement = dialect.insert(table).values(values).on_conflict_do_nothing().returning(*table.primary_key)
    return connection.execute(statement).first() is not None


def page(connection: sa.Connection, query: sa.Select[Any], limit: int, offset: int) -> tuple[list[Any], int]:
    """Some of a query's rows as dictionaries, and how many there are in all."""
    total = connection.execute(sa.select(sa.func.count()).select_from(query.order_by(None).subquery()))
    rows = connection.execute(query.limit(limit).offset(offset)).mappings()
    return [dict(row) for row in rows], total.scalar_one()


def one(connection: sa.Connection, query: sa.Executable) -> Any:
    """A query's only row as a dictionary, or None."""
    row = connection.execute(query).mappings().first()
    return None if row is None else dict(row)


def _url(settings: Settings) -> sa.URL:
    if not settings.database_url:
        try:
            settings.store.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            detail = f"Cannot make the folder {settings.store} ({error.strerror}). Set FRACTILE_STORE to another."
            raise Unavailable("store_unavailable", detail) from None
        return sa.URL.create("sqlite", database=str(settings.store.resolve() / "fractile.db"))
    try:
        url = sa.make_url(settings.database_url)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise Invalid(
        "invalid_setting",
        "FRACTILE_DATABASE_URL must look like postgresql://user:password@host/database or sqlite:///file.db.",
    )
