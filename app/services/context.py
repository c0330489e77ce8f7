"""The state that use cases work on."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from threading import Event

from app.services.locks import NamedLocks
from app.services.turns import Turns
from app.settings import Settings
from app.storage.cache import ModelCache, Recent
from app.storage.database import Database
from app.storage.models import Serving

CACHED_WORKLISTS = 4
CACHED_REVIEW_PARTS = 12


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    models: ModelCache
    series_states: Recent
    """Series versions, each moved on to a revision of its dataset."""
    drafted_states: Recent
    """The same for a revision that is about to be stored, while decisions still need the one before."""
    forecast_caches: Recent
    """For each series version, the forecasts of its latest replay."""
    turns: Turns
    answered: dict[Hashable, Serving] = field(default_factory=dict)
    """The series versions to keep warm, each as it last answered. The latest comes last."""
    dataset_turns: NamedLocks = field(default_factory=NamedLocks)
    """This process changes a dataset for one request at a time."""
    worklists: Recent = field(default_factory=lambda: Recent(CACHED_WORKLISTS))
    """The plans that buyers are looking through."""
    reviews: Recent = field(default_factory=lambda: Recent(CACHED_REVIEW_PARTS))
    """The sales, the scored forecasts and the costs that the latest reviews were made from."""
    stopping: Event = field(default_factory=Event)
    """Set when the process has been asked to end."""

    @classmethod
    def open(cls, settings: Settings) -> "Context":
        models = ModelCache(settings.store / "cache", settings.cached_models)
        return cls(
            settings,
            Database(settings),
            models,
            series_states=Recent(settings.cached_models),
            drafted_states=Recent(settings.cached_models),
            forecast_caches=Recent(settings.cached_models),
            turns=Turns(settings),
        )
