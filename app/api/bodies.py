"""Request bodies, taken for what they are whatever content type the client claims: curl's is wrong by default."""

from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic_core import from_json
from starlette.datastructures import UploadFile

from app.errors import Invalid
from app.tables.reading import too_large


class BoundedRequest(Request):
    async def stream(self) -> AsyncGenerator[bytes, None]:
        most, size = self.app.state.store.settings.max_upload_bytes, 0
        async for chunk in super().stream():
            size += len(chunk)
            if size > most:
                raise too_large(most)
            yield chunk

    async def json(self) -> Any:
        try:
            return from_json(await self.body())
        except ValueError as error:
            raise Invalid("invalid_json", f"The body is not valid JSON: {error}. Correct it there.") from None


class JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def as_json(request: Request) -> Response:
            headers = [(b"content-type", b"application/json"), *request.scope["headers"]]
            return await handle(BoundedRequest({**request.scope, "headers": headers}, request.receive))

        return as_json


async def file_content(request: Request) -> bytes:
    """The raw body, or the part named `file` of a form."""
    request = BoundedRequest(request.scope, request.receive)
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return await request.body()
    async with request.form() as form:
        if not isinstance(file := form.get("file"), UploadFile):
            raise Invalid(
                "file_needed", "The form has no file named 'file'. Send curl -F file=@sales.csv.", field="file"
            )
        return await file.read()
