"""The console's sessions, which all processes share."""

from datetime import datetime

import sqlalchemy as sa

from app.storage.schema import now, sessions


def start(connection: sa.Connection, digest: str, proof: str, ends_at: datetime) -> None:
    connection.execute(sa.delete(sessions).where(sessions.c.ends_at <= now()))
    connection.execute(sa.insert(sessions).values(digest=digest, proof=proof, ends_at=ends_at))


def proof_of(connection: sa.Connection, digest: str) -> str | None:
    """None once it has ended."""
    proof: str | None = connection.scalar(
        sa.select(sessions.c.proof).where(sessions.c.digest == digest, sessions.c.ends_at > now())
    )
    return proof


def end(connection: sa.Connection, digest: str) -> None:
    connection.execute(sa.delete(sessions).filter_by(digest=digest))
