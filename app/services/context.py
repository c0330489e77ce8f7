"""The state that use cases work on."""

from dataclasses import dataclass, field
from threading import Event

from app.services.concurrency import HeavyWorkLimit
from app.settings import Settings
from app.storage.cache import ModelCache, Recent
from app.storage.database import Database

CACHED_WORKLISTS = 4


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    models: ModelCache
    series_states: Recent
    """Series versions, each moved on to a revision of its dataset."""
    heavy_work: HeavyWorkLimit
    worklists: Recent = field(default_factory=lambda: Recent(CACHED_WORKLISTS))
    """The plans that buyers are looking through."""
    stopping: Event = field(default_factory=Event)
    """Set when the process has been asked to end."""

    @classmethod
    def open(cls, settings: Settings) -> "Context":
        models = ModelCache(settings.store / "cache", settings.cached_models)
        return cls(
            settings,
            Database(settings),
            models,
            Recent(settings.cached_models),
            HeavyWorkLimit(settings.heavy_requests),
        )
