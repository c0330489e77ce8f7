from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from app.jobs import running
from app.services.upkeep.cron import first_run_after
from app.storage.schema import now
from tests.api.test_adaptation import SERIES, TIMED, items
from tests.caller import Caller, codes, days, ok, refused, sales

ROUTE = "/v1/models/shop/schedule"


def fired(api, action="retrain"):
    due = datetime.fromisoformat(ok(api.put(ROUTE, json={"cron": "0 3 * * *", "action": action}))["next_run"])
    api.app.state.queue.fire_schedules(due)
    running.run(api.context, job := ok(api.get(ROUTE))["last_job"])
    job = ok(api.get(f"/v1/jobs/{job}"))
    assert (job["kind"], job["status"]) == (action, "succeeded"), job
    return job["result"]


def test_a_schedule_is_set_read_and_deleted(api):
    refused(api.put(ROUTE, json={"cron": "0 3 * * 1"}), 404, "model_not_found")
    api.learn(sales(50))
    schedule = ok(api.put(ROUTE, json={"cron": "0 3 * * 1", "timezone": "Asia/Tokyo"}))
    assert datetime.fromisoformat(schedule["next_run"]).strftime("%a %H:%M") == "Sun 18:00"
    assert ok(api.get(ROUTE)) == schedule
    for cron in ("weekly", "0 3 * *", "61 * * * *", "0 0 30 2 *", ""):
        refused(api.put(ROUTE, json={"cron": cron}), 422, "invalid_cron")
    for zone in ("Paris", "../etc", "", "Europe"):
        refused(api.put(ROUTE, json={"cron": "0 3 * * 1", "timezone": zone}), 422, "unknown_timezone")
    assert api.delete(ROUTE).status_code == 204
    refused(api.get(ROUTE), 404, "schedule_not_found")


@pytest.mark.parametrize("minute", [0, 30, 45, 75, 100])
@pytest.mark.parametrize("cron", ["30 2 * * *", "0 30 2 * * *"])
def test_a_time_that_the_clocks_repeat_runs_once(minute, cron):
    moment = datetime(2026, 10, 25, tzinfo=UTC) + timedelta(minutes=minute)
    assert f"{first_run_after(cron, 'Europe/Paris', moment):%d %H:%M}" == ("26 01:30" if minute else "25 00:30")


def runs_between(cron, timezone, start, end):
    runs = [first_run_after(cron, timezone, start)]
    while runs[-1] < end:
        runs.append(first_run_after(cron, timezone, runs[-1]))
    return runs[:-1]


@pytest.mark.parametrize(
    ("timezone", "hour", "day"),
    [
        ("Europe/Paris", 2, "2026-03-29"),
        ("Europe/Paris", 2, "2026-10-25"),
        ("America/Santiago", 0, "2026-09-06"),
        ("America/Santiago", 23, "2026-04-04"),
        ("Australia/Lord_Howe", 2, "2026-10-04"),
        ("Australia/Lord_Howe", 1, "2026-04-05"),
    ],
)
def test_a_change_of_the_clocks_neither_skips_nor_doubles_a_run(timezone, hour, day):
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(timezone)) - timedelta(days=1, seconds=1)
    end = start + timedelta(days=3)
    for minute in (0, 15, 45):
        for second in ("", "0", "20"):
            assert len(runs_between(f"{second} {minute} {hour} * * *", timezone, start, end)) == 3
    assert len(runs_between("0 15 */2 * * *", timezone, start, end)) == 36


@pytest.mark.parametrize("cron", ["30 * * * *", "10 30 * * * *", "10 30 0-23 * * *"])
@pytest.mark.parametrize("start", [datetime(2026, 3, 28, 22, tzinfo=UTC), datetime(2026, 10, 24, 22, tzinfo=UTC)])
def test_an_hourly_schedule_stays_hourly_when_the_clocks_change(cron, start):
    runs = runs_between(cron, "Europe/Paris", start, start + timedelta(hours=6))
    assert {later - earlier for earlier, later in pairwise(runs)} == {timedelta(hours=1)}


