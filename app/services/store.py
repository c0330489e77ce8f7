"""The state that use cases work on."""

from dataclasses import dataclass

from app.settings import Settings
from app.storage.cache import ModelCache
from app.storage.database import Database


@dataclass(frozen=True)
class Store:
    settings: Settings
    database: Database
    cache: ModelCache

    @classmethod
    def open(cls, settings: Settings) -> "Store":
        return cls(settings, Database(settings), ModelCache(settings.store / "cache", settings.cached_models))
