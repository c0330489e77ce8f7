"""Who may see the pages and post their forms. A browser shows its key once, and then the cookie of a session.

The database has only the cookie's digest, and a proof that ties it to the key. So a session ends in every process when
it is signed out, when its time is up, and when its key is dropped.
"""

import hashlib
import hmac
from datetime import timedelta
from secrets import token_hex
from typing import Any

from fastapi import Request, Response

from app.api.access import bearer, is_among, signature
from app.errors import Forbidden, Unauthorized
from app.services.context import Context
from app.storage import sessions
from app.storage.schema import now

SESSION, FORMS = "fractile_session", "fractile_forms"
TOKEN = "token"
"""The hidden field of every form, which must equal the cookie."""


def start(request: Request, response: Response, key: str) -> None:
    context: Context = request.app.state.context
    cookie, lifetime = token_hex(32), timedelta(hours=context.settings.session_hours)
    with context.database.write() as connection:
        sessions.end(connection, _digest(request.cookies.get(SESSION, "")))
        sessions.start(connection, _digest(cookie), _proof(key, cookie), now() + lifetime)
    remember(request, response, SESSION, cookie)


def end(request: Request, response: Response) -> None:
    context: Context = request.app.state.context
    if _key_of_session(request):
        with context.database.write() as connection:
            sessions.end(connection, _digest(request.cookies[SESSION]))
    response.delete_cookie(SESSION, **_cookie_attributes(request))


def guard(request: Request) -> None:
    settings = request.app.state.context.settings
    key = bearer(request.headers)
    if settings.has_keys and not is_among(key, (*settings.api_keys, *settings.read_keys)):
        if not (key := _key_of_session(request)):
            raise Unauthorized("key_needed", "These pages need a key.")
        request.state.signed_in = True
    is_full = is_among(key, settings.api_keys)
    request.state.may_write = is_full or not settings.has_keys
    request.state.signature = signature(key) if is_full else None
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


def _key_of_session(request: Request) -> str:
    """Empty if it has ended."""
    context: Context = request.app.state.context
    if not (cookie := request.cookies.get(SESSION)):
        return ""
    with context.database.read() as connection:
        proof = sessions.proof_of(connection, _digest(cookie)) or ""
    keys = (*context.settings.api_keys, *context.settings.read_keys)
    return next((key for key in keys if is_among(proof, [_proof(key, cookie)])), "")


def _digest(cookie: str) -> str:
    return hashlib.sha256(cookie.encode()).hexdigest()


def _proof(key: str, cookie: str) -> str:
    """Without the cookie, the database tells nothing of the key."""
    return hmac.new(key.encode(), cookie.encode(), hashlib.sha256).hexdigest()


def _cookie_attributes(request: Request) -> dict[str, Any]:
    """The path keeps a cookie from the host's other applications, a second Fractile among them."""
    path = request.scope["root_path"] or "/"
    return {"path": path, "httponly": True, "samesite": "lax", "secure": request.url.scheme == "https"}
