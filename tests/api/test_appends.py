"""An append reuses earlier work and holds no lock while it computes. Neither may show in its results."""

import shutil
from datetime import date

import polars as pl
import pytest

from app.engine.series.model import SeriesModel
from app.engine.series.past_forecasts import PastForecasts
from app.services.data import changes, datasets
from app.services.serving import warming
from app.services.upkeep import catch_up
from app.storage import outcomes
from app.storage.idempotency_keys import Retry
from tests.caller import Caller, csv, days, ok, refused

TIMED = {"time": "day", "features": ["store"]}
ITEMS = 30


def sold(numbers):
    table = days(numbers).with_columns(pl.col("units").round())
    promo = (pl.col("day") + pl.int_range(pl.len())) % 5 == 0
    return table.with_columns(
        day=date(2025, 1, 1) + pl.duration(days="day"),
        sku=pl.int_range(pl.len()) % ITEMS // 3,
        promo=promo,
        units=pl.col("units") * (1 + promo),
        in_stock=True,
    )


@pytest.fixture(scope="module")
def trained(shared):
    """The folder of a series model that has learned up to day 59."""
    api = shared()
    series = {"keys": ["store", "sku"], "frequency": "day", "horizon": 3, "in_stock": "in_stock"}
    auto = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
    api.learn(sold(range(60)), time="day", features=["promo"], series=series, **auto)
    api.context.database.close()
    return api.context.settings.store


@pytest.fixture
def chain(trained, tmp_path):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    with Caller(tmp_path) as api:
        api.append(sold(range(60, 68)))
        yield api


def calls(monkeypatch, owner, name):
    """The arguments of each call from now on."""
    seen, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: (seen.append(arguments), real(*arguments))[1])
    return seen


def adaptation(api):
    with api.context.database.read() as connection:
        stored = outcomes.get(connection, "shop", 1)
    return stored.adaptation, ok(api.get("/v1/models/shop/monitor"))


def forecast(api):
    item = {"key": {"store": "a", "sku": 0}, "features": {"promo": False}}
    return ok(api.post("/v1/models/shop/forecast", json={"items": [item], "levels": [0.9]}))


def test_an_append_forecasts_only_from_the_origins_whose_totals_it_completes(chain, monkeypatch):
    forecasts = calls(monkeypatch, PastForecasts, "of")
    chain.append(sold([68]))
    assert [len(item) for _, _, item, _, _ in forecasts] == [2 * ITEMS]  # Of one period, and of three.


def test_adaptation_after_any_correction_is_that_of_a_process_that_remembers_nothing(chain, tmp_path):
    corrections = [
        sold([68]),
        sold([64]).head(1).with_columns(units=0),
        sold([20]).head(1).with_columns(units=0),
        sold([66]).with_columns(in_stock=False),
        sold([67]).with_columns(promo=True),
        sold([68]).head(1).with_columns(units=99.5),
        sold([65]).head(1).with_columns(sku=-1),
    ]
    for rows in corrections:
        before = adaptation(chain)
        chain.append(rows, "&replace=day&replace=store&replace=sku")
        after = adaptation(chain)
        with Caller(tmp_path) as fresh:
            ok(fresh.post("/v1/models/shop/versions/1/activate"))
            assert after == adaptation(fresh)
            assert after != before, rows


def test_decisions_during_and_after_an_append_build_no_features(chain, monkeypatch):
    before, during, real = forecast(chain), [], catch_up._to_keep
    monkeypatch.setattr(catch_up, "_to_keep", lambda *given: (during.append(forecast(chain)), real(*given))[1])
    builds = calls(monkeypatch, SeriesModel, "feature_builder")
    chain.append(sold([68]))
    assert during == [before]
    assert forecast(chain)["first_period"] > before["first_period"]
    assert len(builds) == 1


def test_another_process_prepares_for_its_next_decision_but_not_for_ever(chain, tmp_path, monkeypatch):
    with Caller(tmp_path) as other:
        forecast(other)
        chain.append(sold([68]))
        warming.warm(other.context)
        builds = calls(monkeypatch, SeriesModel, "feature_builder")
        assert forecast(other) == forecast(chain)
        assert not builds
        chain.delete("/v1/models/shop")
        warming.warm(other.context)
        assert not other.context.answered


@pytest.fixture
def meanwhile(any_api, tmp_path, database_url, monkeypatch):
    """Has another process take each of these steps in turn, whenever `any_api` has replayed its models."""
    with Caller(tmp_path, database_url=database_url) as other:

        def schedule(*steps):
            waiting, real = list(steps), datasets.replay_all

            def replay_all(context, *arguments):
                replays = real(context, *arguments)
                if context is any_api.context and waiting:
                    waiting.pop(0)(other)
                return replays

            monkeypatch.setattr(datasets, "replay_all", replay_all)

        yield schedule


def test_an_append_lets_others_write_and_counts_their_rows(any_api, meanwhile):
    any_api.learn(days(range(30)), **TIMED)
    meanwhile(*[lambda other: other.append(days([30]))] * changes.TRIES_WITHOUT_LOCK)
    result = any_api.append(days([31]))
    assert (result["revision"], result["rows"], result["models"][0]["scored"]) == (5, 1020, 120)


def test_a_version_that_is_activated_during_an_append_gets_its_rows(any_api, meanwhile):
    any_api.learn(days(range(30)), **TIMED)
    meanwhile(lambda other: other.finish(other.submit(**TIMED)))
    [model] = any_api.append(days([30]))["models"]
    assert (model["version"], ok(any_api.get("/v1/models/shop/monitor"))["scored"]) == (2, 30)


def test_a_dataset_may_be_made_or_deleted_during_a_change(any_api, meanwhile):
    meanwhile(lambda other: other.upload({"n": [1, 2]}))
    assert any_api.upload({"n": [3]})["revision"] == 2
    assert ok(any_api.get("/v1/datasets/sales/rows"))["items"] == [{"n": 3}]
    meanwhile(lambda other: other.delete("/v1/datasets/sales"))
    refused(any_api.post("/v1/datasets/sales/rows", content=b"n\n4\n"), 404, "dataset_not_found")
    assert ok(any_api.get("/v1/datasets"))["total"] == 0


def test_a_retry_that_overtakes_its_request_adds_the_rows_once(any_api, meanwhile):
    any_api.upload({"n": [1]})
    content, retry = csv({"n": [2]}), Retry("key", "rows")
    meanwhile(lambda other: datasets.append(other.context, "sales", content, datasets.Appending(), retry))
    assert datasets.append(any_api.context, "sales", content, datasets.Appending(), retry)["result"]["rows"] == 2
    assert ok(any_api.get("/v1/datasets/sales"))["rows"] == 2
