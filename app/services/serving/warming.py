"""Moves series versions on to rows that another process has appended, before a decision has to wait for that."""

import logging

from app.errors import Problem, Unavailable
from app.services.context import Context
from app.services.serving import lookup
from app.services.serving.series_model import StoredSeries
from app.storage import models
from app.storage.models import Serving

POLL_SECONDS = 1.0

logger = logging.getLogger(__name__)


def keep_warm(context: Context) -> None:
    """Until the process is asked to end."""
    while not context.stopping.wait(POLL_SECONDS):
        warm(context)


def warm(context: Context) -> None:
    """A version is moved on only once after it has answered, so one that nobody asks costs nothing."""
    latest_first = reversed(context.answered.copy().values())
    for place, answered in enumerate(latest_first):
        try:
            if place < context.settings.cached_models and not _moved_on(context, answered):
                continue
        except Unavailable:
            return
        except Problem:
            pass  # The next decision meets it too, and tells its caller.
        except Exception:
            logger.exception("Could not prepare model %r for its next decision.", answered.name)
        version, _ = answered.identity
        if context.answered.get(version) is answered:
            context.answered.pop(version, None)


def _moved_on(context: Context, answered: Serving) -> bool:
    with context.database.read() as connection:
        serving = models.serving(connection, answered.name, answered.version)
        if serving.identity == answered.identity:
            return False
        model = lookup.load(context, connection, serving)
        # Its name and number may since have gone to a model of another kind.
        if isinstance(model, StoredSeries):
            model.state(context, connection, serving)
        return True
