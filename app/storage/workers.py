"""Workers' heartbeats. They are counts and not times, so that machines' clocks need not agree."""

import sqlalchemy as sa

from app.storage.database import insert_if_absent
from app.storage.schema import workers

RETIRED = -1


def beat(connection: sa.Connection, worker_id: str) -> None:
    insert_if_absent(connection, workers, id=worker_id, beats=0)
    connection.execute(sa.update(workers).where(workers.c.id == worker_id).values(beats=workers.c.beats + 1))


def retire(connection: sa.Connection, worker_id: str) -> None:
    """Tells the others that they need not wait before taking over this worker's jobs."""
    connection.execute(sa.update(workers).where(workers.c.id == worker_id).values(beats=RETIRED))


def beats(connection: sa.Connection) -> dict[str, int]:
    return {row.id: row.beats for row in connection.execute(sa.select(workers))}


def forget(connection: sa.Connection, worker_id: str) -> None:
    connection.execute(sa.delete(workers).where(workers.c.id == worker_id))
