"""Pages, forms and refusals as HTML."""

import dataclasses
import shlex
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import jinja2
from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.datastructures import FormData

from app.api.bodies import BoundedRequest, Handler
from app.api.problems import invalid
from app.console import sessions, words
from app.errors import Problem, TooLarge, Unauthorized, Unavailable, counted

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
MOST_FIELDS = 20_000
STRANGERS_BYTES = 4096

templates = jinja2.Environment(
    loader=jinja2.PackageLoader("app.console"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
templates.filters |= {"amount": words.amount, "percent": words.percent, "moment": words.moment, "item": words.item}
templates.filters |= {"money": words.money, "units": words.units, "day": words.day, "counted": counted}
templates.filters["pairs"] = lambda values: [(value, value) for value in values]
templates.tests["broken"] = lambda notice: notice["code"].endswith("_broken")
templates.globals |= {"words": words}


@dataclass(kw_only=True)
class Refusal:
    """Why a form was refused. The message stands beside `field`, or above the form if it has none such."""

    sent: Any = dataclasses.field(default_factory=FormData)
    form: str = ""
    field: str = ""
    code: str = ""
    message: str = ""
    status: int = 200

    @contextmanager
    def catching(self, form: str, fields: Collection[str], otherwise: str = "") -> Iterator[None]:
        try:
            try:
                yield
            except ValidationError as error:
                raise invalid([{**one, "loc": ("form", *one["loc"])} for one in error.errors()]) from None
        except Problem as problem:
            if isinstance(problem, Unavailable):
                raise
            first = problem.errors[0] if problem.errors else {}
            path = f".{first.get('field', '')}."
            ends = {name: path.rfind(f".{name}.") + len(name) for name in fields if f".{name}." in path}
            self.field = max(ends, key=lambda name: (ends[name], len(name)), default=otherwise)
            self.message = first["detail"] if self.field and problem.code == "invalid_request" else problem.detail
            self.form, self.code, self.status = form, problem.code, problem.status


def page(request: Request, template: str, refusal: Refusal | None = None, **values: Any) -> Response:
    refusal, token = refusal or Refusal(), sessions.token(request)
    html = templates.get_template(f"{template}.html").render(
        refusal=refusal,
        token=token,
        root=request.scope["root_path"],
        may_write=getattr(request.state, "may_write", False),
        signed_in=sessions.SESSION in request.cookies,
        **values,
    )
    response = HTMLResponse(html, refusal.status, HEADERS)
    sessions.remember(request, response, sessions.FORMS, token)
    return response


def curl(request: Request, path: str, body: str) -> str:
    """The command that asks the API for what a page shows."""
    authorization = "-H 'Authorization: Bearer YOUR_KEY' " if request.app.state.context.settings.has_keys else ""
    return f"curl {request.base_url}v1/{path} {authorization}-d {shlex.quote(body)}"


def go_to(path: str) -> Response:
    """`BehindProxy` adds the path prefix, as it does to every `Location`."""
    return RedirectResponse(path, 303)


class PageRoute(APIRoute):
    """Answers a refusal with a page, where the API would with JSON."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            try:
                return await handle(request)
            except Unauthorized:
                response = page(request, "sign_in", Refusal(status=401))
                response.headers["WWW-Authenticate"] = "Bearer"
                return response
            except (Problem, RequestValidationError) as error:
                problem = error if isinstance(error, Problem) else invalid(error.errors())
                return page(request, "problem", Refusal(message=problem.detail, status=problem.status))

        return as_page


def guarded() -> APIRouter:
    return APIRouter(route_class=PageRoute, dependencies=[Depends(sessions.guard)], include_in_schema=False)


async def _posted(request: Request) -> AsyncIterator[FormData]:
    length = request.headers.get("content-length", "")
    if not hasattr(request.state, "may_write") and not (length.isdecimal() and int(length) <= STRANGERS_BYTES):
        raise TooLarge("too_large", "This is too long for a key. Check what was pasted.")
    async with BoundedRequest(request.scope, request.receive).form(max_fields=MOST_FIELDS) as form:
        sessions.refuse_foreign(request, form.get(sessions.TOKEN))
        yield form


def filled(form: Any, *names: str) -> dict[str, Any]:
    """The fields that were not left empty."""
    return {name: form[name] for name in names if form.get(name, "") != ""}


Posted = Annotated[FormData, Depends(_posted)]
