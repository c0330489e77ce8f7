"""Changes a dataset by optimistic concurrency: the long work only reads, and the lock is held just to store it."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

import sqlalchemy as sa

from app.services.context import Context
from app.services.upkeep.catch_up import CaughtUp, Replayed
from app.storage import datasets, models
from app.storage.datasets import Draft

T = TypeVar("T")

TRIES_WITHOUT_LOCK = 3


@dataclass(frozen=True)
class Change:
    """A dataset's next revision, and what its models make of it."""

    draft: Draft
    replays: list[Replayed]

    @property
    def caught_up(self) -> list[CaughtUp]:
        return [replayed.result for replayed in self.replays]

    def store(self, connection: sa.Connection) -> None:
        datasets.store(connection, self.draft)
        for replayed in self.replays:
            replayed.store(connection)


class _Overtaken(Exception):
    """Rolls a transaction back."""


@contextmanager
def changing(
    context: Context, name: str, prepare: Callable[[sa.Connection], T], *, creates: bool = False
) -> Iterator[tuple[sa.Connection, T]]:
    """A transaction that has locked the dataset and its models, and what `prepare` made of them as they now are.

    `prepare` must only read. It runs again if another process changes them first, and in the end under the lock, so
    that every request gets its turn.
    """

    def lock(connection: sa.Connection) -> Hashable:
        if creates:
            datasets.reserve(connection, name)
        return _identity(connection, name, lock=True)

    with context.dataset_turns.of(name):
        for _ in range(TRIES_WITHOUT_LOCK):
            with context.database.read() as connection:
                seen = _identity(connection, name, lock=False)
                prepared = prepare(connection)
            with suppress(_Overtaken), context.database.write() as connection:
                if lock(connection) != seen:
                    raise _Overtaken
                yield connection, prepared
                return
        with context.database.write() as connection:
            lock(connection)
            yield connection, prepare(connection)


def _identity(connection: sa.Connection, name: str, *, lock: bool) -> Hashable:
    """Of the dataset's revision and of the active versions on it. One that is only reserved counts as absent."""
    dataset = datasets.find(connection, name, lock=lock)
    revision = (dataset["revision"], dataset["updated_at"]) if dataset and dataset["revision"] else None
    active = models.active_on(connection, name, lock=lock)
    return revision, tuple(models.serving(connection, model, None).identity[0] for model in active)
