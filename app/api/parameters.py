"""Parameters that several routes take, each with the example that works on the demo data."""

from typing import Annotated, Any

from fastapi import Depends, Header, Path, Query, Request

from app import demo
from app.api.proxy import route_path
from app.jobs.queue import Queue
from app.services.context import Context
from app.services.models.specification import NAME_PATTERN
from app.services.paging import Paging
from app.storage.idempotency_keys import Retry


def example(value: Any) -> Any:
    return {"demo": {"summary": "With fractile serve --demo", "value": value}}


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _queue(request: Request) -> Queue:
    queue: Queue = request.app.state.queue
    return queue


async def _retry(
    request: Request,
    key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", max_length=255, description="A retry with the same key does nothing twice."),
    ] = None,
) -> Retry:
    return Retry(key or None, route_path(request.scope))


TheContext = Annotated[Context, Depends(_context)]
TheQueue = Annotated[Queue, Depends(_queue)]
TheRetry = Annotated[Retry, Depends(_retry)]
ThePaging = Annotated[Paging, Query()]

Name = Annotated[str, Path(pattern=NAME_PATTERN, openapi_examples=example(demo.NAME))]
SeriesName = Annotated[str, Path(pattern=NAME_PATTERN, openapi_examples=example(demo.SERIES))]
PricedName = Annotated[str, Path(pattern=NAME_PATTERN, openapi_examples=example(demo.PRICED))]
JointName = Annotated[str, Path(pattern=NAME_PATTERN, openapi_examples=example(demo.JOINT))]
ScratchName = Annotated[str, Path(pattern=NAME_PATTERN, openapi_examples=example(demo.SCRATCH))]
Wait = Annotated[
    float,
    Query(ge=0, le=600, description="Wait up to this many seconds for the job to end.", openapi_examples=example(60)),
]
