import os
from uuid import uuid4

import pytest

from tests.live import Server
from tests.odoo.backoffice import TIMEZONE, Backoffice
from tests.odoo.connector import RULES, Connector
from tests.odoo.real_odoo import real_odoo
from tests.odoo.stand_in import StandIn
from tests.odoo.trade import Trade

INSTALLATION = os.environ.get("TEST_ODOO")
POSTGRESQL = os.environ.get("TEST_POSTGRESQL_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


def pytest_generate_tests(metafunc):
    if "connector" in metafunc.fixturenames:
        metafunc.parametrize("connector", ["stand_in", "live"] if INSTALLATION else ["stand_in"], indirect=True)


def fractile_server(folder):
    key = uuid4().hex
    with Server(folder, api_keys=key) as server:
        server.client.key = key
        server.client.headers["Authorization"] = f"Bearer {key}"
        yield server


@pytest.fixture(scope="module")
def stand_in_server(tmp_path_factory):
    yield from fractile_server(tmp_path_factory.mktemp("fractile"))


@pytest.fixture(scope="session")
def live_server(tmp_path_factory):
    yield from fractile_server(tmp_path_factory.mktemp("fractile"))


@pytest.fixture(scope="module")
def stand_in_trade():
    with StandIn().serving() as odoo:
        yield odoo, Trade(Backoffice(odoo))


@pytest.fixture(scope="session")
def live_trade(tmp_path_factory):
    if not INSTALLATION:
        pytest.skip("`make test-odoo` runs this against a real Odoo")
    with real_odoo(INSTALLATION, tmp_path_factory.mktemp("odoo"), POSTGRESQL) as odoo:
        odoo.add_users(TIMEZONE.key)
        with odoo.serving():
            yield odoo, Trade(Backoffice(odoo))


def connected(request, kind):
    """Afterwards, the orders and rules are as the trade left them."""
    odoo, trade = request.getfixturevalue(f"{kind}_trade")
    office = trade.office
    last_order = max(office.ids("purchase.order"))
    yield Connector(odoo, trade, request.getfixturevalue(f"{kind}_server"))
    office.remove_orders(("id", ">", last_order), ("effective_date", "=", False))
    office.call(RULES, "unlink", ids=office.ids(RULES))
    trade.add_persons_rule()


@pytest.fixture
def connector(request):
    yield from connected(request, request.param)


@pytest.fixture
def stand_in(request):
    yield from connected(request, "stand_in")


@pytest.fixture
def live(request):
    yield from connected(request, "live")
