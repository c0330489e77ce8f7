"""Puts the HTTP application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app.api import datasets, decisions, health, jobs, metrics, models, openapi, plans, problems, upkeep
from app.api.access import Access
from app.api.leaving import NoticesLeaving
from app.api.methods import HeadAsGet
from app.api.observing import Observed
from app.api.proxy import BehindProxy
from app.console import pages
from app.jobs.queue import Queue
from app.services.context import Context


def create_app(store: Context) -> FastAPI:
    """The API over a context whose database has been migrated."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        store.database.close()

    app = FastAPIOffline(
        title="Fractile",
        version=version("fractile"),
        description=openapi.DESCRIPTION,
        responses=openapi.ERRORS,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    app.state.context = store
    app.state.queue = Queue(store)
    app.add_middleware(NoticesLeaving)
    app.add_middleware(HeadAsGet)
    app.add_middleware(Access, settings=store.settings)
    app.add_middleware(BehindProxy, root_path=store.settings.root_path)
    app.add_middleware(Observed)
    problems.install(app)
    for routes in (decisions, plans, datasets, models, upkeep, jobs, health, metrics):
        app.include_router(routes.router)
    pages.install(app)

    def document() -> dict[str, Any]:
        if app.openapi_schema is None:
            openapi.complete(FastAPI.openapi(app))
        return FastAPI.openapi(app)

    app.openapi = document  # type: ignore[method-assign]
    return app
