"""Spares a decision its query of a SQLite store, for as long as nothing has been written."""

import sqlite3
from collections.abc import Callable, Hashable
from functools import partial
from threading import Lock
from typing import Any, TypeVar

from app.storage.sqlite_file import SqliteFile

T = TypeVar("T")


class ReadMemo:
    """The results of small reads. None can go stale, as a commit by any process drops them all.

    SQLite's `data_version` changes with every commit of another connection, and this one never writes.
    """

    def __init__(self, file: SqliteFile, busy_seconds: float) -> None:
        self._connect = partial(file.connect, busy_seconds)
        self._lock = Lock()
        self._watcher: sqlite3.Connection | None = None
        self._data_version: int | None = None
        self._results: dict[Hashable, Any] = {}

    def get(self, key: Hashable, read: Callable[[], T]) -> T:
        with self._lock:
            self._watcher = self._watcher or self._connect()
            (data_version,) = self._watcher.execute("PRAGMA data_version").fetchone()
            if data_version != self._data_version:
                self._data_version, self._results = data_version, {}
            if key not in self._results:
                self._results[key] = read()
            result: T = self._results[key]
            return result

    def close(self) -> None:
        with self._lock:
            if self._watcher is not None:
                self._watcher.close()
            self._watcher = self._data_version = None