def test_missed_runs_come_to_one_however_many_workers_look_and_none_piles_up(any_api):
    any_api.learn(sales(50))
    ok(any_api.put(ROUTE, json={"cron": "0 * * * *"}))
    later = now() + timedelta(days=3)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(any_api.app.state.queue.fire_schedules, [later] * 4))
    assert later < datetime.fromisoformat(ok(any_api.get(ROUTE))["next_run"]) <= later + timedelta(hours=1)
    any_api.app.state.queue.fire_schedules(later + timedelta(days=1))
    assert [job["kind"] for job in ok(any_api.get("/v1/jobs"))["items"]] == ["retrain", "train"]


def test_with_no_new_rows_there_is_no_new_version(api):
    api.learn(sales(50))
    result = fired(api)
    assert (result["version"], result["activated"]) == (None, False)
    assert "No rows have come" in result["reason"]
    api.upload(sales(50).head(40))
    assert "If you corrected the history" in fired(api)["reason"]
    api.append(sales(50, seed=1))
    assert "too few" in fired(api, "recalibrate")["reason"]
    assert [fired(api)["version"] for _ in range(2)] == [2, None]


@pytest.mark.parametrize("action", ["retrain", "recalibrate"])
def test_a_version_that_is_better_goes_live_and_one_that_learned_bad_rows_does_not(api, action):
    api.learn(days(range(20)), **TIMED, adaptation={"kind": "none"})
    api.append(days(range(20, 60), jump=3))
    result = fired(api, action)
    assert (result["version"], result["activated"], result["test"]["rows"]) == (2, True, 510)
    assert ok(api.get("/v1/models/shop/monitor"))["scored"] == 510
    api.append(pl.concat([days(range(60, 100), jump=60), days(range(100, 120), jump=3)]))
    result = fired(api, action)
    assert (result["version"], result["activated"]) == (3, False)
    assert result["reason"].endswith("version 2 stays.")
    assert ok(api.get("/v1/models/shop"))["active_version"] == 2


def test_a_table_without_time_is_tested_on_its_last_rows(api):
    api.learn(sales(30))
    api.append(sales(1000, seed=1))
    result = fired(api)
    assert (result["activated"], result["test"]["rows"]) == (True, 500)


@pytest.mark.parametrize("action", ["retrain", "recalibrate"])
def test_a_series_is_renewed_and_still_answers_for_the_next_period(api, action):
    api.learn(items(range(40)), **SERIES)
    api.append(items(range(40, 80), spread=2))
    result = fired(api, action)
    assert result["test"]["rows"] == 510
    assert result["activated"] == (result["test"]["loss"] <= result["test"]["active_loss"])
    assert codes(result) == ["recalibrated"] * (action == "recalibrate")
    reply = ok(api.post("/v1/models/shop/replenishment", json={"version": 2, "lead_time": 2, "service_level": 0.9}))
    assert reply["first_period"] == 80


def test_pruning_spares_the_active_version_and_open_jobs(tmp_path, database_url):
    with Caller(tmp_path, database_url=database_url, keep_versions=1) as api:
        api.learn(days(range(10)), **TIMED)
        api.learn(days(range(20)), **TIMED, adaptation={"kind": "none"})
        api.append(pl.concat([days(range(20, 24), jump=60), days(range(24, 28))]))
        assert not fired(api)["activated"]
        api.append(days([28]))
        assert not fired(api)["activated"]
        assert [one["version"] for one in ok(api.get("/v1/models/shop/versions"))["items"]] == [2, 4]
        waiting = ok(api.submit(), 202)["id"]
        api.app.state.queue.prune(now() + timedelta(days=29))
        assert ok(api.get("/v1/jobs"))["total"] == 7
        api.app.state.queue.prune(now() + timedelta(days=31))
        assert [job["id"] for job in ok(api.get("/v1/jobs"))["items"]] == [waiting]


def test_versions_that_lost_are_pruned_before_one_to_roll_back_to(tmp_path, database_url):
    with Caller(tmp_path, database_url=database_url, keep_versions=2) as api:
        for _ in range(2):
            api.learn(days(range(20)), **TIMED, adaptation={"kind": "none"})
        for new in (pl.concat([days(range(20, 24), jump=60), days(range(24, 28))]), days([28])):
            api.append(new)
            fired(api)
        kept = ok(api.get("/v1/models/shop/versions"))["items"]
        assert [(one["version"], bool(one["activated_at"])) for one in kept] == [(1, True), (2, True), (4, False)]
