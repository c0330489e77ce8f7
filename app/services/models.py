"""Looking at models and their versions, promoting, rolling back and deleting."""

from app.engine.series.model import SeriesModel
from app.services import catalogue, following
from app.services.paging import Page, Paging, page
from app.services.serving import loaded
from app.services.store import Store
from app.storage import datasets, jobs, models
from app.storage.models import Model, Version
from app.storage.receipts import Retry, once


def get(store: Store, name: str) -> Model:
    with store.database.read() as connection:
        return models.get(connection, name)


def listed(store: Store, paging: Paging) -> Page[Model]:
    with store.database.read() as connection:
        return page(*models.listed(connection, paging.limit, paging.offset))


def delete(store: Store, name: str) -> None:
    with store.database.write() as connection:
        models.get(connection, name, lock=True)
        jobs.cancel_all(connection, name)
        models.delete(connection, name)


def version(store: Store, name: str, number: int) -> Version:
    with store.database.read() as connection:
        return models.get_version(connection, name, number)


def versions(store: Store, name: str, paging: Paging) -> Page[Version]:
    with store.database.read() as connection:
        return page(*models.listed_versions(connection, name, paging.limit, paging.offset))


def activate(store: Store, name: str, number: int, retry: Retry) -> Model:
    with store.database.write() as connection:

        def promote() -> None:
            specification = models.get_version(connection, name, number)["specification"]
            dataset = datasets.find(connection, specification["dataset"], lock=True)
            models.activate(connection, name, number)
            # A version that cannot answer must not take the place of one that can.
            model = loaded(store, connection, serving := models.serving(connection, name, number))
            if isinstance(model, SeriesModel):
                catalogue.current(store, connection, serving, model)
            if dataset is not None and not specification["outcomes"]:
                following.catch_up(store, connection, name, following.Rows.read(connection, dataset))

        once(connection, retry, b"", promote)
        return models.get(connection, name)
