"""HEAD, and the `Allow` of a 405."""

import pytest

from tests.caller import Caller, refused


@pytest.fixture(scope="module")
def service(shared):
    return shared()


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/v1/models", "/v1/models/absent", "/"])
def test_head_answers_as_get_does(service, path):
    head, get = service.head(path), service.get(path)
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert head.headers["Content-Length"] == get.headers["Content-Length"]


def test_head_needs_a_key_where_get_does_and_tells_of_a_lost_database(tmp_path):
    with Caller(tmp_path, database_url=f"sqlite:///{tmp_path}/absent/fractile.db", api_keys=["k" * 32]) as api:
        assert [api.head(path).status_code for path in ("/healthz", "/readyz", "/v1/models")] == [200, 503, 401]


def test_head_is_counted_under_its_own_name_and_route(service):
    service.head("/healthz")
    assert 'fractile_requests_total{method="HEAD",route="/healthz",status="200"}' in service.get("/metrics").text


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("POST", "/healthz", "GET, HEAD"),
        ("POST", "/v1/datasets/sales", "DELETE, GET, HEAD, PUT"),
        ("PUT", "/v1/datasets/sales/rows", "GET, HEAD, POST"),
        ("OPTIONS", "/v1/models/shop/schedule", "DELETE, GET, HEAD, PUT"),
        ("GET", "/v1/models/shop/order", "POST"),
        ("PUT", "/console/datasets", "GET, HEAD, POST"),
        ("POST", "/openapi.json", "GET, HEAD"),
        ("POST", "/console/static/v1/datasets/sales", "GET, HEAD"),
    ],
)
def test_a_405_names_every_method_of_the_path(service, method, path, allowed):
    response = service.request(method, path)
    refused(response, 405, "method_not_allowed")
    assert response.headers["Allow"] == allowed
