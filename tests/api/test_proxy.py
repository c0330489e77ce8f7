import html
import re

import pytest

from app.errors import Invalid
from app.settings import from_environment
from tests.api.test_series import learn, weekly
from tests.caller import Caller, ok, refused

FORWARDED = {"X-Forwarded-For": "192.0.2.1"}


@pytest.fixture
def service(api):
    return lambda **settings: Caller(api.context.settings.store, **settings)


@pytest.mark.parametrize("header", ["Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP", "Via"])
def test_without_keys_a_request_through_a_proxy_is_refused(api, header):
    for path in ("/v1/models", "/", "/metrics"):
        problem = refused(api.get(path, headers={header: "any"}), 403, "proxied_request")
        assert "FRACTILE_AUTH_PROXY_HOSTS" in problem["detail"]
    ok(api.get("/readyz", headers={header: "any"}))


def test_a_proxy_that_authenticates_is_let_in_but_other_sites_are_not(service):
    with service(auth_proxy_hosts="Stock.example, other.example") as api:
        own = FORWARDED | {"Host": "stock.example:8443", "Origin": "https://stock.example:8443"}
        ok(api.get("/v1/models", headers=own))
        refused(api.get("/v1/models", headers=own | {"Origin": "https://shop.example"}), 403, "foreign_origin")
        refused(api.get("/v1/models", headers=own | {"Host": "shop.example"}), 403, "foreign_host")
    with service(auth_proxy_hosts="stock.example", api_keys="full") as api:
        refused(api.get("/v1/models", headers=own), 401, "key_needed")


@pytest.mark.parametrize(
    ("headers", "scheme"),
    [
        ({"X-Forwarded-Proto": "https"}, "https"),
        ({"X-Forwarded-Proto": "https, http"}, "https"),
        ({"Forwarded": 'for=192.0.2.1;proto="https", proto=http'}, "https"),
        ({"Forwarded": "proto=http, proto=https"}, "http"),
        ({}, "http"),
    ],
)
def test_cookies_and_redirects_keep_the_scheme_that_the_client_used(service, headers, scheme):
    with service(api_keys="full") as api:
        api.headers.update(headers | {"Authorization": "Bearer full"})
        assert ("Secure" in api.get("/").headers["Set-Cookie"]) == (scheme == "https")
        assert api.get("/v1/models/", follow_redirects=False).headers["Location"] == f"{scheme}://127.0.0.1/v1/models"


@pytest.mark.parametrize("prefix", ["/shop/stock", ""], ids=["passed on", "stripped"])
def test_keys_keep_their_rights_under_a_prefix(service, prefix):
    with service(root_path="/shop/stock/", api_keys="full", read_keys="reader") as api:
        assert ok(api.get(f"{prefix}/openapi.json"))["servers"] == [{"url": "/shop/stock"}]
        assert "Sign in" in api.get(prefix or "/").text
        refused(api.get(f"{prefix}/v1/models"), 401, "key_needed")
        api.headers["Authorization"] = "Bearer reader"
        refused(api.delete(f"{prefix}/v1/models/shop"), 403, "read_only_key")
        refused(api.post(f"{prefix}/v1/models/shop/order", json={"service_level": 0.9}), 404, "model_not_found")


def test_every_address_that_is_given_out_has_the_prefix(api, service):
    learn(api, weekly())
    retry = {"Idempotency-Key": "once"}
    job = ok(api.post("/v1/models/shop/train", headers=retry), 202)
    api.upload({"store": [8], "sku": ["A"], "on_hand": [0]}, "stock")
    with service(root_path="/fractile") as proxied:
        again = proxied.post("/fractile/v1/models/shop/train", headers=retry)
        assert again.headers["Location"] == f"/fractile/v1/jobs/{job['id']}"

        waiting = ["/fractile/", "/fractile/console/buy?model=shop&dataset=stock&lead_time_days=7&review_days=7"]
        seen = set()
        while waiting:
            response = proxied.get(waiting.pop())
            assert response.status_code == 200, response.url
            if not response.headers["Content-Type"].startswith("text/html"):
                continue
            for attribute, address in re.findall(r'(href|src|action|data-live|data-load)="([^"#]+)', response.text):
                assert address.startswith("/fractile/"), response.url
                path = address.partition("?")[0]
                if attribute != "action" and path not in seen:
                    seen.add(path)
                    waiting.append(html.unescape(address))
        assert {"/fractile/console/buy/line", "/fractile/docs/static/swagger-ui.css"} <= seen
        assert {cookie.path for cookie in proxied.cookies.jar} == {"/fractile"}


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("FRACTILE_ROOT_PATH", "fractile"),
        ("FRACTILE_ROOT_PATH", "//stock.example"),
        ("FRACTILE_ROOT_PATH", "/a/../b"),
        ("FRACTILE_ROOT_PATH", "/console"),
        ("FRACTILE_AUTH_PROXY_HOSTS", "https://stock.example"),
        ("FRACTILE_AUTH_PROXY_HOSTS", "stock.example:443"),
        ("FRACTILE_AUTH_PROXY_HOSTS", "*"),
    ],
)
def test_a_setting_that_could_not_work_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(Invalid) as refusal:
        from_environment()
    assert refusal.value.detail.startswith(variable)
