"""HTTP with a bearer key, time-outs and retries. Messages name environment variables, and never their values."""

import os
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any, TypeVar

import httpx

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
class Endpoint:
    name: str
    url_variable: str
    client: httpx.Client = field(repr=False)
    key: str = field(repr=False)
    timeout: float

    @property
    def exposes_key(self) -> bool:
        url = self.client.base_url
        return bool(self.key) and url.scheme == "http" and not _is_local(url)

    def send(self, method: str, path: str, **request: Any) -> httpx.Response:
        """One attempt. A redirect is not followed, as it would carry the key to another address."""
        try:
            response = self.client.request(method, path, **request)
        except httpx.TimeoutException:
            detail = f"{self.name} did not answer within {self.timeout:g} s. Try again, or raise --timeout."
            raise Interrupted("unreachable", detail) from None
        except httpx.RequestError as error:
            # The text of an error may hold the host's name, so only its type is given.
            cause = type((error.__cause__ and error.__cause__.__context__) or error).__name__
            detail = f"{self.name} cannot be reached ({cause}). Check {self.url_variable}, and that it runs."
            raise Interrupted("unreachable", detail) from None
        if response.status_code in PASSING_STATUSES:
            detail = f"{self.name} is busy or down (HTTP {response.status_code}). Try again later."
            raise Interrupted("unavailable", detail)
        if response.is_redirect:
            raise Invalid("redirected", f"{self.url_variable} redirects elsewhere. Set it to the final address.")
        return response

    def quote(self, message: object) -> str:
        """The other side's words on one line, without the key or the address."""
        text = str(message)
        for secret in filter(None, (self.key, str(self.client.base_url).rstrip("/"))):
            text = text.replace(secret, "…")
        return " ".join(text.split())[:LONGEST_MESSAGE]


@contextmanager
def endpoint(name: str, url_variable: str, key_variable: str, timeout: float) -> Iterator[Endpoint]:
    url, key = _address(name, url_variable), header_setting(key_variable)
    headers = {"User-Agent": "Fractile"} | ({"Authorization": f"Bearer {key}"} if key else {})
    # The system's certificates include a company's own authority, and those of httpx do not.
    trusted = ssl.create_default_context()
    with httpx.Client(
        base_url=url, headers=headers, timeout=timeout, verify=trusted, trust_env=not _is_local(url)
    ) as client:
        yield Endpoint(name, url_variable, client, key, timeout)


def json_of(response: httpx.Response) -> Any:
    """None if the content is something else, such as a proxy's page."""
    try:
        return response.json()
    except ValueError:
        return None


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


def _address(name: str, variable: str) -> httpx.URL:
    text = header_setting(variable)
    try:
        url = httpx.URL(text)
        has_host = bool(url.host.encode("idna")) and (url.port is None or 0 < url.port < 2**16)
        if has_host and url.scheme in ("http", "https") and not any(mark in text for mark in "@?# "):
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    detail = f"Set {variable} to the address of {name}, as in https://host:port, with no user or query."
    raise Invalid("invalid_setting", detail)


def _is_local(url: httpx.URL) -> bool:
    try:
        return ip_address(url.host).is_loopback
    except ValueError:
        return url.host == "localhost"
