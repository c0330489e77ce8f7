"""Puts the console into the application."""

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles

from app.console import buying, buying_actions, datasets, decide, models, review, start, training
from app.console.posting import Done
from app.console.routing import guarded
from app.errors import NotFound

ROUTERS = [
    start.door,
    *(one.router for one in (start, datasets, training, models, decide, buying, buying_actions, review)),
]

fallback = guarded()


@fallback.get("/console/{rest:path}")
def nearest_page(request: Request, rest: str) -> Response:
    """A browser keeps the address of a form that was refused. That leads to the page which has the form."""
    path = f"/console/{rest}"
    if not _is_routed(path, "POST"):
        raise NotFound("not_found", "There is no such page.")
    while path and not _is_routed(path, "GET"):
        path = path.rpartition("/")[0]
    return Done("?".join(filter(None, (path or "/", request.url.query))))


def _is_routed(path: str, method: str) -> bool:
    routes = (route for router in ROUTERS for route in router.routes if isinstance(route, APIRoute))
    return any(method in (route.methods or ()) and route.path_regex.match(path) for route in routes)


def install(app: FastAPI) -> None:
    for router in ROUTERS:
        app.include_router(router)
    app.mount("/console/static", StaticFiles(packages=[("app.console", "static")]))
    app.include_router(fallback)
