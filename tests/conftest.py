import gc
import os
import shutil
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

import pytest
import sqlalchemy as sa
from hypothesis import settings as hypothesis

from app.server import OBJECTS_BETWEEN_COLLECTIONS
from app.services.context import Context
from app.settings import Settings
from app.storage.migrate import migrate
from tests.caller import TREES, Caller

hypothesis.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
hypothesis.load_profile("seeded")

POSTGRESQL = os.environ.get("TEST_POSTGRESQL_URL")
DATABASES = [
    "sqlite",
    pytest.param("postgresql", marks=pytest.mark.skipif(not POSTGRESQL, reason="TEST_POSTGRESQL_URL is not set")),
]


def pytest_collection_modifyitems(items):
    """The files in this folder have few and slow tests. If they came last, the other cores would wait for them."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


def pytest_collection_finish():
    """As in the server: the libraries and the collected tests are no garbage, and need not be searched for it."""
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


@contextmanager
def postgresql_database(template="template0"):
    url, name = sa.make_url(POSTGRESQL).set(drivername="postgresql+psycopg"), f"fractile_test_{uuid4().hex}"
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template}")
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def in_schema(url, schema):
    return sa.make_url(url).update_query_dict({"options": f"-csearch_path={schema}"}).render_as_string(False)


def migrated(settings):
    database = Context.open(settings).database
    migrate(database)
    database.close()
    return database.url.database


@pytest.fixture(scope="session")
def sqlite_template(tmp_path_factory):
    return migrated(Settings(store=tmp_path_factory.mktemp("template"), database_url=""))


@pytest.fixture(scope="session")
def postgresql_template():
    with postgresql_database() as url:
        yield migrated(Settings(database_url=url))


@pytest.fixture(params=DATABASES)
def empty_database_url(request):
    if request.param == "sqlite":
        yield ""
    else:
        with postgresql_database() as url:
            yield url


@pytest.fixture(params=DATABASES)
def database_url(request, tmp_path):
    """That of a migrated database of each kind. SQLite's is empty, for the file in `tmp_path`."""
    if request.param == "sqlite":
        shutil.copy(request.getfixturevalue("sqlite_template"), tmp_path)
        yield ""
    else:
        with postgresql_database(request.getfixturevalue("postgresql_template")) as url:
            yield url


@pytest.fixture
def api(tmp_path, sqlite_template):
    """A caller of a new service on SQLite."""
    shutil.copy(sqlite_template, tmp_path)
    with Caller(tmp_path) as caller:
        yield caller


@pytest.fixture
def any_api(tmp_path, database_url):
    """A caller of a new service on each kind of database."""
    with Caller(tmp_path, database_url=database_url) as caller:
        yield caller


@pytest.fixture(scope="module")
def shared(tmp_path_factory, sqlite_template):
    """Makes callers of new services for a whole module. Tests share them, so they must change nothing."""
    with ExitStack() as callers:

        def new():
            folder = tmp_path_factory.mktemp("shared")
            shutil.copy(sqlite_template, folder)
            return callers.enter_context(Caller(folder))

        yield new


@pytest.fixture(scope="module")
def shop(shared):
    """A service that has a trained table model."""
    api = shared()
    api.learn(**TREES)
    return api
