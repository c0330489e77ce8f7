"""Looking at models and their versions, promoting, rolling back and deleting."""

from typing import Any

from app.services.context import Context
from app.services.paging import Page, Paging, page
from app.services.serving import lookup
from app.services.upkeep.catch_up import catch_up
from app.services.upkeep.replay import DatasetSnapshot
from app.storage import datasets, jobs, models
from app.storage.idempotency_keys import Retry, once
from app.storage.models import Model, Version


def get(context: Context, name: str) -> Model:
    with context.database.read() as connection:
        return models.get(connection, name)


def listed(context: Context, paging: Paging) -> Page[Model]:
    with context.database.read() as connection:
        return page(*models.listed(connection, paging.limit, paging.offset))


def in_use(context: Context) -> dict[str, dict[str, Any]]:
    """Each trained model's specification, as its active version has it. After a rollback that is not its latest."""
    with context.database.read() as connection:
        return models.active_specifications(connection)


def delete(context: Context, name: str) -> None:
    with context.database.write() as connection:
        models.get(connection, name, lock=True)
        jobs.cancel_all(connection, name)
        models.delete(connection, name)


def version(context: Context, name: str, number: int) -> Version:
    with context.database.read() as connection:
        return models.get_version(connection, name, number)


def versions(context: Context, name: str, paging: Paging) -> Page[Version]:
    with context.database.read() as connection:
        return page(*models.listed_versions(connection, name, paging.limit, paging.offset))


def activate(context: Context, name: str, number: int, retry: Retry) -> Model:
    with context.database.write() as connection:

        def promote() -> None:
            specification = models.get_version(connection, name, number)["specification"]
            dataset = datasets.find(connection, specification["dataset"], lock=True)
            models.activate(connection, name, number)
            serving = models.serving(connection, name, number)
            model = lookup.load(context, connection, serving)
            # A version that cannot answer must not take the place of one that can.
            model.open(context, connection, serving)
            if dataset is not None and model.is_monitored:
                catch_up(context, connection, name, DatasetSnapshot.read(connection, dataset))

        once(connection, retry, b"", promote)
        return models.get(connection, name)
