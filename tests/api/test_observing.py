import json
import logging

from app import logs
from app.services.decisions import forecasts
from tests.caller import refused


def test_a_fault_is_logged_by_its_request_id_and_place_but_not_its_text(shop, monkeypatch, caplog):
    monkeypatch.setattr(forecasts, "forecast", lambda *_: int("Private"))
    caplog.handler.setFormatter(logs.JsonLines())
    with caplog.at_level(logging.ERROR):
        response = shop.decide("forecast")
    line = json.loads(caplog.text)
    assert line["request_id"] == response.headers["X-Request-ID"]
    assert line["request_id"] in refused(response, 500, "internal_error")["detail"]
    assert (line["exception"], "Private" in caplog.text) == ("ValueError", False)


def test_metrics_count_by_route_pattern_and_tell_of_jobs(shop):
    shop.get("/v1/models/a-name-of-my-own")
    shop.get("/no/such/route")
    text = shop.get("/metrics").text
    assert 'fractile_requests_total{method="GET",route="/v1/models/{name}",status="404"}' in text
    assert 'fractile_jobs{kind="train",status="succeeded"} 1.0' in text
    assert "my-own" not in text
    assert "/no/such" not in text
