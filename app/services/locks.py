"""Locks by name."""

from threading import Lock
from weakref import WeakValueDictionary


class NamedLocks:
    """A lock for each name, kept for as long as anyone holds it or waits for it."""

    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, Lock] = WeakValueDictionary()
        self._guard = Lock()

    def of(self, name: str) -> Lock:
        with self._guard:
            return self._locks.setdefault(name, Lock())
