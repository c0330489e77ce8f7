"""Drafts that a worker makes: one that was asked for, or a schedule's, which repeats the latest for the day."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.engine.work import Work
from app.errors import Conflict
from app.services.context import Context
from app.services.decisions.stock_list.columns import LINKED
from app.services.planning.plans import drafting
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.lookup import serve
from app.storage import jobs, models, plans, schedules
from app.storage.jobs import Task


def saved_terms(connection: sa.Connection, name: str) -> dict[str, object]:
    """Those of the latest plan from a stock list, without its day and its version. Empty if there is none."""
    return next((lasting(plan["basis"]["terms"]) for plan in plans.latest(connection, name)), {})


def planned_from(context: Context, dataset: str, models: Iterable[str]) -> list[str]:
    """Those of the models whose next plan would read it."""
    with context.database.read() as connection:
        terms = {name: saved_terms(connection, name) for name in models}
    return [name for name, own in terms.items() if dataset in (own.get(field) for field in ("dataset", *LINKED))]


def lasting(terms: dict[str, object]) -> dict[str, object]:
    return {term: value for term, value in terms.items() if term not in ("today", "version")}


def request(connection: sa.Connection, name: str, asked: ReplenishmentRequest) -> str:
    models.serving(connection, name, asked.version)
    return jobs.create(connection, "plan", name, {"terms": drafting.terms_of(asked)})


def run(context: Context, task: Task, work: Work) -> None:
    name = task["subject"]
    terms = task["request"]["terms"] if task["request"] else _todays_terms(context, name)
    with replace(work, progress=lambda share: work.progress(0.1 + 0.8 * share)).in_hand():
        made = drafting.draft(context, name, ReplenishmentRequest.model_validate(terms))
    with context.database.write() as connection:
        if jobs.end(connection, task["id"], "succeeded", result={"plan": made.plan["id"]}):
            drafting.store(connection, made)


def _todays_terms(context: Context, name: str) -> dict[str, object]:
    with context.database.read() as connection:
        terms, schedule = saved_terms(connection, name), schedules.DRAFTS.find(connection, name)
    if not terms:
        raise Conflict("terms_needed", f"Model {name!r} has no plan from a stock list to repeat. Make one first.")
    if serve(context, name, None).multi_period("").state.model.clock.dated:
        terms["today"] = datetime.now(ZoneInfo(schedule["timezone"] if schedule else "UTC")).date()
    return terms
