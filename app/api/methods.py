"""What HTTP asks of a server's methods, and FastAPI leaves out: HEAD wherever there is GET, and a complete `Allow`."""

from http import HTTPMethod

from fastapi import Request
from starlette.routing import Match
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send


class HeadAsGet:
    """Routes HEAD as GET. The server, whose own scope still says HEAD, sends no body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)
        as_get = {**scope, "method": "GET"}
        try:
            return await self._app(as_get, receive, send)
        finally:
            # The log and the metrics name the route that answered.
            scope["route"] = as_get.get("route")


def allowed_methods(request: Request) -> list[str]:
    """Those of all routes with the request's path. For a static file there are none, as its mount names its own."""
    if isinstance(request.scope.get("endpoint"), StaticFiles):
        return []
    allowed = set()
    for method in HTTPMethod:
        scope = {**request.scope, "method": method}
        if any(route.matches(scope)[0] is Match.FULL for route in request.app.routes):
            allowed.add(method.value)
    if "GET" in allowed:
        allowed.add("HEAD")
    return sorted(allowed)
