"""Who may see the pages and post their forms. A browser shows its key once, and then a cookie that stands for it."""

import hashlib
import hmac
from secrets import token_hex
from typing import Any

from fastapi import Request, Response

from app.api.access import bearer, is_among, signature
from app.errors import Forbidden, Unauthorized
from app.settings import Settings

SESSION, FORMS = "fractile_session", "fractile_forms"
TOKEN = "token"
"""The hidden field of every form, which must equal the cookie."""


def pass_of(key: str) -> str:
    """The API does not take it, so a stolen cookie opens only these pages, and only until the key is dropped."""
    return hmac.new(key.encode(), b"console", hashlib.sha256).hexdigest()


def may_write(request: Request) -> bool:
    """Raises for a stranger."""
    settings: Settings = request.app.state.context.settings
    if not settings.has_keys:
        return True
    key, cookie = bearer(request.headers), request.cookies.get(SESSION, "")
    for keys, is_full in ((settings.api_keys, True), (settings.read_keys, False)):
        if is_among(key, keys) or is_among(cookie, [pass_of(one) for one in keys]):
            return is_full
    raise Unauthorized("key_needed", "These pages need a key.")


def signature_of(request: Request) -> str | None:
    key, cookie = bearer(request.headers), request.cookies.get(SESSION, "")
    keys = request.app.state.context.settings.api_keys
    return next((signature(one) for one in keys if is_among(key, [one]) or is_among(cookie, [pass_of(one)])), None)


def guard(request: Request) -> None:
    request.state.may_write = may_write(request)
    if request.method not in ("GET", "HEAD") and not request.state.may_write:
        raise Forbidden("read_only_key", "This key may only read and decide. Sign in with a full key to change things.")


def token(request: Request) -> str:
    return request.cookies.get(FORMS) or token_hex(16)


def refuse_foreign(request: Request, sent: object) -> None:
    """Another site can make a browser post, but it can neither read our cookie nor hide where it is."""
    is_ours = isinstance(sent, str) and FORMS in request.cookies and is_among(sent, [request.cookies[FORMS]])
    if not is_ours or not sent or request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none"):
        raise Forbidden("foreign_form", "This form did not come from these pages. Open the page again, and resend it.")


def remember(request: Request, response: Response, name: str, value: str) -> None:
    response.set_cookie(name, value, **_cookie_attributes(request))


def forget(request: Request, response: Response, name: str) -> None:
    response.delete_cookie(name, **_cookie_attributes(request))


def _cookie_attributes(request: Request) -> dict[str, Any]:
    """The path keeps a cookie from the host's other applications, a second Fractile among them."""
    path = request.scope["root_path"] or "/"
    return {"path": path, "httponly": True, "samesite": "lax", "secure": request.url.scheme == "https"}
