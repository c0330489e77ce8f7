"""Every failure as RFC 9457 `application/problem+json`."""

import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, NotRequired

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from typing_extensions import TypedDict

from app.api.methods import allowed_methods
from app.errors import Invalid, Mend, Pointer, Problem, Unauthorized
from app.services.turns import out_of_memory

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 20
RETRY_SECONDS = 5
NAME_OF_A_TYPE = re.compile(
    r"(dict|list|function-\w+|constrained-\w+|custom-error|literal|json-or-python)(\[.*\])|constrained-\w+|\[key\]"
)
"""Pydantic puts the member of a union among the steps of a path."""
REMEDIES = {
    "extra_forbidden": "There is no such field. Check its spelling against /docs",
    "missing": "This is required",
    "string_pattern_mismatch": "Use up to 100 letters, digits, '_', '-' and '.', starting with a letter or digit",
    **dict.fromkeys(("int_parsing", "int_from_float", "int_type"), "Give a whole number"),
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), "Give a finite number, such as 2.5"),
    **dict.fromkeys(("date_parsing", "date_from_datetime_parsing", "date_type"), "Give a date like 2026-12-07"),
}
BOUNDS = {"gt": "above {}", "ge": "of {} or more", "lt": "below {}", "le": "of {} or less"}
FRACTIONS = {"holding_rate": "A rate is a fraction: 0.25, not 25"}


class ProblemDetails(TypedDict):
    """`code` is stable, for programs. `detail` names the cause and the remedy, for people."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[Pointer]
    mend: NotRequired[Mend]


def respond(problem: Problem, headers: Mapping[str, str] | None = None) -> JSONResponse:
    body = ProblemDetails(
        type="about:blank",
        title=HTTPStatus(problem.status).phrase,
        status=problem.status,
        code=problem.code,
        detail=problem.detail,
        errors=problem.errors,
    )
    if problem.mend is not None:
        body["mend"] = problem.mend
    if isinstance(problem, Unauthorized):
        headers = {"WWW-Authenticate": "Bearer"}
    elif problem.status in (429, 503):
        headers = {"Retry-After": str(RETRY_SECONDS)}
    return JSONResponse(body, problem.status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(Problem)
    async def refused(request: Request, problem: Problem) -> JSONResponse:
        return respond(problem)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> JSONResponse:
        return respond(invalid(error.errors()))

    @app.exception_handler(HTTPException)
    async def not_routed(request: Request, error: HTTPException) -> JSONResponse:
        # FastAPI wraps whatever is raised while it reads a body.
        if isinstance(error.__cause__, Problem):
            return respond(error.__cause__)
        if isinstance(error.__cause__, MemoryError):
            return respond(out_of_memory())
        if isinstance(error.__cause__, RequestValidationError):
            return respond(invalid(error.__cause__.errors()))
        detail = f"{request.method} {request.url.path}: {error.detail.rstrip('.')}. See /docs for the routes."
        problem = Problem(HTTPStatus(error.status_code).name.lower(), detail)
        problem.status = error.status_code
        if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED and (allowed := allowed_methods(request)):
            return respond(problem, {"Allow": ", ".join(allowed)})
        return respond(problem, error.headers)

    @app.exception_handler(MemoryError)
    async def exhausted(request: Request, error: MemoryError) -> JSONResponse:
        return respond(out_of_memory())

    @app.exception_handler(ClientDisconnect)
    async def left(request: Request, error: ClientDisconnect) -> JSONResponse:
        return respond(Invalid("body_cut_short", "The connection closed before the body had come. Send it again."))


def invalid(faults: Sequence[Any]) -> Invalid:
    errors = [_pointer(entry) for entry in _deepest(faults[:MOST_ERRORS])]
    detail = " ".join(f"`{entry['field']}`: {entry['detail']}" for entry in errors[:3])
    return Invalid("invalid_request", detail, errors=errors)


def _deepest(faults: Sequence[Any]) -> list[Any]:
    """A field that takes one of several types fails for each. The one that got furthest into it is what was meant."""
    inside = {path[:end] for path in map(_path, faults) for end in range(1, len(path))}
    return [fault for fault in faults if _path(fault) not in inside or len(_path(fault)) == len(fault["loc"])]


def _path(error: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(str(step) for step in error["loc"] if not NAME_OF_A_TYPE.fullmatch(str(step)))


def _pointer(error: Mapping[str, Any]) -> Pointer:
    field = ".".join(_path(error)[1:]) or error["loc"][0]
    detail = REMEDIES.get(error["type"], error["msg"].removeprefix("Value error, "))
    for bound in BOUNDS.keys() & error.get("ctx", {}).keys():
        limit = error["ctx"][bound]
        detail = "Give a number " + BOUNDS[bound].format(f"{limit:,.16g}")
        if (bound, limit) == ("lt", 1):
            detail += ". Levels are fractions: 0.95, not 95"
        elif bound in ("lt", "le") and (hint := FRACTIONS.get(field.rpartition(".")[2])):
            detail += f". {hint}"
    return Pointer(field=field, detail=f"{detail}.")
