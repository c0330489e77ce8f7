"""The state of the whole service, for whoever watches it."""

from dataclasses import dataclass
from datetime import timedelta

from app.services.context import Context
from app.storage import jobs, outcomes, schedules
from app.storage.schema import now

LATE = timedelta(minutes=1)


@dataclass(frozen=True)
class ServiceStatus:
    jobs: dict[tuple[str, jobs.Status], int]
    overdue: int
    retrain: dict[str, bool]


def status(context: Context) -> ServiceStatus:
    with context.database.read() as connection:
        return ServiceStatus(
            jobs=jobs.counts(connection),
            overdue=sum(len(kind.due(connection, now() - LATE)) for kind in (schedules.RENEWALS, schedules.DRAFTS)),
            retrain=outcomes.advice(connection),
        )
