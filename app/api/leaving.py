"""Lets work on a thread learn that its caller has left."""

import asyncio
from concurrent.futures import Future
from contextvars import Context

from starlette.types import ASGIApp, Receive, Scope, Send

from app.services.turns import Caller, caller


class NoticesLeaving:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        loop = asyncio.get_running_loop()
        listening: list[Future[None]] = []

        async def until_gone() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        def has_left() -> bool:
            """It listens from the first call on. By then the body has been read, and a brief request is over."""
            if not listening:
                # The connection's later requests inherit the context in which it goes on reading.
                listening.append(Context().run(asyncio.run_coroutine_threadsafe, until_gone(), loop))
            return any(one.done() for one in listening)

        token = caller.set(Caller(has_left))
        try:
            return await self._app(scope, receive, send)
        finally:
            caller.reset(token)
            for one in listening:
                one.cancel()
