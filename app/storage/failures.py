"""Names the cause of a database's failure, and the remedy."""

import sqlite3

import sqlalchemy as sa

from app.errors import Unavailable
from app.storage.sqlite_file import SqliteFile

CODE = "database_unavailable"
NEARLY_FULL_BYTES = 2**20
DISK_FULL = "53100"
INSUFFICIENT_PRIVILEGE = "42501"
SQLITE_REMEDIES = {
    sqlite3.SQLITE_BUSY: "Another writer has held it for too long. Try again, or move to PostgreSQL.",
    sqlite3.SQLITE_READONLY: "Let this user write to the file and to its folder.",
    sqlite3.SQLITE_IOERR: "Check its disk, and any quota on it.",
    sqlite3.SQLITE_CORRUPT: "The file is damaged. Restore a backup.",
    sqlite3.SQLITE_NOTADB: "The file is damaged, or is not Fractile's. Restore a backup, or name another file.",
}


class DiskFull(Unavailable):
    """Unlike other failures of the database, it does not pass by itself."""


def explained(error: Exception, url: sa.URL, file: SqliteFile | None) -> Unavailable:
    original = getattr(error, "orig", error)
    cause = str(original).partition("\n")[0]
    failure = f"Cannot use the database at {url.set(query={})} ({cause})."
    if sqlstate(error) == DISK_FULL or (file is not None and _is_full(original, file)):
        return DiskFull(CODE, f"{failure} Its disk is full. Free some space or enlarge the disk, then try again.")
    if sqlstate(error) == INSUFFICIENT_PRIVILEGE:
        return Unavailable(CODE, f"{failure} Grant that to the role, or connect as the owner of Fractile's tables.")
    remedy = "Check that it is running, and that FRACTILE_DATABASE_URL is right."
    return Unavailable(CODE, f"{failure} {SQLITE_REMEDIES.get(_sqlite_code(original), remedy)}")


def sqlstate(error: Exception) -> str | None:
    """PostgreSQL's code for an error."""
    return getattr(getattr(error, "orig", error), "sqlstate", None)


def _sqlite_code(error: Exception) -> int:
    """The primary result code, which is the low byte of the extended one."""
    extended: int = getattr(error, "sqlite_errorcode", 0)
    return extended & 0xFF


def _is_full(error: Exception, file: SqliteFile) -> bool:
    # With no room for its shared-memory file, SQLite reports only that it cannot open or write.
    if _sqlite_code(error) in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):
        free = file.free_disk_bytes()
        return free is not None and free < NEARLY_FULL_BYTES
    return _sqlite_code(error) == sqlite3.SQLITE_FULL
