"""What all the console's routes share."""

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from app.api.bodies import Handler
from app.api.problems import invalid
from app.api.proxy import route_path
from app.console import posting, sessions
from app.console.rendering import Refusal, page
from app.errors import Problem, Unauthorized


class PageRoute(APIRoute):
    """Answers a refusal with a page, where the API would with JSON."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            response = None
            try:
                response = await handle(request)
            except posting.Repeated as repeat:
                response = posting.Done(repeat.location)
            except Unauthorized:
                wanted = "?".join(filter(None, (route_path(request.scope), request.url.query)))
                response = page(request, "sign_in", Refusal(status=401), wanted=wanted)
                response.headers["WWW-Authenticate"] = "Bearer"
            except (Problem, RequestValidationError) as error:
                problem = error if isinstance(error, Problem) else invalid(error.errors())
                response = await run_in_threadpool(page, request, "problem", Refusal.of(problem))
            finally:
                if hasattr(request.state, "claim"):
                    await run_in_threadpool(posting.settle, request, response)
            return response

        return as_page


def guarded() -> APIRouter:
    return APIRouter(route_class=PageRoute, dependencies=[Depends(sessions.guard)], include_in_schema=False)
