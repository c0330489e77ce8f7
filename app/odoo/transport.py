"""HTTP with a bearer key, time-outs and retries. Messages name environment variables, and never their values."""

import json
import os
import time
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from http.client import HTTPException
from ipaddress import ip_address
from typing import Any, Self, TypeVar
from urllib.error import URLError
from urllib.parse import urlsplit

from app.errors import Invalid, Unavailable
from app.odoo.report import progress

T = TypeVar("T")

PAUSES = (1.0, 3.0, 9.0)
"""Seconds before each retry."""
PASSING_STATUSES = (429, 502, 503, 504)
LONGEST_MESSAGE = 600


class Interrupted(Unavailable):
    """A failure that may pass. The other side may or may not have acted on the request."""


@dataclass(frozen=True)
class Response:
    status: int
    headers: Mapping[str, str]
    content: bytes

    def json(self) -> Any:
        """None if the content is something else, such as a proxy's page."""
        try:
            return json.loads(self.content)
        except ValueError:
            return None


@dataclass(frozen=True)
class Endpoint:
    name: str
    url_variable: str
    url: str = field(repr=False)
    key: str = field(repr=False)
    timeout: float

    @classmethod
    def from_environment(cls, name: str, url_variable: str, key_variable: str, timeout: float) -> Self:
        url = header_setting(url_variable).rstrip("/")
        if not _is_address(url):
            detail = f"Set {url_variable} to the address of {name}, as in https://host:port, with no user or query."
            raise Invalid("invalid_setting", detail)
        return cls(name, url_variable, url, header_setting(key_variable), timeout)

    @property
    def is_local(self) -> bool:
        host = urlsplit(self.url).hostname or ""
        try:
            return ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    @property
    def exposes_key(self) -> bool:
        return bool(self.key) and urlsplit(self.url).scheme == "http" and not self.is_local

    def send(self, method: str, path: str, content: bytes | None, headers: Mapping[str, str]) -> Response:
        """One attempt. A redirect is not followed, as it would carry the key to another address."""
        opener = urllib.request.OpenerDirector()
        opener.add_handler(urllib.request.ProxyHandler({} if self.is_local else None))
        opener.add_handler(urllib.request.HTTPHandler())
        opener.add_handler(urllib.request.HTTPSHandler())
        all_headers = {"User-Agent": "Fractile", **headers}
        if self.key:
            all_headers["Authorization"] = f"Bearer {self.key}"
        request = urllib.request.Request(self.url + path, content, all_headers, method=method)
        try:
            with opener.open(request, timeout=self.timeout) as reply:
                response = Response(reply.status, reply.headers, reply.read())
        except (OSError, HTTPException) as error:
            raise Interrupted("unreachable", self._no_answer(error)) from None
        if response.status in PASSING_STATUSES:
            raise Interrupted("unavailable", f"{self.name} is busy or down (HTTP {response.status}). Try again later.")
        if 300 <= response.status < 400:
            raise Invalid("redirected", f"{self.url_variable} redirects elsewhere. Set it to the final address.")
        return response

    def quote(self, message: object) -> str:
        """The other side's words on one line, without the key or the address."""
        text = str(message)
        for secret in filter(None, (self.key, self.url)):
            text = text.replace(secret, "…")
        return " ".join(text.split())[:LONGEST_MESSAGE]

    def _no_answer(self, error: Exception) -> str:
        cause = error.reason if isinstance(error, URLError) else error
        if isinstance(cause, TimeoutError):
            return f"{self.name} did not answer within {self.timeout:g} s. Try again, or raise --timeout."
        # The text of an error may hold the host's name, so only its type is given.
        return f"{self.name} cannot be reached ({type(cause).__name__}). Check {self.url_variable}, and that it runs."


def retrying(attempt: Callable[[], T]) -> T:
    """Only for what does no harm when it is done twice."""
    for pause in PAUSES:
        try:
            return attempt()
        except Interrupted as problem:
            progress(f"{problem.detail.split('. ')[0]}. Trying again in {pause:g} s.")
            time.sleep(pause)
    return attempt()


def header_setting(variable: str) -> str:
    value = os.environ.get(variable, "").strip()
    if not (value.isascii() and value.isprintable()):
        raise Invalid("invalid_setting", f"{variable} has a line break or a character that is not ASCII. Correct it.")
    return value


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    return has_host and parts.scheme in ("http", "https") and not any(mark in url for mark in "@?# ")
