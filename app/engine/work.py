"""What a long computation needs from whoever runs it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

T = TypeVar("T")
R = TypeVar("R")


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
        return list(Parallel(n_jobs=-1, backend="threading")(delayed(function)(one) for one in inputs))
