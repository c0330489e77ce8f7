"""Each model's schedules, with the time of the next run: one that renews it, and one that drafts its plans."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import sqlalchemy as sa
from typing_extensions import TypedDict

from app.errors import NotFound
from app.storage import models, schema
from app.storage.database import one

Action = Literal["retrain", "recalibrate"]


class DraftSchedule(TypedDict):
    model: str
    cron: str
    timezone: str
    next_run: datetime
    last_job: str | None


class Schedule(DraftSchedule):
    action: Action


@dataclass(frozen=True)
class Schedules:
    table: sa.Table

    def find(self, connection: sa.Connection, name: str) -> Schedule | None:
        schedule: Schedule | None = one(connection, sa.select(self.table).filter_by(model=name))
        return schedule

    def get(self, connection: sa.Connection, name: str) -> Schedule:
        models.get(connection, name)
        if (schedule := self.find(connection, name)) is None:
            raise NotFound("schedule_not_found", f"Model {name!r} has no schedule. Set one with `PUT` on this route.")
        return schedule

    def put(self, connection: sa.Connection, schedule: Schedule) -> None:
        """The model must be locked."""
        self.delete(connection, schedule["model"])
        connection.execute(sa.insert(self.table).values(**schedule))

    def delete(self, connection: sa.Connection, name: str) -> None:
        connection.execute(sa.delete(self.table).filter_by(model=name))

    def due(self, connection: sa.Connection, moment: datetime) -> list[str]:
        return list(connection.scalars(sa.select(self.table.c.model).where(self.table.c.next_run <= moment)))


RENEWALS, DRAFTS = Schedules(schema.schedules), Schedules(schema.plan_schedules)
