import re

import pytest

from app.storage.schema import metadata
from tests.caller import FEATURES, Caller, ok, refused

DECISIONS = ("/order", "/forecast", "/replenishment", "/price", "/risk", "/plan-risk")


@pytest.fixture
def locked(api):
    with Caller(api.context.settings.store, api_keys="full, other", read_keys="reader") as caller:
        yield caller


def routes(api):
    for path, operations in ok(api.get("/openapi.json"))["paths"].items():
        if path not in ("/healthz", "/readyz"):
            yield from ((method, re.sub(r"{\w+}", "1", path)) for method in operations)


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer wrong", "Bearer ful", "Basic full", "Bearer é".encode()])
def test_every_route_needs_a_key(locked, header):
    for method, path in routes(locked):
        response = locked.request(method, path, headers={"Authorization": header})
        refused(response, 401, "key_needed")
        assert response.headers["WWW-Authenticate"] == "Bearer"


def test_a_read_key_changes_nothing(api, locked):
    api.learn()

    def everything():
        with api.context.database.read() as connection:
            return [connection.execute(table.select()).all() for table in metadata.sorted_tables]

    before, body = everything(), {"service_level": 0.9, "items": [{"features": FEATURES}]}
    for name in ("shop", "sales"):
        for method, path in routes(locked):
            locked.request(
                method, path.replace("/1", f"/{name}", 1), json=body, headers={"Authorization": "Bearer reader"}
            )
    assert everything() == before


def test_a_read_key_only_reads_and_decides(locked):
    for method, path in routes(locked):
        status = locked.request(method, path, headers={"Authorization": "Bearer reader"}).status_code
        assert (status == 403) == (method != "get" and not path.endswith(DECISIONS)), (method, path)
        assert locked.request(method, path, headers={"Authorization": "Bearer other"}).status_code not in (401, 403)


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/docs", "/openapi.json"])
def test_health_and_the_explorer_need_no_key(locked, path):
    assert locked.get(path, headers={"Host": "stock.example"}).status_code == 200


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("host", "shop.example"),
        ("host", "127.0.0.1.example"),
        ("host", "["),
        ("origin", "https://shop.example"),
        ("origin", "http://localhost.example"),
        ("origin", "null"),
    ],
)
def test_without_keys_foreign_names_are_refused(api, header, value):
    refused(api.get("/v1/models", headers={header: value}), 403, f"foreign_{header}")


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:8000"])
def test_without_keys_this_machine_is_let_in(api, host):
    assert ok(api.get("/v1/models", headers={"host": host, "origin": f"http://{host}"}))["total"] == 0


def test_unknown_routes_and_methods_are_problems_too(api):
    refused(api.get("/v2"), 404, "not_found")
    refused(api.patch("/v1/models"), 405, "method_not_allowed")


def test_without_its_database_the_service_is_alive_but_not_ready(tmp_path):
    with Caller(tmp_path, database_url=f"sqlite:///{tmp_path}/absent/fractile.db") as api:
        assert api.get("/healthz").status_code == 200
        refused(api.get("/readyz"), 503, "database_unavailable")
        refused(api.get("/v1/models"), 503, "database_unavailable")
        assert api.get("/v1/models").headers["Retry-After"] == "5"
        assert "fractile_database_up 0.0" in api.get("/metrics").text
