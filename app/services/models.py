"""Looking at models and their versions, promoting, rolling back and deleting."""

from app.services.paging import Page, Paging, page
from app.services.store import Store
from app.storage import jobs, models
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
        jobs.cancel_all(connection, ("train", "backtest"), name)
        models.delete(connection, name)


def version(store: Store, name: str, number: int) -> Version:
    with store.database.read() as connection:
        return models.get_version(connection, name, number)


def versions(store: Store, name: str, paging: Paging) -> Page[Version]:
    with store.database.read() as connection:
        return page(*models.listed_versions(connection, name, paging.limit, paging.offset))


def activate(store: Store, name: str, number: int, retry: Retry) -> Model:
    with store.database.write() as connection:
        once(connection, retry, b"", lambda: models.activate(connection, name, number))
        return models.get(connection, name)
