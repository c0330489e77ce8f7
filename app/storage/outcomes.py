"""What each version has made of the rows that came after it: how it has adapted, and how well it has served."""

from dataclasses import dataclass

import sqlalchemy as sa

from app.engine.adaptation.coverage_counts import CoverageCounts
from app.storage import artifacts
from app.storage.schema import models, outcomes


@dataclass(frozen=True)
class Kept:
    dataset_revision: int
    adaptation: str | None
    """As JSON."""
    tally: CoverageCounts
    retrain: bool


def replace(connection: sa.Connection, name: str, version: int, kept: Kept | None) -> None:
    connection.execute(sa.delete(outcomes).where(outcomes.c.model == name, outcomes.c.version == version))
    if kept is not None:
        values = {**vars(kept), "tally": artifacts.dump(kept.tally)}
        connection.execute(sa.insert(outcomes).values(model=name, version=version, **values))


def get(connection: sa.Connection, name: str, version: int) -> Kept | None:
    row = connection.execute(sa.select(outcomes).where(outcomes.c.model == name, outcomes.c.version == version)).first()
    return None if row is None else Kept(row.dataset_revision, row.adaptation, artifacts.load(row.tally), row.retrain)


def advice(connection: sa.Connection) -> dict[str, bool]:
    """Whether to retrain, for each model whose active version has met new rows."""
    active = (outcomes.c.model == models.c.name) & (outcomes.c.version == models.c.active_version)
    return dict(connection.execute(sa.select(models.c.name, outcomes.c.retrain).where(active)).all())
