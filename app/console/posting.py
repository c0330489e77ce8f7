"""Forms that change something. One that is sent twice acts once, and both are told what it did."""

import hashlib
import json
import time
from collections.abc import AsyncIterator, Sequence
from io import BufferedReader
from secrets import token_hex
from typing import Annotated, Any, cast

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from starlette.datastructures import URL, FormData, UploadFile

from app.api.bodies import BoundedRequest
from app.console import sessions
from app.errors import Conflict, Notice, TooLarge
from app.services.context import Context
from app.storage import idempotency_keys

MOST_FIELDS = 20_000
STRANGERS_BYTES = 4096
ONCE, DONE = "once", "done"
"""A hidden field that is new each time a form is shown, and the query parameter that names a report."""
PATIENCE_SECONDS, POLL_SECONDS = 120, 0.1


class Done(RedirectResponse):
    """Goes on to a page, which shows the report. `BehindProxy` adds the path prefix, as to every `Location`."""

    def __init__(self, path: str, said: str = "", notices: Sequence[Notice] = ()) -> None:
        super().__init__(path, 303)
        self.report = {"said": said, "notices": list(notices)} if said else None


class Repeated(Exception):
    def __init__(self, location: str) -> None:
        self.location = location


async def _posted(request: Request) -> AsyncIterator[FormData]:
    length, is_known = request.headers.get("content-length", ""), hasattr(request.state, "may_write")
    if not is_known and not (length.isdecimal() and int(length) <= STRANGERS_BYTES):
        raise TooLarge("too_large", "This is too long for a key. Check what was pasted.")
    async with BoundedRequest(request.scope, request.receive).form(max_fields=MOST_FIELDS) as form:
        sessions.refuse_foreign(request, form.get(sessions.TOKEN))
        if is_known:
            await run_in_threadpool(_claim, request, form)
        yield form


Posted = Annotated[FormData, Depends(_posted)]


def _claim(request: Request, form: FormData) -> None:
    """A repeat waits for the first, and takes its place if that was refused."""
    context: Context = request.app.state.context
    sent = [(name, digest_of(value) if isinstance(value, UploadFile) else value) for name, value in form.multi_items()]
    key = hashlib.sha256(json.dumps([str(request.url), form.get(ONCE) or token_hex(16), sent]).encode()).hexdigest()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with context.database.write() as connection:
            if idempotency_keys.claim(connection, key):
                request.state.claim = key
                return
            first = idempotency_keys.settled(connection, key)
        if first is not None:
            raise Repeated(first["location"])
        time.sleep(POLL_SECONDS)
    raise Conflict(
        "form_in_hand", "This form was sent before, and has not ended. Look at its page before you repeat it."
    )


def settle(request: Request, response: Response | None) -> None:
    """A form that did not end in `Done` has changed nothing, and may be sent again."""
    context: Context = request.app.state.context
    with context.database.write() as connection:
        if not isinstance(response, Done):
            return idempotency_keys.release(connection, request.state.claim)
        if response.report:
            location = URL(response.headers["location"]).include_query_params(**{DONE: request.state.claim})
            response.headers["location"] = str(location)
        reply = {"location": response.headers["location"], "report": response.report}
        return idempotency_keys.settle(connection, request.state.claim, reply)


def report_for(request: Request) -> dict[str, Any] | None:
    """What the form that led to this page did."""
    key = request.query_params.get(DONE, "")
    if not (key.isalnum() and hasattr(request.state, "may_write")) or request.method == "POST":
        return None
    with request.app.state.context.database.read() as connection:
        return (idempotency_keys.settled(connection, key) or {}).get("report")


def digest_of(file: UploadFile) -> str:
    file.file.seek(0)
    return hashlib.file_digest(cast(BufferedReader, file.file), "sha256").hexdigest()
