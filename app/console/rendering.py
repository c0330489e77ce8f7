"""Pages, forms and refusals as HTML."""

import dataclasses
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from secrets import token_hex
from typing import Any

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from pydantic import ValidationError
from starlette.datastructures import FormData

from app.api.problems import invalid
from app.console import labels, messages, posting, sessions, words
from app.errors import Problem, Unavailable, counted

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

templates = jinja2.Environment(
    loader=jinja2.PackageLoader("app.console"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
templates.filters |= {"amount": words.amount, "percent": words.percent, "moment": words.moment, "item": words.item}
templates.filters |= {"money": words.money, "units": words.units, "day": words.day, "counted": counted}
templates.filters["quantity"] = lambda value: words.units(round(value, 3))
templates.filters["pairs"] = lambda values: [(value, value) for value in values]
templates.tests["broken"] = lambda notice: notice["code"].endswith("_broken")
templates.globals |= {"words": words, "labels": labels}


@dataclass(kw_only=True)
class Refusal:
    """Why a form was refused. The message stands beside `field`, or above the form if it has none such."""

    sent: Any = dataclasses.field(default_factory=FormData)
    form: str = ""
    field: str = ""
    code: str = ""
    message: str = ""
    status: int = 200

    @classmethod
    def of(cls, problem: Problem) -> "Refusal":
        refusal = cls()
        refusal.blame(problem, "", ())
        return refusal

    @contextmanager
    def catching(self, form: str, fields: Collection[str], otherwise: str = "") -> Iterator[None]:
        try:
            yield
        except ValidationError as error:
            self.blame(
                invalid([{**one, "loc": ("form", *one["loc"])} for one in error.errors()]), form, fields, otherwise
            )
        except Unavailable:
            raise
        except Problem as problem:
            self.blame(problem, form, fields, otherwise)

    def blame(self, problem: Problem, form: str, fields: Collection[str], otherwise: str = "") -> None:
        """The field that stands last in the problem's path."""
        first = problem.errors[0] if problem.errors else {}
        path = f".{first.get('field', '')}."
        ends = {name: path.rfind(f".{name}.") + len(name) for name in fields if f".{name}." in path}
        self.field = max(ends, key=lambda name: (ends[name], len(name)), default=otherwise)
        self.form, self.code, self.status, self.message = form, problem.code, problem.status, problem.detail
        if problem.code == "invalid_request" and first:
            name = next((step for step in reversed(path.split(".")) if step.isidentifier()), "form")
            is_named = not ends and name not in ("form", "items") and problem.detail != first["detail"]
            self.message = f"`{name}`: " * is_named + first["detail"]


def page(request: Request, template: str, refusal: Refusal | None = None, **values: Any) -> Response:
    refusal, token = refusal or Refusal(), sessions.token(request)
    html = templates.get_template(f"{template}.html").render(
        refusal=refusal,
        said=partial(messages.on_page, forms=labels.forms_of(template)),
        report=posting.report_for(request),
        token=token,
        once=token_hex(16),
        root=request.scope["root_path"],
        may_write=getattr(request.state, "may_write", False),
        signed_in=getattr(request.state, "signed_in", False),
        **values,
    )
    response = HTMLResponse(html, refusal.status, HEADERS)
    sessions.remember(request, response, sessions.FORMS, token)
    return response


def curl(request: Request, path: str, body: str | None = None) -> str:
    """The command that asks the API for what a page shows."""
    authorization = " -H 'Authorization: Bearer YOUR_KEY'" if request.app.state.context.settings.has_keys else ""
    data = "" if body is None else f" -d {shlex.quote(body)}"
    return f"curl {shlex.quote(f'{request.base_url}v1/{path}')}{authorization}{data}"


def filled(form: Any, *names: str) -> dict[str, Any]:
    """The fields that were not left empty."""
    return {name: form[name] for name in names if form.get(name, "") != ""}
