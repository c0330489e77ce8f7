import os
from contextlib import contextmanager
from uuid import uuid4

import pytest

from tests.live import Server
from tests.odoo import real_odoo
from tests.odoo.backoffice import Backoffice
from tests.odoo.connector import Connector
from tests.odoo.stand_in import StandIn
from tests.odoo.trade import Trade

INSTALLATION = os.environ.get("TEST_ODOO")
POSTGRESQL = os.environ.get("TEST_POSTGRESQL_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


def pytest_generate_tests(metafunc):
    if "connector" in metafunc.fixturenames:
        metafunc.parametrize("connector", ["stand_in", "live"] if INSTALLATION else ["stand_in"], indirect=True)


@pytest.fixture(scope="session")
def installation(tmp_path_factory):
    if not INSTALLATION:
        pytest.skip("`make test-odoo` runs this against a real Odoo")
    with real_odoo.installed(INSTALLATION, tmp_path_factory.mktemp("odoo"), POSTGRESQL) as found:
        yield found


@contextmanager
def trading(request, odoo, folder):
    """A module has an Odoo and a Fractile of its own, and may name another `BUSINESS`."""
    key = uuid4().hex
    with Server(folder, api_keys=key) as server:
        server.client.key = key
        server.client.headers["Authorization"] = f"Bearer {key}"
        yield Connector(odoo, getattr(request.module, "BUSINESS", Trade)(Backoffice(odoo)), server)


@pytest.fixture(scope="module")
def stand_in_business(request, tmp_path_factory):
    with StandIn().serving() as odoo, trading(request, odoo, tmp_path_factory.mktemp("fractile")) as connector:
        yield connector


@pytest.fixture(scope="module")
def live_business(request, installation, tmp_path_factory):
    folders = [tmp_path_factory.mktemp(name) for name in ("odoo", "fractile")]
    with installation.copy(folders[0]) as odoo, trading(request, odoo, folders[1]) as connector:
        yield connector


def connected(request, kind):
    connector = request.getfixturevalue(f"{kind}_business")
    with connector.trade.restored():
        yield connector


@pytest.fixture
def connector(request):
    yield from connected(request, request.param)


@pytest.fixture
def stand_in(request):
    yield from connected(request, "stand_in")


@pytest.fixture
def live(request):
    yield from connected(request, "live")
