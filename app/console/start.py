"""The start page, signing in, and jobs."""

import re

from fastapi import APIRouter, Request, Response

from app.api.access import is_among
from app.api.parameters import Name, TheContext
from app.console import sessions, words
from app.console.posting import Done, Posted
from app.console.rendering import Refusal, page
from app.console.routing import PageRoute, guarded
from app.services import jobs, status
from app.services.context import Context
from app.services.data import datasets
from app.services.models import versions
from app.services.paging import Paging
from app.services.upkeep import monitors

router = guarded()
door = APIRouter(route_class=PageRoute, include_in_schema=False)

ALL = Paging(limit=1000, offset=0)
LATEST = Paging(limit=8, offset=0)
OWN_PAGE = re.compile(r"/console/[^\s\\]*")


@router.get("/")
def start(request: Request, context: TheContext) -> Response:
    return start_page(request, context)


def start_page(request: Request, context: Context, refusal: Refusal | None = None) -> Response:
    with_new_rows, usual = status.status(context).retrain, monitors.MonitorRequest()
    return page(
        request,
        "start",
        refusal,
        models=versions.listed(context, ALL)["items"],
        in_use=versions.in_use(context),
        promises={name: words.promise(monitors.monitor(context, name, usual)) for name in with_new_rows},
        datasets=datasets.listed(context, ALL)["items"],
        jobs=jobs.listed(context, LATEST)["items"],
    )


@router.get("/console/jobs/{id}")
def job(request: Request, context: TheContext, id: Name) -> Response:
    found = jobs.get(context, id)
    if found["status"] != "succeeded":
        return page(request, "job", job=found)
    if plan := (found["result"] or {}).get("plan"):
        return Done(f"/console/buy?plan={plan}")
    return Done(f"/console/{'datasets' if found['kind'] == 'append' else 'models'}/{found['subject']}")


@router.post("/console/jobs/{id}/cancel")
def cancel(context: TheContext, id: Name, form: Posted) -> Response:
    jobs.cancel(context, id)
    return Done(f"/console/jobs/{id}")


@door.post("/console/sign-in")
def sign_in(request: Request, context: TheContext, form: Posted) -> Response:
    key, wanted = str(form.get("key", "")).strip(), str(form.get("wanted", ""))
    if not is_among(key, (*context.settings.api_keys, *context.settings.read_keys)):
        refusal = Refusal(form="sign-in", field="key", message="This key is not known.", status=401)
        return page(request, "sign_in", refusal, wanted=wanted)
    sessions.start(request, response := Done(wanted if OWN_PAGE.fullmatch(wanted) else "/"), key)
    return response


@door.post("/console/sign-out")
def sign_out(request: Request, form: Posted) -> Response:
    sessions.end(request, response := Done("/"))
    return response
