"""Routes for stored plans."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app import demo
from app.api import jobs
from app.api.access import bearer, signature
from app.api.bodies import JsonRoute
from app.api.exports import as_json, exported
from app.api.forms import OR_CSV
from app.api.parameters import SeriesName, TheContext, TheQueue, TheRetry, Wait, example
from app.services.context import Context
from app.services.erp.import_files import SYSTEMS
from app.services.erp.options import Export
from app.services.paging import Page
from app.services.planning.plans import approving, drafting, editing, reading
from app.services.planning.plans.approving import Action, Settling
from app.services.planning.plans.reply import Edited, PlanReply, PlanSummary
from app.services.planning.request import ReplenishmentRequest
from app.services.upkeep import schedules
from app.storage import schedules as stored
from app.storage.jobs import Job
from app.storage.schedules import DraftSchedule

router = APIRouter(prefix="/v1", tags=["Plans"], route_class=JsonRoute)

ID_PATTERN = "^[0-9a-z-]{1,64}$"
PlanId = Annotated[str, Path(pattern=ID_PATTERN, openapi_examples=example(demo.NAME))]
ScratchId = Annotated[str, Path(pattern=ID_PATTERN, openapi_examples=example(demo.SCRATCH))]
UnwantedId = Annotated[str, Path(pattern=ID_PATTERN, openapi_examples=example(demo.UNWANTED))]
Whose = Annotated[Settling | None, Body(openapi_examples=example({}))]


@router.post("/models/{name}/plans", response_model=PlanReply)
def create_plan(
    context: TheContext,
    name: SeriesName,
    request: Annotated[ReplenishmentRequest, Body(openapi_examples=example(demo.REPLENISHMENT))],
    retry: TheRetry,
) -> Response:
    """Stores a replenishment as a draft, to be edited and approved. The model's approved orders count as on order."""
    return as_json(reading.get(context, drafting.create(context, name, request, retry)))


@router.post("/models/{name}/plan-jobs", **jobs.ANSWERS_A_JOB)
async def start_plan_job(
    context: TheContext,
    queue: TheQueue,
    name: SeriesName,
    request: Annotated[ReplenishmentRequest, Body(openapi_examples=example(demo.REPLENISHMENT))],
    retry: TheRetry,
    response: Response,
    wait: Wait = 0,
) -> Job:
    """The same as a job, for a plan that is too large to wait for. Its `result` has the id of the `plan`."""
    return await jobs.answer(context, await run_in_threadpool(queue.plan, name, request, retry), wait, response)


@router.get("/plans")
def list_plans(context: TheContext, wanted: Annotated[reading.PlanFilter, Query()]) -> Page[PlanSummary]:
    """The plans of all models or of one, the latest first."""
    return reading.listed(context, wanted)


@router.get("/plans/{id}", response_model=PlanReply, responses=OR_CSV)
def get_plan(context: TheContext, id: PlanId, export: Annotated[Export, Query()], http: Request) -> Response:
    """As it was made and edited, in any `format` of a replenishment. A draft warns of what has changed since."""
    if export.format in SYSTEMS:
        reading.refuse_rules(context, id, export.check_days)
        reply, request = reading.with_request(context, id, as_rules=export.checks_every is not None)
        return exported(context, export, http, reply, request)
    return exported(context, export, http, reading.get(context, id), ReplenishmentRequest())


@router.patch("/plans/{id}/items/{n}")
def edit_plan_item(
    context: TheContext,
    id: PlanId,
    n: Annotated[int, Path(ge=0, le=10**9, description="The item's place, from 0.", openapi_examples=example(0))],
    edit: Annotated[editing.Edit, Body(openapi_examples=example({"quantity": 24, "note": "A customer's hint"}))],
    http: Request,
) -> Edited:
    """Changes a line's quantity. The reply has its figures beside the proposal's, and any limit that it breaks."""
    return editing.edit(context, id, n, edit, _signature(context, http))


@router.post("/plans/{id}/approve", response_model=PlanReply)
def approve_plan(context: TheContext, id: PlanId, http: Request, asked: Whose = None) -> Response:
    """Records that these orders are placed, so that later plans count them. Fractile sends nothing to a supplier."""
    return _settled(context, id, "approve", asked, http)


@router.post("/plans/{id}/enter", response_model=PlanReply)
def enter_plan(
    context: TheContext,
    id: PlanId,
    asked: Annotated[approving.Entering, Body(openapi_examples=example({"orders": {}}))],
    http: Request,
) -> Response:
    """Records that your ERP system has these orders. They are approved, and from now on only its open orders count."""
    approving.enter(context, id, asked, _signature(context, http))
    return as_json(reading.get(context, id))


@router.post("/plans/{id}/receive", response_model=PlanReply)
def receive_plan(context: TheContext, id: PlanId, http: Request, asked: Whose = None) -> Response:
    """Records that these orders have come, and are in the stock."""
    return _settled(context, id, "receive", asked, http)


@router.post("/plans/{id}/cancel", response_model=PlanReply)
def cancel_plan(context: TheContext, id: UnwantedId, http: Request, asked: Whose = None) -> Response:
    """Records that these orders will not come."""
    return _settled(context, id, "cancel", asked, http)


@router.delete("/plans/{id}", status_code=204)
def delete_plan(context: TheContext, id: ScratchId) -> None:
    """Only one that has never been approved."""
    approving.delete(context, id)


@router.put("/models/{name}/plan-schedule")
def set_plan_schedule(
    context: TheContext,
    name: SeriesName,
    request: Annotated[schedules.Times, Body(openapi_examples=example({"cron": "0 6 * * 1-5"}))],
) -> DraftSchedule:
    """Makes a draft at set times, on the terms of the model's latest plan from a stock list."""
    return schedules.put(context, name, request, stored.DRAFTS)


@router.get("/models/{name}/plan-schedule")
def get_plan_schedule(context: TheContext, name: SeriesName) -> DraftSchedule:
    """When the next draft is made, and the job of the last."""
    return schedules.get(context, name, stored.DRAFTS)


@router.delete("/models/{name}/plan-schedule", status_code=204)
def delete_plan_schedule(context: TheContext, name: SeriesName) -> None:
    """Stops the scheduled drafts. Those already made stay."""
    schedules.delete(context, name, stored.DRAFTS)


def _settled(context: Context, plan_id: str, action: Action, asked: Settling | None, http: Request) -> Response:
    approving.settle(context, plan_id, action, asked or Settling(), _signature(context, http))
    return as_json(reading.get(context, plan_id))


def _signature(context: Context, http: Request) -> str | None:
    return signature(bearer(http.headers)) if context.settings.has_keys else None
