"""Makes a retried request do nothing twice."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar, cast

import sqlalchemy as sa

from app.errors import Invalid
from app.storage.database import insert_if_absent
from app.storage.schema import idempotency_keys, now

T = TypeVar("T", bound=str | None)


@dataclass(frozen=True)
class Retry:
    """What tells a retry from a new request."""

    key: str | None = None
    route: str = ""


def once(connection: sa.Connection, retry: Retry, content: bytes, action: Callable[[], T]) -> T:
    """Runs `action` in this transaction, or gives what it returned when the key was first used on the route."""
    if retry.key is None:
        return action()
    key, fingerprint = _key(retry), _digest(content)
    if insert_if_absent(connection, idempotency_keys, key=key, fingerprint=fingerprint, created_at=now()):
        reply = action()
        connection.execute(sa.update(idempotency_keys).where(idempotency_keys.c.key == key).values(reply=reply))
        return reply
    first = connection.execute(sa.select(idempotency_keys).where(idempotency_keys.c.key == key)).one()
    if first.fingerprint != fingerprint:
        raise Invalid(
            "idempotency_key_reused",
            "This Idempotency-Key was first sent with another body. Use a new key for a new request.",
            field="Idempotency-Key",
        )
    return cast(T, first.reply)


def is_repeat(connection: sa.Connection, retry: Retry) -> bool:
    """Whether `once` has met the key, and so will not run its action."""
    if retry.key is None:
        return False
    return connection.scalar(sa.select(idempotency_keys.c.key).where(idempotency_keys.c.key == _key(retry))) is not None


def claim(connection: sa.Connection, key: str) -> bool:
    """For an action of several transactions, which `settle` or `release` ends. False if another has claimed it."""
    return insert_if_absent(connection, idempotency_keys, key=key, fingerprint="", created_at=now())


def settle(connection: sa.Connection, key: str, reply: dict[str, Any]) -> None:
    connection.execute(sa.update(idempotency_keys).filter_by(key=key).values(reply=reply))


def release(connection: sa.Connection, key: str) -> None:
    connection.execute(sa.delete(idempotency_keys).filter_by(key=key))


def settled(connection: sa.Connection, key: str) -> dict[str, Any] | None:
    reply = connection.scalar(sa.select(idempotency_keys.c.reply).filter_by(key=key, fingerprint=""))
    return reply if isinstance(reply, dict) else None


def prune(connection: sa.Connection, before: datetime) -> None:
    connection.execute(sa.delete(idempotency_keys).where(idempotency_keys.c.created_at < before))


def _key(retry: Retry) -> str:
    return _digest(f"{retry.route} {retry.key}".encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
