"""Upkeep of a SQLite store: checkpoints of its write-ahead log, and the return of free pages to the disk.

In SQLite 3.7.0 to 3.51.2, a checkpoint that runs while another connection's commit resets the log can lose committed
pages (the WAL-reset bug). Python mostly uses the system's SQLite, so the fix cannot be relied on. No connection of
ours therefore checkpoints by itself, and `checkpoint` holds the write lock, so that no commit can run beside it.
"""

import logging
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

logger = logging.getLogger(__name__)

LOG_BYTES = 8 * 2**20
"""A longer log is checkpointed, and then truncated to this size."""
SPARE_BYTES = 2**20
"""So much free space stays in the file, as everyday writes soon use it again."""
VACUUM_STEP_BYTES = 8 * 2**20
VACUUM_SECONDS = 0.3
LOCK_SECONDS = 0.05
"""Upkeep gives way to other writers, and is tried again later."""
INCREMENTAL = 2


# On every pool in the process, as DBOS makes pools of its own.
@sa.event.listens_for(sa.Pool, "connect")
def _set_up(connection: object, _: object = None) -> None:
    if isinstance(connection, sqlite3.Connection):
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA wal_autocheckpoint = 0")
        connection.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")
        # Some builds overwrite freed pages, so that a deletion needs as much free disk as it frees.
        connection.execute("PRAGMA secure_delete = FAST")


class SqliteFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._log = Path(f"{path}-wal")

    def connect(self, busy_seconds: float) -> sqlite3.Connection:
        """Outside the pool, and in no transaction."""
        connection = sqlite3.connect(self.path, timeout=busy_seconds, isolation_level=None, check_same_thread=False)
        _set_up(connection)
        return connection

    def prepare(self, busy_seconds: float) -> None:
        """Sets the modes that are kept in the file."""
        with self._connect(busy_seconds) as connection:
            # Most of the file is Parquet and artifacts. The size counts only for a new one.
            connection.execute("PRAGMA page_size = 32768")
            if _pragma(connection, "auto_vacuum") != INCREMENTAL:
                connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            connection.execute("PRAGMA journal_mode = WAL")
            # A file that has tables takes that mode only when it is rewritten.
            if _pragma(connection, "auto_vacuum") != INCREMENTAL:
                self._rewrite(connection)

    @contextmanager
    def leaving_room(self, connection: sa.Connection) -> Iterator[None]:
        """Fails a large write that fits in the log, but not also in the database.

        Its checkpoint would fill the disk and never end, and then not even a deletion could be logged.
        """
        before = _database_bytes(connection)
        yield
        after = _database_bytes(connection)
        if after > before + SPARE_BYTES and (free := self.free_disk_bytes()) is not None:
            needed = after - self.path.stat().st_size + LOG_BYTES
            if free < needed:
                error = sqlite3.OperationalError(f"this write needs {(needed - free) // 10**6 + 1} MB more")
                error.sqlite_errorcode = sqlite3.SQLITE_FULL
                raise error

    def bound_log(self) -> None:
        with suppress(OSError):
            if self._log.stat().st_size > LOG_BYTES:
                self.checkpoint()

    def checkpoint(self) -> None:
        """Copies the log into the database. What a reader, a writer or a full disk holds back stays safe in the log."""
        with suppress(sqlite3.DatabaseError), self._connect() as lock, self._connect() as copier:
            # The TRUNCATE mode takes this lock too, but when it cannot have it, goes on without.
            lock.execute("BEGIN IMMEDIATE")
            _, logged, copied = copier.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            lock.execute("ROLLBACK")
            if copied == logged:
                # The next commit resets and truncates the log. This one changes nothing else.
                lock.execute(f"PRAGMA user_version = {_pragma(lock, 'user_version')}")

    def return_space(self) -> None:
        """Gives free pages back to the disk, for a moment only, and in steps that other writers can come between."""
        deadline = time.monotonic() + VACUUM_SECONDS
        with suppress(sqlite3.DatabaseError, OSError), self._connect() as connection:
            if _pragma(connection, "auto_vacuum") != INCREMENTAL:
                return
            page_size = _pragma(connection, "page_size")
            while _pragma(connection, "freelist_count") * page_size > SPARE_BYTES and time.monotonic() < deadline:
                # `execute` would stop at the first page.
                connection.executescript(f"PRAGMA incremental_vacuum({VACUUM_STEP_BYTES // page_size})")
            if self.path.stat().st_size > _pragma(connection, "page_count") * page_size:
                self.checkpoint()

    def free_disk_bytes(self) -> int | None:
        try:
            return shutil.disk_usage(self.path.parent).free
        except OSError:
            return None

    def _rewrite(self, connection: sqlite3.Connection) -> None:
        """The store works without this, so a failure only leaves it to the next start."""
        used_pages = _pragma(connection, "page_count") - _pragma(connection, "freelist_count")
        # One copy is a temporary file, and one is in the log.
        needed = 2 * used_pages * _pragma(connection, "page_size")
        cause = "too little free disk"
        if (self.free_disk_bytes() or 0) > needed:
            logger.info("Rewriting %s once, so that deletions return their space.", self.path)
            try:
                connection.execute("VACUUM")
            except sqlite3.OperationalError as error:
                cause = str(error)
            else:
                return
        logger.warning(
            "Deletions will not return their space until %s has been rewritten (%s). "
            "Restart with %d MB free on its disk.",
            *(self.path, cause, needed // 10**6 + 1),
        )

    def _connect(self, busy_seconds: float = LOCK_SECONDS) -> closing[sqlite3.Connection]:
        return closing(self.connect(busy_seconds))


def _database_bytes(connection: sa.Connection) -> int:
    """As this transaction sees it, with what is still in the log."""
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(connection.exec_driver_sql(size).scalar_one())


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    value: int = connection.execute(f"PRAGMA {name}").fetchone()[0]
    return value
