"""Heavy work takes turns, so that it can neither fill the memory nor crowd out light requests."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock, Semaphore
from weakref import WeakValueDictionary

from app.errors import TooBusy

MOST_WAITING = 20
"""Each holds one of the server's 40 threads."""


class HeavyWorkLimit:
    def __init__(self, width: int) -> None:
        self._working = Semaphore(width)
        self._admitted = Semaphore(width + MOST_WAITING)

    @contextmanager
    def turn(self, heavy: bool) -> Iterator[None]:
        if not heavy:
            yield
            return
        if not self._admitted.acquire(blocking=False):
            raise TooBusy("server_busy", "Too many large requests are waiting. Try again, or send fewer at once.")
        try:
            with self._working:
                yield
        finally:
            self._admitted.release()


class NamedLocks:
    """A lock for each name, kept for as long as anyone holds it or waits for it."""

    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, Lock] = WeakValueDictionary()
        self._guard = Lock()

    def of(self, name: str) -> Lock:
        with self._guard:
            return self._locks.setdefault(name, Lock())
