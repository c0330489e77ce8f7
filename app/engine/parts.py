"""The register of classes that a trained model may be made of.

A part is a frozen dataclass of arrays, plain values and other parts. Its registered name and its field names
are part of the artifact format: stored models depend on them, and not on where the class lives.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PARTS: dict[str, type] = {}


def part(name: str) -> Callable[[type[T]], type[T]]:
    def register(cls: type[T]) -> type[T]:
        PARTS[name] = cls
        return cls

    return register
