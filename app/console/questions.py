"""The page that asks before a form goes on. It sends the same form again, with the answer."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl
from fastapi import Request, Response
from starlette.datastructures import FormData, UploadFile

from app.api.proxy import route_path
from app.console import posting, sessions
from app.console.rendering import Refusal, page
from app.errors import Notice

AGREED = "agreed"
SHOWN_ROWS = 20


class Rows(NamedTuple):
    """The first of those that something concerns."""

    cells: pl.DataFrame
    total: int
    sheet_rows: list[int] | None = None


class Choice(NamedTuple):
    effect: str
    value: str


@dataclass(frozen=True)
class Finding:
    notice: Notice
    choices: list[Choice]
    rows: Rows | None = None

    @property
    def field(self) -> str:
        return f"choice.{self.notice['code']}"


@dataclass(frozen=True)
class Question:
    title: str
    button: str
    back: str
    statements: Sequence[str] = ()
    rows: Rows | None = None
    findings: Sequence[Finding] = ()
    about: Any = None
    """What else the answer holds for, such as a dataset's revision."""

    def digest(self, form: FormData) -> str:
        files = [posting.digest_of(value) for value in form.values() if isinstance(value, UploadFile)]
        return hashlib.sha256(repr((self.statements, self.about, files)).encode()).hexdigest()

    def is_answered(self, form: FormData) -> bool:
        """Only for what it said then. If that has changed since, it is asked again."""
        return self.digest(form) in form.getlist(AGREED)

    def asked(self, request: Request, form: FormData) -> Response:
        dropped = (sessions.TOKEN, posting.ONCE, *(finding.field for finding in self.findings))
        kept = [(name, value) for name, value in form.multi_items() if isinstance(value, str) and name not in dropped]
        return page(
            request,
            "question",
            Refusal(status=409),
            question=self,
            action=route_path(request.scope),
            kept=[*kept, (AGREED, self.digest(form))],
            has_file=any(isinstance(value, UploadFile) for value in form.values()),
        )


def chosen(form: FormData) -> dict[str, str]:
    """By the code of each finding that has been answered."""
    return {name.removeprefix("choice."): str(value) for name, value in form.items() if name.startswith("choice.")}
