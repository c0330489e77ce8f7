"""Time and memory."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

T = TypeVar("T")
ROUNDS = 7


@dataclass
class Memory:
    """In bytes."""

    before: int
    peak: int = 0

    @property
    def added(self) -> int:
        return self.peak - self.before


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def fastest(action: Callable[[], object], repeats: int = 3) -> float:
    return min(seconds(action) for _ in range(repeats))


def in_turns(measure: Callable[[T], float], rivals: list[T]) -> list[float]:
    """Medians over rounds that alternate, so that a busy moment hits all alike."""
    rounds = [[measure(rival) for rival in rivals] for _ in range(ROUNDS)]
    return [median(own) for own in zip(*rounds, strict=True)]


@contextmanager
def peak_memory(pid: int) -> Iterator[Memory]:
    """From the high-water mark that Linux keeps, which misses no brief peak."""

    def mark() -> int:
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])

    Path(f"/proc/{pid}/clear_refs").write_text("5")
    yield (memory := Memory(mark()))
    memory.peak = mark()
