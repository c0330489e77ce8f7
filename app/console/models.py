"""A model's page: how good it is, whether it keeps its promises, and its versions."""

from typing import Annotated, Any

from fastapi import Path, Request, Response

from app.api.parameters import Name, TheContext, TheQueue
from app.console import charts, words
from app.console.posting import Done, Posted
from app.console.questions import Question
from app.console.rendering import Refusal, filled, page
from app.console.routing import guarded
from app.console.start import ALL
from app.errors import counted
from app.services import jobs
from app.services.context import Context
from app.services.models import versions
from app.services.models.specification import Specification, VersionNumber
from app.services.planning.backtests import BacktestRequest
from app.services.upkeep import monitors
from app.storage.idempotency_keys import Retry

router = guarded()

BACKTEST = ("service_level", "lead_time", "review_period")
MOST_FEATURES = 10


@router.get("/console/models/{name}")
def model(request: Request, context: TheContext, name: Name) -> Response:
    return _page(request, context, name)


@router.post("/console/models/{name}/versions/{n}/activate")
def activate(
    request: Request, context: TheContext, name: Name, n: Annotated[VersionNumber, Path()], form: Posted
) -> Response:
    with (refusal := Refusal()).catching("versions", ()):
        versions.activate(context, name, n, Retry())
        return Done(f"/console/models/{name}", f"Version {n} now answers.")
    return _page(request, context, name, refusal)


@router.post("/console/models/{name}/train")
def train_again(request: Request, context: TheContext, queue: TheQueue, name: Name, form: Posted) -> Response:
    with (refusal := Refusal()).catching("versions", ()):
        in_use = versions.in_use(context).get(name)
        job = queue.train(name, None if in_use is None else Specification.model_validate(in_use), Retry())
        return Done(f"/console/jobs/{job['id']}")
    return _page(request, context, name, refusal)


@router.post("/console/models/{name}/delete")
def delete(request: Request, context: TheContext, name: Name, form: Posted) -> Response:
    asked = versions.in_use(context).get(name) or versions.get(context, name)["specification"]
    count = counted(versions.versions(context, name, ALL)["total"], "version")
    statements = [
        f"Model {name!r} forecasts {words.learned(asked)}.",
        f"It will be deleted with its {count}, its schedules and its past forecasts. Programs can no longer ask it.",
        "Its dataset and its plans stay.",
    ]
    question = Question(f"Delete {name}?", "Delete", f"/console/models/{name}", statements)
    if not question.is_answered(form):
        return question.asked(request, form)
    versions.delete(context, name)
    return Done("/", f"Deleted model {name!r} and its {count}.")


@router.post("/console/models/{name}/backtest")
def backtest(request: Request, context: TheContext, queue: TheQueue, name: Name, form: Posted) -> Response:
    with (refusal := Refusal(sent=form)).catching("backtest", BACKTEST):
        job = queue.backtest(name, BacktestRequest.model_validate(filled(form, *BACKTEST)), Retry())
        return Done(f"/console/jobs/{job['id']}")
    return _page(request, context, name, refusal)


def _page(request: Request, context: Context, name: str, refusal: Refusal | None = None) -> Response:
    found = versions.get(context, name)
    listed = versions.versions(context, name, ALL)["items"]
    active: Any = next((version for version in listed if version["active"]), None)
    monitor, replayed, drawn = None, jobs.latest_success(context, "backtest", name), {}
    if active and not active["specification"]["outcomes"]:
        monitor = monitors.monitor(context, name, monitors.MonitorRequest())
        longer = monitors.monitor(context, name, monitors.MonitorRequest(periods=52))["overall"]
        held_out, shares = active["report"]["held_out"], active["report"]["importance"]
        shares = [one for one in shares[:MOST_FEATURES] if one["share"] > 0]
        drawn = {
            "promises": held_out and charts.promises(held_out["levels"]),
            "over_time": longer and charts.service_over_time(longer["by_period"], monitor["adapts"]),
            "importance": shares and charts.importance(shares),
            "backtest": replayed and charts.policies(replayed["result"]["policies"]),
        }
    return page(
        request,
        "model",
        refusal,
        model=found,
        training=jobs.latest_training(context, name),
        active=active,
        versions=listed,
        monitor=monitor,
        replayed=replayed,
        charts=drawn,
    )
