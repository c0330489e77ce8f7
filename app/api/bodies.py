"""Request bodies, taken for what they are whatever content type the client claims: curl's is wrong by default."""

import errno
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine
from dataclasses import dataclass
from functools import cached_property
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json
from starlette.datastructures import UploadFile

from app.errors import Invalid, Unavailable
from app.limits import Limit
from app.services.context import Context
from app.services.turns import LONG
from app.tables.json_shape import count_values

T = TypeVar("T")
Handler = Callable[[Request], Coroutine[Any, Any, Response]]

HEAVY_BYTES = 1 << 17
MOST_ERRORS = 10_000


class BoundedRequest(Request):
    limit: Limit = "upload_mb"

    @property
    def context(self) -> Context:
        context: Context = self.app.state.context
        return context

    async def stream(self) -> AsyncGenerator[bytes, None]:
        claimed, size = self.headers.get("content-length", ""), 0
        self.context.settings.check(self.limit, int(claimed) / 2**20 if claimed.isdecimal() else 0)
        async for chunk in super().stream():
            size += len(chunk)
            self.context.settings.check(self.limit, size / 2**20)
            yield chunk


class JsonRequest(BoundedRequest):
    limit: Limit = "request_mb"
    shape: TypeAdapter[Any]

    async def json(self) -> Any:
        """A large body is parsed and validated on a thread. FastAPI would do both while all other requests wait."""
        body = await self.body()
        return self._parsed(body) if len(body) < HEAVY_BYTES else await run_in_threadpool(self._in_turn, body)

    def _in_turn(self, body: bytes) -> Any:
        with self.context.turns.take(LONG):
            return self.validated(body)

    def _parsed(self, body: bytes) -> Any:
        limits = self.context.settings
        if len(body) > limits.max_figures or body.count(b"[") + body.count(b"{") > limits.max_nesting:
            limits.check("figures", count_values(body, limits))
        try:
            return from_json(body)
        except ValueError as error:
            raise Invalid("invalid_json", f"The body is not valid JSON: {error}. Correct it there.") from None

    def validated(self, body: bytes) -> Any:
        parsed = self._parsed(body)
        if isinstance(parsed, dict) and isinstance(parsed.get("items"), list):
            self.context.settings.check("items", len(parsed["items"]), "items")
        try:
            return self.shape.validate_python(parsed)
        except ValidationError as error:
            if error.error_count() > MOST_ERRORS:
                detail = f"The body has {error.error_count():,} mistakes. Send a few items, to see what they are."
                raise Invalid("invalid_request", detail) from None
            raise RequestValidationError([{**e, "loc": ("body", *e["loc"])} for e in error.errors()]) from None


class JsonRoute(APIRoute):
    @cached_property
    def shape(self) -> TypeAdapter[Any]:
        annotation: Any = self.body_field.field_info.annotation if self.body_field else Any
        return TypeAdapter(annotation)

    def bounded(self, request: Request) -> JsonRequest:
        headers = [(b"content-type", b"application/json"), *request.scope["headers"]]
        bounded = JsonRequest({**request.scope, "headers": headers}, request.receive)
        bounded.shape = self.shape
        return bounded

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def as_json(request: Request) -> Response:
            return await handle(self.bounded(request))

        return as_json


@dataclass(frozen=True)
class File:
    """An upload that waits on disk for its turn."""

    context: Context
    spool: IO[bytes]

    def use(self, action: Callable[[bytes], T]) -> T:
        self.spool.seek(0)
        # A small gzip or Parquet file can hold a great deal, so every upload takes a turn.
        with self.context.turns.take(LONG, may_stop=False):
            return action(self.spool.read())


async def uploaded(request: Request) -> AsyncIterator[File]:
    """The raw body, or the part named `file` of a form."""
    request = BoundedRequest(request.scope, request.receive)
    try:
        if request.headers.get("content-type", "").startswith("multipart/form-data"):
            async with request.form() as form:
                if not isinstance(file := form.get("file"), UploadFile):
                    detail = "The form has no file named 'file'. Send curl -F file=@sales.csv."
                    raise Invalid("file_needed", detail, field="file")
                yield File(request.context, file.file)
            return
        with SpooledTemporaryFile(8 * HEAVY_BYTES) as spool:
            async for chunk in request.stream():
                spool.write(chunk)
            yield File(request.context, spool)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        detail = "The disk that holds uploads while they arrive is full. Free some space, or set TMPDIR on the server."
        raise Unavailable("disk_full", detail) from None
