"""The register of classes that a trained model may be made of.

A part is a frozen dataclass of arrays, plain values and other parts. Its registered name and the stored names of its
fields are the artifact format: stored models depend on them, and not on the class's name or where it lives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Part:
    name: str
    cls: type[Any]
    stored_names: dict[str, str]
    """For each field of the class, its name in an artifact."""


PARTS: dict[str, Part] = {}


def part(name: str, stored_as: Mapping[str, str] | None = None) -> Callable[[type[T]], type[T]]:
    """`stored_as` gives the name in artifacts of each field that has another name in Python."""

    def register(cls: type[Any]) -> type[Any]:
        stored_names = {field.name: (stored_as or {}).get(field.name, field.name) for field in fields(cls)}
        PARTS[name] = Part(name, cls, stored_names)
        return cls

    return register
