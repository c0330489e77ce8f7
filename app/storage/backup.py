"""A copy of the database as of one moment, made while the service runs."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy as sa
from psycopg.conninfo import make_conninfo

from app.errors import Invalid, NotFound, Unavailable
from app.storage import namespaces
from app.storage.database import BUSY_SECONDS, Database


def back_up(database: Database, target: Path) -> None:
    """The target appears only once it is whole and on the disk. The database may be of any release."""
    if os.path.lexists(target):
        raise Invalid("backup_exists", f"{target} exists already. Name a new file.")
    _require_store(database)
    try:
        with TemporaryDirectory(prefix=f"{target.name}.partial-", dir=target.parent) as folder:
            copy = Path(folder).resolve() / "copy"
            copy.touch(mode=0o600)
            if database.file is None:
                _dump_postgresql(database, copy)
            else:
                _copy_sqlite(database.file.path, copy)
            with copy.open("r+b") as written:
                os.fsync(written.fileno())
            copy.rename(target)
    except OSError as error:
        raise _failed(f"Cannot write {target} ({error.strerror}). Name a file in another folder.") from None


def _require_store(database: Database) -> None:
    """A mistyped setting must not give a backup of nothing."""
    if database.file is None or database.file.path.exists():
        with database.read() as connection:
            if sa.inspect(connection).has_table("fractile_version"):
                return
    raise NotFound(
        "store_not_found",
        f"There is no Fractile database at {database.url.set(query={})}. "
        "Set FRACTILE_STORE or FRACTILE_DATABASE_URL as the server has it.",
    )


def _copy_sqlite(source: Path, copy: Path) -> None:
    # SQLite's own backup starts again whenever another process writes, which a worker does every second.
    try:
        with closing(sqlite3.connect(source, timeout=BUSY_SECONDS)) as connection:
            connection.execute("VACUUM INTO ?", [str(copy)])
    except sqlite3.DatabaseError as error:
        is_full = error.sqlite_errorcode == sqlite3.SQLITE_FULL
        remedy = "Name a file on a disk with more room." if is_full else "Check the store's disk and the copy's."
        raise _failed(f"Cannot copy {source} ({error}). {remedy}") from None


def _dump_postgresql(database: Database, copy: Path) -> None:
    if not (pg_dump := shutil.which("pg_dump")):
        raise _failed("pg_dump is not on the PATH. Install PostgreSQL's client, at the server's version or later.")
    _, arguments = database.engine.dialect.create_connect_args(database.url)
    # The context is psycopg's own. The rest are libpq's.
    parameters = {name: str(value) for name, value in arguments.items() if name != "context"}
    # Other users can read a process's arguments, but not its environment.
    secret = {"PGPASSWORD": parameters.pop("password")} if "password" in parameters else {}
    options = ["--format=custom", "--no-password", f"--file={copy}", f"--dbname={make_conninfo(**parameters)}"]
    result = subprocess.run(
        [pg_dump, *options, *_selection(database)], env=os.environ | secret, capture_output=True, text=True
    )
    if result.returncode:
        remedy = ""
        if "invalid memory alloc request size" in result.stderr:
            remedy = "\nAn earlier release stored a value too large to dump. `fractile migrate` splits it."
        raise _failed(f"pg_dump failed:\n{result.stderr.strip()}{remedy}")


def _selection(database: Database) -> list[str]:
    """The options of pg_dump that leave out other installs."""
    with database.read() as connection:
        ours = namespaces.of(connection)
        others = set(sa.inspect(connection).get_schema_names()) - set(ours)
    quoted = database.engine.dialect.identifier_preparer.quote_identifier
    if ours.tables != namespaces.PUBLIC:
        return [f"--schema={quoted(ours.tables)}"]
    # A dump that names `public` would create it, which fails in a new database.
    return [f"--exclude-schema={quoted(name)}" for name in sorted(others)]


def _failed(detail: str) -> Unavailable:
    return Unavailable("backup_failed", f"No backup was made. {detail}")
