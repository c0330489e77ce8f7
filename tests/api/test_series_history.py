"""What the options of a series make of its rows: returns, successors and holidays."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from app.errors import Invalid
from app.services.data import holidays
from app.services.data.series_history import keys_of, prepare
from app.services.models.specification import Specification
from tests.caller import codes, ok, refused

MONDAY = date(2024, 1, 1)
AUTO = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
SERIES = {"keys": ["sku"], "frequency": "week", "horizon": 4}


def rows(sku, weeks, units=20, **columns):
    dates = [MONDAY + timedelta(weeks=week) for week in weeks]
    units = pl.Series(np.broadcast_to(units, len(dates)), dtype=pl.Float64, nan_to_null=True)
    return pl.DataFrame({"sku": sku, "week": dates, "units": units, **columns})


def steady(seed, skus=("X", "Y", "Z"), weeks=range(50), **columns):
    random = np.random.default_rng(seed)
    return [rows(sku, weeks, random.poisson(20, len(weeks)), **columns) for sku in skus]


def history(tables, features=None, **series):
    specification = Specification(
        dataset="sales", target="units", time="week", features=features, series=SERIES | series
    )
    table = pl.concat(tables, how="diagonal_relaxed")
    return prepare(table.sample(fraction=1, shuffle=True, seed=0), specification)


def learn(api, tables, **series):
    return api.learn(pl.concat(tables), time="week", series=SERIES | series, **AUTO)


def mean(api, sku):
    return ok(api.decide("forecast", items=[{"key": {"sku": sku}}]))["items"][0]["mean"]


def successors(*pairs):
    return [{"old": {"sku": old}, "new": {"sku": new}} for old, new in pairs]


@pytest.mark.parametrize("seed", range(2))
def test_a_bulk_order_that_is_cancelled_leaves_no_trace_in_training_or_after_an_append(api, seed):
    learn(api, [*steady(seed), rows("X", [47, 48], [1000, -1000])])
    report = ok(api.get("/v1/models/shop/versions/1"))["report"]
    assert report["adjustments"]["returns_matched"] == 1
    assert mean(api, "X") == pytest.approx(20, abs=5)
    api.append(pl.concat([*steady(seed, weeks=[50, 51]), rows("Y", [50, 51], [700, -700])]))
    assert mean(api, "Y") == pytest.approx(20, abs=6)


def test_a_negative_total_is_taken_from_the_period_that_can_absorb_it():
    assert history([rows("A", range(5), [20, 1020, 20, -980, 20])]).panel.sales.tolist() == [[20, 40, 20, 0, 20]]


def test_a_return_in_an_unfinished_period_still_cancels_its_sale():
    days = pl.date_range(MONDAY, MONDAY + timedelta(days=70), eager=True)
    daily = pl.DataFrame({"sku": "A", "week": days, "units": 3.0})
    assert history([daily, rows("A", [9, 10], [500, -500])]).panel.sales.tolist() == [[21] * 10]


def test_chains_and_merges_end_in_one_item_that_need_have_no_rows():
    tables = [rows("A", range(3), 5), rows("B", range(2, 6), 7), rows("C", range(6), 1), rows("X", range(6))]
    found = history(tables, successors=successors(("B", "b"), ("A", "B"), ("C", "N"), ("b", "N")))
    assert found.items["sku"].to_list() == ["N", "X"]
    assert found.panel.sales.tolist() == [[6, 6, 13, 8, 8, 8], [20] * 6]
    assert found.superseded == {(old,): {"sku": "N"} for old in "ABbC"}


@pytest.mark.parametrize(
    ("skus", "old", "new", "keys"),
    [
        ((1, 2), "1", "3", [2, 3]),
        ((1, 2), 1.0, "A2", ["2", "A2"]),
        ((1, 2), 1, "007", ["007", "2"]),
        (("1", "B"), 1, 3, ["3", "B"]),
        ((1.5, 2.0), 2, 3, [1.5, 3]),
        ((MONDAY, date(2024, 2, 1)), "2024-01-01", "2024-03-01", ["2024-02-01", "2024-03-01"]),
    ],
)
def test_keys_match_by_their_labels_and_keep_their_type_where_they_can(skus, old, new, keys):
    found = history([rows(sku, range(4)) for sku in skus], successors=successors((old, new)))
    assert keys_of(found.items, ["sku"])[0] == [{"sku": key} for key in keys]
    assert next(iter(found.superseded.values()))["sku"] in keys


def test_a_successor_in_one_store_leaves_the_other_alone():
    tables = [rows("A", range(4), store=store) for store in (1, 2)]
    pair = {"old": {"sku": "A", "store": 1}, "new": {"store": "1", "sku": "B"}}
    found = history(tables, keys=["store", "sku"], successors=[pair])
    assert found.items["store", "sku"].rows() == [(1, "B"), (2, "A")]
    assert found.superseded == {("1", "A"): {"store": 1, "sku": "B"}}


@pytest.mark.parametrize("missing", ["zero", "unknown"])
def test_only_the_item_that_is_on_sale_tells_of_stock_features_and_attributes(missing):
    """Both have a row in every week, as in a report of stock. The new one has no record of week 6."""
    nan = np.nan
    old_stock = [True, False, True, True, False, False, False, False, False, False]
    new_stock = [False, False, False, False, True, False, True, True, True]
    old = rows("A", range(10), [9, 4, 0, 9, 2, 0, 0, 0, nan, nan], stocked=old_stock, price=1.0, group="old", kind="k")
    new = rows("B", range(9), [0, 0, 0, 0, 8, 3, nan, 8, nan], stocked=new_stock, price=2.0, group="new")
    series = {"in_stock": "stocked", "attributes": ["group", "kind"], "missing": missing}
    found = history([old, new], ["price"], successors=successors(("A", "B")), **series)
    assert found.panel.sales[0] == pytest.approx([9, 4, 0, 9, 10, 3, nan, 8], nan_ok=True)
    assert np.flatnonzero(found.panel.sold_out[0]).tolist() == [1, 5]
    assert found.panel.known[0, :, 0].tolist() == [1] * 4 + [2] * 8
    assert found.panel.supplied[0, 8:].tolist() == [True, False, False, False]
    assert found.items["group", "kind"].rows() == [("new", "k")]


def test_plans_for_the_new_item_replace_those_for_the_old():
    old = rows("A", range(6), [5, 5, 5, 5, np.nan, np.nan], price=1.0)
    found = history([old, rows("B", [5], np.nan, price=2.0)], ["price"], successors=successors(("A", "B")))
    assert found.panel.known[0, 4:6, 0].tolist() == [1, 2]


def test_an_item_that_ended_long_ago_does_not_mark_its_fellow_as_sold_out():
    ended = rows("A", range(5), [5, 5, 0, 0, 0], stocked=[True, True, False, False, False])
    tables = [ended, rows("B", range(5), stocked=True)]
    assert not history(tables, in_stock="stocked", successors=successors(("A", "N"), ("B", "N"))).panel.sold_out.any()


def test_the_new_item_is_forecast_from_the_old_and_serves_on_when_the_old_rows_are_gone(api):
    others = steady(0)
    learn(api, [*others, rows("A1", range(50), 80)], successors=successors(("A1", "A2")))
    assert mean(api, "A2") == pytest.approx(80, rel=0.15)
    listed = ok(api.post("/v1/models/shop/forecast", json={}))["items"]
    assert [item["key"]["sku"] for item in listed] == ["A2", "X", "Y", "Z"]
    api.upload(pl.concat([*others, rows("A2", range(50), 40)]))
    assert mean(api, "A2") == pytest.approx(40, rel=0.15)
    failed = api.finish(api.post("/v1/models/shop/train"))
    assert (failed["status"], failed["error"]["code"]) == ("failed", "unknown_old_item")


@pytest.mark.parametrize(
    ("series", "code", "words"),
    [
        ({"successors": [{"old": {"item": "X"}, "new": {"sku": "Y"}}]}, "invalid_key", "'sku', not 'item'"),
        ({"successors": successors(("X", " "))}, "invalid_key", "empty"),
        ({"successors": successors(("X", "Y")), "keys": []}, "invalid_key", "Give `keys`"),
        ({"successors": successors((7, "7"))}, "invalid_successor", "its own successor"),
        ({"successors": successors(("X", "Y"), ("X", "Z"))}, "invalid_successor", "twice"),
        ({"successors": successors(("W", "X"), ("X", "Y"), ("Y", "X"))}, "invalid_successor", "lead back"),
        ({"holidays": "Germany"}, "unknown_region", "Did you mean 'DE'?"),
        ({"holidays": "US_CA"}, "unknown_region", "Did you mean 'US-CA'?"),
        ({"holidays": "DE-XX"}, "unknown_region", "'DE-BY'"),
        ({"holidays": ""}, "unknown_region", "such as 'DE'"),
        ({"holidays": ["DE"]}, "invalid_request", "Give a code"),
        ({"holidays": {"column": "countri"}}, "unknown_column", "Did you mean 'country'?"),
        ({"holidays": {"column": "number"}}, "wrong_column_type", "codes such as DE"),
    ],
)
def test_options_that_cannot_be_followed_are_refused_at_once(api, series, code, words):
    api.upload(rows("X", range(9), country="DE", number=range(9)))
    assert words in refused(api.submit(time="week", series=SERIES | series, **AUTO), 422, code)["detail"]


def test_holidays_need_dates(api):
    api.upload(rows("X", range(9), number=range(9)))
    job = api.finish(api.submit(time="number", series=SERIES | {"holidays": "DE"}, **AUTO))
    assert job["error"]["code"] == "holidays_need_dates"


def dates(days):
    return days.astype("datetime64[D]").astype(str).tolist()


@pytest.mark.parametrize("frequency", ["day", "week", "month"])
def test_holidays_cover_the_history_and_the_horizon_in_english_whatever_the_locale(frequency, monkeypatch):
    monkeypatch.setenv("LANGUAGE", "de")
    holidays._days.cache_clear()
    found = history(steady(0, weeks=range(53)), holidays="de", frequency=frequency).panel.holidays
    assert found.region.tolist() == [0, 0, 0]
    assert dates(found.days[0]["Easter Monday"]) == ["2023-04-10", "2024-04-01", "2025-04-21", "2026-04-06"]


def test_a_lunar_holiday_keeps_its_name_while_its_date_is_only_estimated():
    (days,) = history([rows("A", range(300))], holidays="AE").panel.holidays.days
    assert len(days["Eid al-Fitr"]) >= 8


def test_bridge_days_recur_under_one_name():
    (days,) = history([rows("A", range(104))], holidays="CN").panel.holidays.days
    assert ([name for name in days if "Day off" in name], len(days["Day off"]) > 12) == (["Day off"], True)


@pytest.mark.parametrize(
    ("region", "said"), [("UA", "'UA' in 2024"), ("GB", "'Easter Monday'"), ("GB-ENG", ""), ("FR", "")]
)
def test_holidays_that_a_calendar_lacks_are_named(region, said):
    warnings = history([rows("A", range(60))], holidays=region).warnings
    assert [said in one["detail"] for one in warnings if "holidays" in one["code"]] == [True] * bool(said)


def test_each_item_has_the_holidays_of_its_latest_region():
    tables = [
        rows("A", range(4), country=["US-CA", "US-CA", "DE-BY", None]),
        rows("B", range(4), country="deu"),
        rows("C", range(4)),
        rows("D", range(4), country="DE"),
    ]
    found = history(tables, holidays={"column": "country"})
    region, days = found.panel.holidays.region, found.panel.holidays.days
    assert ["Epiphany" in days[number] for number in region] == [True, False, False, False]
    assert (days[region[2]], region[1]) == ({}, region[3])
    assert [notice["code"] for notice in found.warnings] == ["no_holidays"]
    assert found.panel.take(np.array([3, 0])).holidays.region.tolist() == [region[3], region[0]]
    with pytest.raises(Invalid, match=r"'Frnace' in column 'country'.*Did you mean 'FR'"):
        history([*tables, rows("E", range(4), country="Frnace")], holidays={"column": "country"})


def test_an_unknown_region_in_appended_rows_warns_and_stops_no_order(api):
    learn(api, steady(0, country="DE"), holidays={"column": "country"})
    api.append(pl.concat([*steady(0, "XY", [50], country="DE"), rows("Z", [50], country="Mars")]))
    assert "no_holidays" in codes(ok(api.post("/v1/models/shop/forecast", json={})))
