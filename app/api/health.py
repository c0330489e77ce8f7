"""Routes for load balancers and supervisors. They need no key."""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter

from app.api.parameters import TheContext
from app.errors import Unavailable

T = TypeVar("T")

router = APIRouter(tags=["Health"])


async def on_a_thread_of_its_own(look: Callable[[], T]) -> T:
    """The server's usual threads may all be taken by decisions."""
    return await to_thread.run_sync(look, limiter=CapacityLimiter(1))


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """Answers while the process lives."""
    return {"status": "ok"}


@router.get("/readyz")
async def ready(context: TheContext) -> dict[str, str]:
    """Answers 200 while the database can be reached, and 503 while it cannot."""
    try:
        await on_a_thread_of_its_own(context.database.ping)
    except Unavailable as problem:
        # Whoever asks has shown no key, so the database's address is left out.
        raise Unavailable(problem.code, "The database cannot be reached. Check that it is running.") from None
    return {"status": "ok"}
