"""The start page, signing in, and jobs."""

from fastapi import APIRouter, Request, Response

from app.api.access import is_among
from app.api.parameters import Name, TheContext
from app.console import sessions
from app.console.rendering import PageRoute, Posted, Refusal, go_to, guarded, page
from app.services import jobs, status
from app.services.context import Context
from app.services.data import datasets
from app.services.models import versions
from app.services.paging import Paging

router = guarded()
door = APIRouter(route_class=PageRoute, include_in_schema=False)

ALL = Paging(limit=1000, offset=0)
LATEST = Paging(limit=8, offset=0)


@router.get("/")
def start(request: Request, context: TheContext) -> Response:
    return start_page(request, context)


def start_page(request: Request, context: Context, refusal: Refusal | None = None) -> Response:
    return page(
        request,
        "start",
        refusal,
        models=versions.listed(context, ALL)["items"],
        retrain=status.status(context).retrain,
        datasets=datasets.listed(context, ALL)["items"],
        jobs=jobs.listed(context, LATEST)["items"],
    )


@router.get("/console/jobs/{id}")
def job(request: Request, context: TheContext, id: Name) -> Response:
    found = jobs.get(context, id)
    if found["status"] == "succeeded":
        return go_to(f"/console/{'datasets' if found['kind'] == 'append' else 'models'}/{found['subject']}")
    return page(request, "job", job=found)


@router.post("/console/jobs/{id}/cancel")
def cancel(context: TheContext, id: Name, form: Posted) -> Response:
    jobs.cancel(context, id)
    return go_to(f"/console/jobs/{id}")


@door.post("/console/sign-in")
def sign_in(request: Request, context: TheContext, form: Posted) -> Response:
    key = str(form.get("key", "")).strip()
    if not is_among(key, (*context.settings.api_keys, *context.settings.read_keys)):
        return page(
            request, "sign_in", Refusal(form="sign-in", field="key", message="This key is not known.", status=401)
        )
    sessions.remember(request, response := go_to("/"), sessions.SESSION, sessions.pass_of(key))
    return response


@door.post("/console/sign-out")
def sign_out(request: Request, form: Posted) -> Response:
    response = go_to("/")
    sessions.forget(request, response, sessions.SESSION)
    return response
