"""Schedules: when a model renews itself, and when it drafts a plan."""

from datetime import datetime

import sqlalchemy as sa
from pydantic import Field

from app.engine.options import Options
from app.services.context import Context
from app.services.models.specification import Specification
from app.services.upkeep.cron import first_run_after
from app.storage import jobs, models
from app.storage.schedules import RENEWALS, Action, Schedule, Schedules
from app.storage.schema import now


class Times(Options):
    cron: str = Field(max_length=200)
    """Minute, hour, day of month, month and weekday, such as `0 3 * * 1`. A sixth field in front counts seconds."""
    timezone: str = Field("UTC", max_length=100)
    """The zone of those times, such as `Europe/Paris`."""


class ScheduleRequest(Times):
    action: Action = "retrain"
    """`recalibrate` keeps the learner and renews only its calibration."""


def put(context: Context, name: str, request: Times, schedules: Schedules = RENEWALS) -> Schedule:
    next_run = first_run_after(request.cron, request.timezone, now())
    with context.database.write() as connection:
        model = models.get(connection, name, lock=True)
        Specification.model_validate(model["specification"]).refuse_joint(name, "renewed on a schedule")
        before = schedules.find(connection, name)
        if before is not None and (before["cron"], before["timezone"]) == (request.cron, request.timezone):
            next_run = before["next_run"]
        last_job = None if before is None else before["last_job"]
        asked = {"action": "plan"} | request.model_dump()
        schedules.put(connection, Schedule(model=name, next_run=next_run, last_job=last_job, **asked))  # type: ignore[typeddict-item]
        return schedules.get(connection, name)


def get(context: Context, name: str, schedules: Schedules = RENEWALS) -> Schedule:
    with context.database.read() as connection:
        return schedules.get(connection, name)


def delete(context: Context, name: str, schedules: Schedules = RENEWALS) -> None:
    with context.database.write() as connection:
        models.get(connection, name, lock=True)
        schedules.get(connection, name)
        schedules.delete(connection, name)


def fire(connection: sa.Connection, name: str, moment: datetime, schedules: Schedules = RENEWALS) -> str | None:
    """Records the job of a schedule that is due, unless another worker just has, or its last job is still going.

    The next run is counted from now, so that all the runs missed in an outage come to one.
    """
    models.get(connection, name, lock=True)
    schedule = schedules.find(connection, name)
    if schedule is None or schedule["next_run"] > moment:
        return None
    job_id = None
    if not jobs.is_open(connection, schedule["last_job"]):
        job_id = jobs.create(connection, schedule["action"], name, {})
        schedule["last_job"] = job_id
    schedule["next_run"] = first_run_after(schedule["cron"], schedule["timezone"], moment)
    schedules.put(connection, schedule)
    return job_id
