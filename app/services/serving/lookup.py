"""Finds the version that answers a request. Only this module asks what kind of model an artifact holds."""

from collections.abc import Callable
from typing import Any

import sqlalchemy as sa

from app.engine.risk.joint import JointModel
from app.engine.series.model import SeriesModel
from app.engine.tabular.model import TableModel
from app.engine.work import UNWATCHED
from app.errors import Invalid
from app.services.context import Context
from app.services.serving.joint_model import StoredJoint
from app.services.serving.protocols import ServedModel, StoredModel
from app.services.serving.series_model import StoredSeries
from app.services.serving.table_model import StoredTable
from app.storage import models
from app.storage.models import Serving

KINDS: dict[type, Callable[[Any], StoredModel]] = {
    TableModel: StoredTable,
    SeriesModel: StoredSeries,
    JointModel: StoredJoint,
}


def load(context: Context, connection: sa.Connection, serving: Serving) -> StoredModel:
    fitted = context.models.get(serving.checksum, lambda: models.artifact(connection, serving.name, serving.version))
    return KINDS[type(fitted)](fitted)


def load_series(context: Context, connection: sa.Connection, serving: Serving) -> StoredSeries:
    if not isinstance(model := load(context, connection, serving), StoredSeries):
        detail = f"{serving.name!r} does not forecast items over time. Train with `series` for this."
        raise Invalid("not_a_series_model", detail)
    return model


def serve(context: Context, name: str, version: int | None) -> ServedModel:
    """The version that is asked for, or else the active one. What is built for it serves others, so it never stops."""
    with UNWATCHED.in_hand(), context.database.read() as connection:
        serving = models.serving(connection, name, version)
        return load(context, connection, serving).open(context, connection, serving)


def serve_cached(context: Context, name: str, version: int | None) -> ServedModel | None:
    """The same without ever waiting: None unless the database is a local file and all else is in memory."""
    database = context.database
    if database.memo is None:
        return None

    def read() -> Serving:
        with database.connection() as connection:
            return models.serving(connection, name, version)

    with database.explaining_failures():
        serving = database.memo.get((name, version), read)
    fitted = context.models.loaded.peek(serving.checksum)
    if fitted is None:
        return None
    return KINDS[type(fitted)](fitted).open_cached(context, serving)
