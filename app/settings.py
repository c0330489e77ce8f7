"""Configuration, from `FRACTILE_*` environment variables."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError, field_validator
from pydantic_settings import NoDecode, SettingsConfigDict

from app.errors import Invalid
from app.limits import Limits

CommaSeparated = Annotated[tuple[str, ...], NoDecode]

HOST_NAME = re.compile(r"[\w-]+(\.[\w-]+)*|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", re.ASCII)
PATH_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)
OWN_PATHS = re.compile(r"/(v1|console|docs|healthz|readyz|metrics|openapi\.json)(?=/|$)")
"""Under one of these, a path that has the prefix could not be told from one that a proxy has stripped."""


class Settings(Limits):
    model_config = SettingsConfigDict(env_prefix="FRACTILE_", env_ignore_empty=True, frozen=True)

    store: Path = Path("models_store")
    database_url: str = ""
    api_keys: CommaSeparated = ()
    read_keys: CommaSeparated = ()
    auth_proxy_hosts: CommaSeparated = ()
    root_path: str = ""
    session_hours: float = Field(12, gt=0, le=24 * 365)
    cached_models: PositiveInt = 32
    heavy_requests: PositiveInt = 2
    deadline_seconds: PositiveFloat = 300
    memory_mb: PositiveInt | None = None
    worker_timeout: PositiveFloat = 10
    shutdown_seconds: PositiveInt = 25
    keep_versions: PositiveInt = 20
    keep_days: float = Field(30, gt=0, le=36_500)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("api_keys", "read_keys", "auth_proxy_hosts", mode="before")
    @classmethod
    def _split_on_commas(cls, text: object) -> object:
        return [part.strip() for part in text.split(",") if part.strip()] if isinstance(text, str) else text

    @field_validator("auth_proxy_hosts")
    @classmethod
    def _check_host_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        hosts = tuple(host.lower() for host in hosts)
        if not all(HOST_NAME.fullmatch(host) for host in hosts):
            raise ValueError("Give host names such as stock.example.com, with no scheme, port or wildcard")
        return hosts

    @field_validator("root_path")
    @classmethod
    def _check_prefix(cls, path: str) -> str:
        path = path.rstrip("/")
        if not PATH_PREFIX.fullmatch(path):
            raise ValueError("Give a path such as /fractile, of letters, digits, '_', '-' and '.'")
        if own := OWN_PATHS.match(path):
            raise ValueError(f"Fractile has routes at {own[0]}, so the prefix cannot start with that")
        return path

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_keys)


def from_environment() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        variable = f"FRACTILE_{first['loc'][0]}".upper()
        cause = first["msg"].removeprefix("Value error, ")
        raise Invalid("invalid_setting", f"{variable}: {cause}. Correct it or unset it.") from None
