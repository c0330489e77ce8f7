"""Routes for training and for versions."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BeforeValidator

from app import demo
from app.api import jobs
from app.api.bodies import JsonRoute
from app.api.parameters import Name, ScratchName, SeriesName, TheContext, ThePaging, TheQueue, TheRetry, Wait, example
from app.services.models import history_checks, versions
from app.services.models.history_checks import HistoryCheck
from app.services.models.specification import Specification, VersionNumber
from app.services.paging import Page
from app.services.planning.backtests import BacktestRequest
from app.storage.jobs import Job
from app.storage.models import Model, Version

router = APIRouter(prefix="/v1/models", tags=["Models"], route_class=JsonRoute)

Number = Annotated[VersionNumber, Path(openapi_examples=example(1))]
EMPTY_AS_NONE = BeforeValidator(lambda body: None if body == {} else body)
SpecificationOrNothing = Annotated[Specification | None, Body(openapi_examples=example(demo.TRAINING)), EMPTY_AS_NONE]


@router.post("/{name}/train", **jobs.ANSWERS_A_JOB)
async def train(
    context: TheContext,
    queue: TheQueue,
    name: Name,
    retry: TheRetry,
    response: Response,
    specification: SpecificationOrNothing = None,
    wait: Wait = 0,
) -> Job:
    """Trains a new version and makes it the active one. Until then, the active version goes on answering.

    An empty body repeats the last specification on the dataset's current rows.
    """
    job = await run_in_threadpool(queue.train, name, specification, retry)
    return await jobs.answer(context, job, wait, response)


@router.post("/{name}/check")
def check_history(
    context: TheContext,
    name: SeriesName,
    specification: Annotated[Specification | None, Body(openapi_examples=example({})), EMPTY_AS_NONE] = None,
) -> HistoryCheck:
    """Tells what training a series model would find in its history, and stores nothing.

    It takes the same body as `train`.
    """
    return history_checks.check(context, name, specification)


@router.post("/{name}/backtest", **jobs.ANSWERS_A_JOB)
async def backtest(
    context: TheContext,
    queue: TheQueue,
    name: SeriesName,
    retry: TheRetry,
    response: Response,
    request: Annotated[BacktestRequest | None, Body(openapi_examples=example(demo.POLICY))] = None,
    wait: Wait = 0,
) -> Job:
    """Replays a series model's replenishment over the latest periods, beside two usual rules.

    The result gives each policy's cost, service level, fill rate and stock, in total and by segment.
    """
    job = await run_in_threadpool(queue.backtest, name, request or BacktestRequest(), retry)
    return await jobs.answer(context, job, wait, response)


@router.get("")
def list_models(context: TheContext, paging: ThePaging) -> Page[Model]:
    """All models by name, each with its active version."""
    return versions.listed(context, paging)


@router.get("/{name}")
def get_model(context: TheContext, name: Name) -> Model:
    """A model's last specification, and which version answers."""
    return versions.get(context, name)


@router.get("/{name}/versions")
def list_versions(context: TheContext, name: Name, paging: ThePaging) -> Page[Version]:
    """A model's versions, oldest first. A version never changes."""
    return versions.versions(context, name, paging)


@router.get("/{name}/versions/{n}")
def get_version(context: TheContext, name: Name, n: Number) -> Version:
    """How a version was trained, and how well it did on rows that it had not seen."""
    return versions.version(context, name, n)


@router.post("/{name}/versions/{n}/activate")
def activate_version(context: TheContext, name: Name, n: Number, retry: TheRetry) -> Model:
    """Makes this version the one that answers: a promotion, or a roll back."""
    return versions.activate(context, name, n, retry)


@router.delete("/{name}", status_code=204)
def delete_model(context: TheContext, name: ScratchName) -> None:
    """Deletes a model with all its versions, and cancels its jobs."""
    versions.delete(context, name)
