"""What a long computation needs from whoever runs it, and what it is expected to take."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from joblib import cpu_count

T = TypeVar("T")
R = TypeVar("R")

CORES: int = cpu_count()
"""Those that this process may use, which in a container can be fewer than the machine has."""


@dataclass(frozen=True)
class Effort:
    """A rough estimate. It errs on the high side."""

    seconds: float = 0
    megabytes: float = 0


@dataclass(frozen=True)
class Work:
    seed: int = 0
    checkpoint: Callable[[], None] = lambda: None
    """Called often, from any thread. It raises to stop the work."""
    progress: Callable[[float], None] = lambda share: None

    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def each(self, function: Callable[[T], R], inputs: Iterable[T]) -> list[R]:
        """`function` on every input, side by side. Threads suffice, as fits release the interpreter's lock."""
        self.checkpoint()
        context = copy_context()

        def checked(one: T) -> R:
            checkpoint()
            return function(one)

        with ThreadPoolExecutor(CORES) as threads:
            return list(threads.map(lambda one: context.copy().run(checked, one), inputs))

    @contextmanager
    def in_hand(self) -> Iterator[None]:
        """Makes this the work of a decision, whose many functions are not passed it."""
        token = _in_hand.set(self)
        try:
            yield
        finally:
            _in_hand.reset(token)


UNWATCHED = Work()
_in_hand: ContextVar[Work] = ContextVar("work", default=UNWATCHED)


def in_hand() -> Work:
    return _in_hand.get()


def checkpoint() -> None:
    """A decision calls this in every loop that can take long."""
    _in_hand.get().checkpoint()


def in_parts(function: Callable[[slice], R], rows: int, size: int) -> list[R]:
    """`function` on so many rows at a time, side by side. That bounds its memory, and keeps its arrays in the cache."""
    if rows <= size:
        return [function(slice(0, rows))]
    return Work().each(function, [slice(start, min(start + size, rows)) for start in range(0, rows, size)])
