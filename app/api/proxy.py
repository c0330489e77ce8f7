"""Life behind a reverse proxy: the scheme that the client used, and the path prefix that it sees."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

FORWARDING_HEADERS = re.compile(rb"forwarded|via|x-forwarded-.*|x-real-ip|x-original-.*|(cf-connecting|true-client)-ip")
FORWARDED_HTTPS = re.compile(r'(?i)(^|;)\s*proto="?https\b')


class BehindProxy:
    """Routes see the request as the client made it, whether or not the proxy strips the prefix."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app = app
        self._root_path = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # Any sender is believed: the claim opens nothing, and only makes its own cookies and redirects stricter.
        if _claims_https(Headers(scope=scope)):
            scope["scheme"] = "https"
        if not self._root_path:
            return await self._app(scope, receive, send)

        scope["root_path"] = self._root_path
        scope["path"] = self._root_path + route_path(scope)

        async def send_with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("location", "").startswith("/"):
                    headers["location"] = self._root_path + headers["location"]
            await send(message)

        return await self._app(scope, receive, send_with_prefix)


def route_path(scope: Scope) -> str:
    """The path without the prefix.

    >>> [route_path({"root_path": "/shop", "path": path}) for path in ("/shop/docs", "/docs", "/shop", "/shops")]
    ['/docs', '/docs', '/', '/shops']
    """
    path: str = scope["path"]
    root_path = scope.get("root_path", "")
    if path == root_path:
        return "/"
    return path.removeprefix(root_path) if path.startswith(f"{root_path}/") else path


def sign_of_proxy(scope: Scope) -> str | None:
    """What shows that a proxy passed the request on."""
    for name, _ in scope["headers"]:
        if FORWARDING_HEADERS.fullmatch(name):
            return f"the header {name.decode('latin-1').title()}"
    # With a bare `proxy_pass`, nginx adds no header and names this machine as the host. Before 1.29.7 its protocol
    # tells. Since then nothing does.
    return "HTTP/1.0, as an older nginx sends" if scope["http_version"] == "1.0" else None


def _claims_https(headers: Headers) -> bool:
    """In a chain of proxies, the first entry is from the one that the client reached."""
    proto = headers.get("x-forwarded-proto", "").partition(",")[0]
    forwarded = headers.get("forwarded", "").partition(",")[0]
    return proto.strip().lower() == "https" or FORWARDED_HTTPS.search(forwarded) is not None
