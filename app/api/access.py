"""Who may ask what. It runs before routing, so a new route is closed until it is opened here."""

import hmac
import ipaddress
import re
from collections.abc import Collection
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.problems import respond
from app.api.proxy import route_path, sign_of_proxy
from app.errors import Forbidden, Problem, Unauthorized
from app.settings import Settings

OPEN = re.compile(r"/(healthz|readyz|openapi\.json|docs|docs/.*)")
CONSOLE = re.compile(r"/(|console/.*)")
"""Its routes ask for a key themselves, as a browser needs a page to type it in."""
DECISIONS = re.compile(r"/v1/models/[^/]+/(order|forecast|replenishment|price|risk|plan-risk)")
PROXY_REMEDY = (
    "Set FRACTILE_API_KEYS or, if a proxy checks who may come in, set FRACTILE_AUTH_PROXY_HOSTS to its host name."
)


@lru_cache(64)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        problem = None
        if scope["type"] == "http":
            headers = Headers(scope=scope)
            problem = self._by_key(scope, headers) if self._settings.has_keys else self._by_address(scope, headers)
        await (self._app if problem is None else respond(problem))(scope, receive, send)

    def _by_key(self, scope: Scope, headers: Headers) -> Problem | None:
        path = route_path(scope)
        if OPEN.fullmatch(path) or CONSOLE.fullmatch(path):
            return None
        key = bearer(headers)
        if is_among(key, self._settings.api_keys):
            return None
        if not is_among(key, self._settings.read_keys):
            return Unauthorized("key_needed", "The key is missing or unknown. Send 'Authorization: Bearer <key>'.")
        if scope["method"] in ("GET", "HEAD") or DECISIONS.fullmatch(path):
            return None
        return Forbidden("read_only_key", "This key may only read and decide. Use one from FRACTILE_API_KEYS.")

    def _by_address(self, scope: Scope, headers: Headers) -> Problem | None:
        """Without keys, nobody elsewhere may reach the service: not through the user's browser, nor through a proxy."""
        proxy_hosts = self._settings.auth_proxy_hosts
        for header, prefix in (("host", "//"), ("origin", "")):
            if header not in headers:
                continue
            host = _host(prefix + headers[header])
            if not is_loopback(host) and host not in proxy_hosts:
                detail = f"With no keys set, the {header.title()} header must name this machine, such as localhost."
                return Forbidden(f"foreign_{header}", f"{detail} {PROXY_REMEDY}")
        sign = None if proxy_hosts else sign_of_proxy(scope)
        if sign and not OPEN.fullmatch(route_path(scope)):
            detail = f"With no keys set, a request that came through a proxy is refused, and this one has {sign}."
            return Forbidden("proxied_request", f"{detail} {PROXY_REMEDY}")
        return None


def bearer(headers: Headers) -> str:
    scheme, _, key = headers.get("authorization", "").partition(" ")
    return key.strip().encode("latin-1").decode(errors="replace") if scheme.lower() == "bearer" else ""


def signature(key: str) -> str:
    """Tells keys apart in a plan's events, and does not give them away."""
    return f"key {hmac.new(key.encode(), b'plans', 'sha256').hexdigest()[:8]}"


def is_among(key: str, keys: Collection[str]) -> bool:
    return any(hmac.compare_digest(key.encode(), known.encode()) for known in keys)


def _host(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""
