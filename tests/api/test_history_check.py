"""Exports whose cells are read well, and whose rows would still mislead."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.caller import Caller, codes, csv, ok, refused

SUNDAY = date(2019, 6, 30)


def sales(items=6, periods=60, days=7, mean=30, end=SUNDAY, seed=0):
    """A row for each item and period. The last period ends on `end`."""
    dates = [end - timedelta(days * back + days - 1) for back in range(periods)][::-1]
    units = np.random.default_rng(seed).poisson(mean, items * periods)
    skus = np.repeat([f"réf-{item}" for item in range(items)], periods)
    return pl.DataFrame({"jour": dates * items, "article": skus, "units": units})


def lines(items=6, days=364, rate=3, end=SUNDAY, seed=0):
    """A row for each unit sold, so many rows look alike."""
    daily = sales(items, days, 1, rate, end, seed)
    return daily[np.arange(len(daily)).repeat(daily["units"])].with_columns(units=1)


def specification(frequency="week", target="units", **series):
    series = {"keys": ["article"], "frequency": frequency, "horizon": 3, **series}
    return {"dataset": "sales", "target": target, "time": "jour", "series": series, "learner": {"kind": "smoothing"}}


def check(api, table, **options):
    api.upload(table)
    return ok(api.post("/v1/models/shop/check", json=specification(**options)))


def train(api, table=None, **options):
    if table is not None:
        api.upload(table)
    return api.finish(api.post("/v1/models/shop/train", json=specification(**options)))


def mended(api, finding):
    job = api.finish(api.request(finding["mend"]["method"], finding["mend"]["path"], json=finding["mend"]["body"]))
    return job["result"]


def replenish(api, **key):
    asked = {"lead_time": 2, "service_level": 0.95, "items": [{"key": {"article": "réf-0", **key}}]}
    reply = ok(api.post("/v1/models/shop/replenishment", json=asked))
    return reply, reply["items"][0]


def assert_right_stock(api, mean, **key):
    assert replenish(api, **key)[1]["order_up_to"] == pytest.approx(stats.poisson.ppf(0.95, 3 * mean), rel=0.1)


def scattered(table, count, days_ahead, seed=0):
    """So many more rows, after the last."""
    ahead = np.random.default_rng(seed).integers(*days_ahead, count).tolist()
    dates = pl.Series([table["jour"].max() + timedelta(one) for one in ahead])
    return pl.concat([table, table.sample(count, seed=seed).with_columns(jour=dates)])


@pytest.mark.parametrize(
    ("table", "count", "days_ahead", "mean"),
    [
        (lines(), 15, (1, 40), 21),
        (lines(40, 119, 1, date(2041, 3, 3)), 60, (2, 200), 7),
        (sales(30), 9, (7, 35), 30),
        (sales(4, 154, 1, 5), 4, (3, 20), 35),
    ],
)
def test_open_lines_ahead_of_the_history_are_left_out(api, table, count, days_ahead, mean):
    [finding] = train(api, scattered(table, count, days_ahead))["result"]["warnings"]
    assert (finding["code"], finding["row_count"], finding["rows"][0]) == ("open_lines", count, len(table) + 1)
    reply, _ = replenish(api)
    monday = table["jour"].max() + timedelta(7 - table["jour"].max().weekday())
    assert (reply["first_period"], codes(reply)) == (str(monday), ["open_lines"])
    assert replenish(api)[1]["order_up_to"] == pytest.approx(stats.poisson.ppf(0.95, 3 * mean), rel=0.2)


def test_a_history_that_ends_within_a_week_keeps_that_as_period_1(api):
    found = check(api, scattered(lines(days=199, end=date(2019, 7, 3)), 12, (1, 30)))
    assert (found["first_period"], codes(found)) == ("2019-07-01", ["unfinished_period", "open_lines"])


def test_an_off_season_and_a_shrunken_range_are_no_open_lines(api):
    table = lines(10, 365 + 240, end=date(2019, 11, 30))
    in_winter = pl.col("jour").dt.month().is_in([11, 12, 1]) & (pl.int_range(pl.len()) % 20 > 0)
    assert "open_lines" not in codes(check(api, table.filter(~in_winter)))
    table = lines(20).filter((pl.col("jour") < SUNDAY - timedelta(40)) | (pl.col("article") == "réf-0"))
    assert check(api, table)["first_period"] == "2019-07-01"


@pytest.mark.parametrize(("items", "frequency", "share"), [(3, "month", 0.2), (12, "month", 0.6), (5, "week", 0.4)])
def test_a_part_booked_last_period_is_period_1(api, items, frequency, share):
    table = sales(items, 26, mean=300)
    if frequency == "month":
        table = table.with_columns(
            jour=pl.concat([pl.date_range(date(2030, 1, 1), date(2032, 2, 1), "1mo", eager=True)] * items)
        )
    last = table["jour"].max()
    table = table.with_columns(units=(pl.col("units") * pl.when(jour=last).then(share).otherwise(1)).round())
    assert codes(train(api, table, frequency=frequency)["result"]) == ["part_booked_period"]
    assert replenish(api)[0]["first_period"] == str(last)
    assert_right_stock(api, 300)
    accepted = check(api, table, frequency=frequency, accept=["part_booked_period"])
    assert (codes(accepted), accepted["first_period"] > str(last)) == ([], True)


def test_a_fall_that_lasts_or_comes_every_year_is_not_part_booked(api):
    table = sales(8, 110, mean=100)
    for weeks_back in ([0, 1], [0, 52, 104]):
        is_low = pl.col("jour").is_in([table["jour"].max() - timedelta(weeks=back) for back in weeks_back])
        assert (
            codes(check(api, table.with_columns(units=pl.col("units") // pl.when(is_low).then(4).otherwise(1)))) == []
        )


def test_zeros_for_periods_to_come_are_flagged(api):
    table = sales().with_columns(units=pl.col("units") * (pl.col("jour") < SUNDAY - timedelta(weeks=5)))
    assert codes(check(api, table)) == ["no_recent_sales"]


@pytest.mark.parametrize(
    ("name", "places", "days", "late"), [("Filiale", 9, 7, 2), ("toko", 2, 7, 4), ("site", 3, 1, 5)]
)
def test_a_late_location_is_flagged_and_its_silence_is_not_zero_sales(api, name, places, days, late):
    table = pl.concat(sales(5, 70, days, seed=one).with_columns(pl.lit(one).alias(name)) for one in range(places))
    is_missing = (pl.col(name) == 1) & (pl.col("jour") > SUNDAY - timedelta(days * late))
    options = {"keys": [name, "article"], "frequency": "week" if days == 7 else "day"}
    [finding] = train(api, table.filter(~is_missing), **options)["result"]["warnings"]
    assert (finding["code"], finding["item_count"], finding["items"][0][name]) == ("late_location", 5, 1)
    assert_right_stock(api, 30, **{name: 1})
    assert [codes(replenish(api, **{name: one})[1]) for one in (0, 1)] == [[], ["late_location"]]
    assert codes(api.append(table.filter(is_missing))["models"][0]) == []


def test_a_late_location_is_flagged_though_it_is_no_key(api):
    table = pl.concat(sales(seed=one).with_columns(warehouse=pl.lit(f"W{one}")) for one in range(4))
    is_missing = (pl.col("warehouse") == "W2") & (pl.col("jour") > SUNDAY - timedelta(14))
    assert codes(check(api, table.filter(~is_missing))) == ["late_location"]


@pytest.mark.parametrize("numbered", [True, False])
def test_an_append_that_overlaps_is_refused_and_its_mend_stores_each_row_once(api, numbered):
    table = sales().with_row_index("pièce") if numbered else sales()
    train(api, table.filter(pl.col("jour") < SUNDAY - timedelta(7)))
    overlap = csv(table.filter(pl.col("jour") > SUNDAY - timedelta(weeks=5)))
    problem = refused(api.post("/v1/datasets/sales/rows", content=overlap), 409, "dataset_unfit")
    assert problem["errors"][0]["row"] == 1
    result = ok(api.post(f"{problem['mend']['path']}&wait=9", content=overlap))["result"]
    assert (result["rows"], codes(result["models"][0])) == (len(table), [])
    assert_right_stock(api, 30)

    ok(api.post("/v1/datasets/sales/rows?accept=repeated_rows", content=overlap), 202)
    assert "repeated_rows" in codes(replenish(api)[0])
    assert "repeated_rows" in codes(train(api)["result"])


def test_one_repeated_line_is_told_by_its_order_number(api):
    table = lines().with_columns(order=pl.format("SO{}", pl.int_range(pl.len())))
    train(api, table)
    assert codes(api.append(table.tail(1).with_columns(order=pl.lit("new")))["models"][0]) == []
    assert codes(api.append(table.tail(1))["models"][0]) == ["repeated_rows"]


def test_honest_sales_that_look_alike_all_count(api):
    table = lines()
    assert codes(train(api, table)["result"]) == []
    result = api.append(lines(days=1, seed=1))
    assert (codes(result["models"][0]), result["rows"]) == ([], len(table) + result["added"])


@pytest.mark.parametrize(
    "table",
    [
        pl.concat([sales()] * 2),
        pl.concat([sales(1), sales(1).tail(8)]),
        pl.concat([sales(), sales(seed=1).filter(pl.col("jour") > SUNDAY - timedelta(21))]),
        pl.concat([lines(30), lines(30).filter(pl.col("jour").dt.month() == 5)]),
    ],
    ids=["whole", "one item", "restated", "lines"],
)
def test_rows_that_were_uploaded_twice_are_flagged_at_training(api, table):
    assert "repeated_rows" in codes(check(api, table))


@pytest.mark.parametrize(
    ("days", "frequency", "right"), [(7, "day", "week"), (1, "hour", "day"), (31, "week", "month")]
)
def test_a_frequency_finer_than_the_rows_is_refused(api, days, frequency, right):
    refusal = train(api, sales(3, 30, days), frequency=frequency)["error"]
    assert (refusal["code"], refusal["mend"]["body"]["series"]["frequency"]) == ("frequency_too_fine", right)
    assert mended(api, refusal)["version"] == 1
    assert train(api, frequency=frequency, accept=["frequency_too_fine"])["status"] == "succeeded"


def test_rare_sales_are_no_coarse_rows_and_weeks_do_not_fit_months(api):
    assert check(api, lines(1, 700, 0.1), frequency="day")["refusal"] is None
    assert "uneven_periods" in codes(check(api, sales(), frequency="month"))
    assert check(api, sales(days=28), frequency="month")["refusal"]["code"] == "uneven_periods"


@pytest.mark.parametrize("strays", [[date(1924, 5, 1)], [date(1900, 1, 1), date(1970, 1, 1)], [date(2091, 6, 30)]])
def test_a_stray_date_at_either_end_is_refused_by_its_row_or_left_out(api, strays):
    table = sales()
    new = table.head(len(strays)).with_columns(jour=pl.Series(strays))
    train(api, table)
    problem = refused(
        api.post("/v1/datasets/sales/rows", content=csv(pl.concat([table.tail(1), new]))), 409, "dataset_unfit"
    )
    assert [error["row"] for error in problem["errors"]] == [2, 3][: len(strays)]
    assert codes(api.append(new, "&accept=stray_time")["models"][0]) == ["stray_time"]
    assert_right_stock(api, 30)

    refusal = train(api)["error"]
    assert (refusal["code"], refusal["rows"][0]) == ("stray_time", len(table) + 1)
    assert codes(train(api, accept=["stray_time"])["result"]) == ["stray_time"]
    assert replenish(api)[0]["first_period"] == "2019-07-01"


@pytest.mark.parametrize("lines_per_order", [1, 30])
def test_an_order_number_as_a_key_is_refused(api, lines_per_order):
    table = lines().sort("jour").with_columns(Beleg=pl.int_range(pl.len()) // lines_per_order)
    refusal = train(api, table, keys=["Beleg", "article"])["error"]
    assert (refusal["code"], "'Beleg'" in refusal["detail"]) == ("key_is_document", True)
    mended(api, refusal)
    assert_right_stock(api, 21)


@pytest.mark.parametrize("spelling", ["RÉF-0", "réf- 0"])
def test_codes_that_differ_in_case_are_flagged_and_can_be_joined(api, spelling):
    is_late = (pl.col("article") == "réf-0") & (pl.col("jour") > SUNDAY - timedelta(70))
    table = sales().with_columns(article=pl.when(is_late).then(pl.lit(spelling)).otherwise("article"))
    [finding] = train(api, table)["result"]["warnings"]
    assert "codes_differ_in_case" in codes(replenish(api, article=spelling)[1])
    assert codes(replenish(api, article="réf-1")[1]) == []
    assert codes(mended(api, finding)) == []
    assert_right_stock(api, 30, article=spelling)
    assert replenish(api)[1]["quantity"] == 0


@pytest.mark.parametrize(("name", "old", "new"), [("Mengeneinheit", "Rolle", "Meter"), ("x", "EA", "Case of 6")])
def test_a_unit_that_varies_within_an_item_is_flagged(api, name, old, new):
    is_new = pl.col("article") == "réf-0"
    by_item = sales().with_columns(pl.when(is_new).then(pl.lit(new)).otherwise(pl.lit(old)).alias(name))
    assert codes(train(api, by_item)["result"]) == []
    later = sales(periods=1, end=SUNDAY + timedelta(7)).with_columns(pl.lit(old).alias(name))
    [finding] = api.append(later)["models"][0]["warnings"]
    assert (finding["code"], finding["items"]) == ("mixed_units", [{"article": "réf-0"}])
    assert codes(replenish(api)[1]) == ["mixed_units"]


def test_rows_can_be_counted(api):
    def receipts(table):
        return table.select("article", jour=pl.col("jour").cast(datetime) + timedelta(hours=9))

    train(api, receipts(lines()), target="", count_rows=True)
    assert_right_stock(api, 21)
    assert api.append(receipts(lines(days=7, end=SUNDAY + timedelta(7))))["models"][0]["scored"] == 6
    refused(api.post("/v1/models/shop/train", json=specification(count_rows=True)), 422, "invalid_request")


def test_items_by_periods_is_a_limit_that_can_be_set(api):
    api.upload(sales())
    with Caller(
        api.context.settings.store, database_url=api.context.settings.database_url, max_item_periods=300
    ) as small:
        refusal = train(small)["error"]
    assert (refusal["code"], "FRACTILE_MAX_ITEM_PERIODS" in refusal["detail"]) == ("history_too_large", True)


@pytest.mark.parametrize("seed", range(12))
def test_ordinary_histories_get_no_finding(api, seed):
    random = np.random.default_rng(seed)
    table = lines(
        int(random.choice([1, 4, 30])), 7 * int(random.integers(12, 60)), random.choice([0.2, 1, 4]), seed=seed
    )
    table = table.filter(pl.col("jour").dt.weekday() <= random.choice([5, 7]))
    for frequency in ("day", "week"):
        found = check(api, table, frequency=frequency)
        assert (found["refusal"], set(codes(found)) - {"unfinished_period"}) == (None, set())
