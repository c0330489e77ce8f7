"""Routes for load balancers and supervisors. They need no key."""

from fastapi import APIRouter

from app.api.parameters import TheContext
from app.errors import Unavailable

router = APIRouter(tags=["Health"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """Answers while the process lives."""
    return {"status": "ok"}


@router.get("/readyz")
def ready(context: TheContext) -> dict[str, str]:
    """Answers 200 while the database can be reached, and 503 while it cannot."""
    try:
        context.database.ping()
    except Unavailable as problem:
        # Whoever asks has shown no key, so the database's address is left out.
        raise Unavailable(problem.code, "The database cannot be reached. Check that it is running.") from None
    return {"status": "ok"}
