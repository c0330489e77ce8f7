"""What a history's file said survives its upload: codes and time zones. And any history can replace another."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest

from tests.buyer import TODAY, trained, weekly_sales
from tests.caller import codes, csv, ok, parquet, refused

DOTTED = {"90.750": 100, "90.75": 5, "91.250": 30}
WEEKDAYS = np.array([20, 20, 20, 20, 20, 40, 0])


def means(api, **request):
    return ok(api.post("/v1/models/shop/forecast", json=request))["items"]


@pytest.mark.parametrize("key", ["Material", "Teil"])
def test_codes_that_look_like_fractions_stay_apart_through_appends(api, key):
    sales = weekly_sales(list(DOTTED), means=list(DOTTED.values()), key=key)
    is_last = pl.col("day") == pl.col("day").max()
    trained(api, sales.filter(~is_last), key)
    api.append(sales.filter(is_last), "&replace=day")
    assert {one["key"][key]: one["mean"] for one in means(api)} == pytest.approx(DOTTED, rel=0.2)


def openings(zone):
    """A shop at UTC+13 opens at nine, sells double on Saturdays, and is closed on Sundays."""
    start = datetime.combine(TODAY, datetime.min.time(), timezone(timedelta(hours=13))) + timedelta(hours=9)
    days = [number for number in range(-140, 1) if WEEKDAYS[number % 7]]
    times = [(start + timedelta(number)).astimezone(zone) for number in days]
    return {"day": times, "sku": "A", "units": np.random.default_rng(0).poisson(WEEKDAYS[np.array(days) % 7])}


def as_text(sales):
    return csv(sales | {"day": [time.isoformat() for time in sales["day"]]})


@pytest.mark.parametrize(
    ("zone", "write"), [(UTC, as_text), (timezone(-timedelta(hours=3.5)), as_text), (UTC, parquet)]
)
def test_days_are_those_of_the_series_own_zone(api, zone, write):
    ok(api.put("/v1/datasets/sales", content=write(openings(zone))))
    series = {"keys": ["sku"], "frequency": "day", "timezone": "Pacific/Tongatapu"}
    job = api.finish(api.submit(time="day", series=series, learner={"kind": "smoothing"}, calibration={"kind": "auto"}))
    assert job["status"] == "succeeded", job
    [forecast] = means(api, periods=7)
    assert [one["mean"] for one in forecast["by_period"]] == pytest.approx(np.roll(WEEKDAYS, -1), abs=5)


def test_a_zone_must_exist_and_needs_offsets(api):
    trained(api, timezone="Europe/Paris")
    assert "timezone_unused" in codes(ok(api.post("/v1/models/shop/forecast", json={})))
    series = {"frequency": "day", "timezone": "Paris"}
    assert "series.timezone" in refused(api.submit(time="day", series=series), 422, "invalid_request")["detail"]


def test_any_history_replaces_the_one_that_a_model_reads(api):
    trained(api)
    for weeks in (range(1, 40), range(300, 340), range(5, 7), range(1), range(-200, -150), range(-30, 30)):
        assert codes(api.upload(weekly_sales(weeks=weeks, means=50))) == []
        assert np.mean([one["mean"] for one in means(api)]) == pytest.approx(50, rel=0.2)


def test_a_fault_in_a_model_does_not_keep_its_dataset_from_being_replaced(api, monkeypatch):
    trained(api)
    monkeypatch.setattr("app.services.serving.series_model.follow", lambda *_, **__: 1 / 0)
    assert codes(api.upload(weekly_sales(weeks=range(-30, 0)))) == ["model_not_caught_up"]
    assert ok(api.get("/v1/datasets/sales"))["rows"] == 300


def test_a_dataset_may_be_empty_unless_it_is_a_history(any_api):
    trained(any_api)
    refused(any_api.put("/v1/datasets/sales", content="day,sku,units\n"), 422, "empty_file")
    for content in ("Open orders\n\nsku;date;quantity\r\n", "[]"):
        assert ok(any_api.put("/v1/datasets/open", content=content))["rows"] == 0
        assert ok(any_api.get("/v1/datasets/open/rows")) == {"items": [], "total": 0}
        assert any_api.get("/console/datasets/open").status_code == 200
        refused(any_api.submit(dataset="open"), 422, "too_few_rows")
        ok(any_api.post("/v1/datasets/open/rows?wait=9&replace=sku", content="sku,date,quantity\nA1,2026-06-03,4"))
        assert ok(any_api.get("/v1/datasets/open/rows"))["items"] == [
            {"sku": "A1", "date": "2026-06-03", "quantity": 4}
        ]


def test_a_filter_that_worked_before_may_leave_no_rows(api):
    for status, rows in (("Open", 1), ("Closed", 0), ("Closed", 0)):
        assert ok(api.put("/v1/datasets/open?keep=status=Open", content=f"sku,status\nA1,{status}"))["rows"] == rows
