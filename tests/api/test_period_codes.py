"""Periods as ERP systems write them. Each history is steady, so the right forecast is known."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.caller import codes, csv, ok
from tests.jobs.test_schedules import fired

ITEMS = ["Schraube", "Mutter", "Dübel", "Haken"]


def history(periods, mean=200, **columns):
    """`columns` have a value for each period, and `mean` may too."""
    units = np.random.default_rng(0).poisson(np.broadcast_to(mean, (len(ITEMS), periods)))
    columns = {name: list(values) * len(ITEMS) for name, values in columns.items()}
    return pl.DataFrame({**columns, "Artikel": np.repeat(ITEMS, periods), "units": units.ravel()})


def submit(api, time, frequency, **series):
    series = {"keys": ["Artikel"], "frequency": frequency, "horizon": 3, **series}
    return api.finish(api.submit(time=time, series=series, learner={"kind": "smoothing"}, calibration={"kind": "auto"}))


def forecast(api):
    reply = ok(api.post("/v1/models/shop/forecast", json={"periods": 3}))
    assert codes(reply) == []
    return reply["first_period"], [period["mean"] for period in reply["items"][0]["by_period"]]


def learn(api, table, time, frequency, **series):
    api.upload(table)
    job = submit(api, time, frequency, **series)
    assert job["status"] == "succeeded", job
    return forecast(api)


def iso_weeks(last, count):
    return [(last - timedelta(weeks=back)).isocalendar()[:2] for back in range(count)][::-1]


@pytest.mark.parametrize(
    ("name", "form", "last", "count"),
    [
        ("Periode", "{0}{1:02}", date(2021, 1, 11), 70),
        ("période", "{0}-{1:02}", date(2025, 4, 7), 15),
        ("KW", "{0}-{1:02}", date(2025, 3, 17), 12),
        ("period", "{0}/{1}", date(2027, 1, 4), 40),
        ("Woche", "{1:02}.{0}", date(2020, 12, 28), 60),
        ("t", "{1}.{0}", date(2020, 11, 2), 30),
        ("t", "FY{0} W{1}", date(2031, 1, 6), 30),
    ],
)
def test_week_codes_run_on_across_the_end_of_a_year(api, name, form, last, count):
    table = history(count + 1, **{name: [form.format(*week) for week in iso_weeks(last + timedelta(7), count + 1)]})
    is_new = pl.col(name) == table[name][-1]
    first_period, means = learn(api, table.filter(~is_new), name, "week")
    assert (first_period, means) == (str(last + timedelta(7)), pytest.approx([200] * 3, rel=0.08))
    assert api.append(table.filter(is_new))["models"][0]["first_period"] == str(last + timedelta(14))


@pytest.mark.parametrize("form", ["{0}{1:02}", "{0}-{1:02}", "{1:03}.{0}", "{0}{1:03}", "{0}-P{1}", "{0}{1:02}01"])
def test_month_codes(api, form):
    months = [form.format(2023 + month // 12, month % 12 + 1) for month in range(5, 26)]
    assert learn(api, history(21, mes=months), "mes", "month") == ("2025-03-01", pytest.approx([200] * 3, rel=0.08))


@pytest.mark.parametrize(("year", "count"), [("Jahr", 30), ("tahun", 90), ("fiscal_year", 15)])
def test_a_week_number_goes_with_the_year_beside_it(api, year, count):
    years, weeks = zip(*iso_weeks(date(2026, 4, 6), count), strict=True)
    table = history(count, **{year: years, "nr": weeks}).with_columns(model_year=2019 + pl.col("Artikel").rank("dense"))
    assert learn(api, table, "nr", "week") == ("2026-04-13", pytest.approx([200] * 3, rel=0.08))


def test_a_model_year_is_no_year_and_two_years_need_a_choice(api):
    table = history(30, nr=range(1, 31)).with_columns(model_year=2019 + pl.col("Artikel").rank("dense"))
    assert learn(api, table, "nr", "week")[0] == 31
    api.upload(history(30, nr=range(1, 31)).with_columns(year=2026, fiscal_year=2027))
    assert submit(api, "nr", "week")["error"]["code"] == "ambiguous_year"
    assert submit(api, "nr", "week", year="year")["status"] == "succeeded"
    assert forecast(api)[0] == "2026-07-27"


def test_a_model_of_codes_is_retrained_on_a_schedule(api):
    years, weeks = zip(*iso_weeks(date(2026, 4, 6), 40), strict=True)
    table = history(40, year=years, nr=weeks)
    learn(api, table.filter((pl.col("year") < 2026) | (pl.col("nr") < 8)), "nr", "week")
    api.append(table.filter(pl.col("year") == 2026, pl.col("nr") >= 8))
    assert fired(api)["test"]["rows"] == 4 * len(ITEMS)


@pytest.mark.parametrize(("year", "weeks"), [(2026, 52), (2023, 53)])
def test_a_week_53_that_the_calendars_disagree_on_is_neither_empty_nor_double(api, year, weeks):
    numbers = [100 * year + week for week in range(20, weeks + 1)] + [100 * (year + 1) + 1]
    assert learn(api, history(len(numbers), week=numbers), "week", "week")[1] == pytest.approx([200] * 3, rel=0.06)


@pytest.mark.parametrize(("per_year", "frequency"), [(12, "week"), (52, "month"), (13, "month")])
def test_codes_of_another_frequency_are_refused(api, per_year, frequency):
    numbers = [100 * year + number for year in (2024, 2025) for number in range(1, per_year + 1)]
    api.upload(history(len(numbers), t=numbers))
    assert submit(api, "t", frequency)["error"]["code"] == "wrong_frequency"


@pytest.mark.parametrize(
    ("pattern", "start", "dated_by", "count", "month"),
    [
        ((4, 4, 5), date(2023, 1, 29), "start", 26, "2025-04-01"),
        ((4, 5, 4), date(2024, 12, 29), "end", 14, "2026-03-01"),
        ((5, 4, 4), date(2024, 1, 1), "code", 19, "2025-08-01"),
    ],
)
def test_a_fiscal_month_of_five_weeks_sells_more(api, pattern, start, dated_by, count, month):
    weeks = np.resize(pattern, count + 3)
    starts = [start + timedelta(weeks=int(before)) for before in np.cumsum([0, *weeks])]
    times = {
        "start": starts[:count],
        "end": [day - timedelta(1) for day in starts[1 : count + 1]],
        "code": [f"FY{24 + number // 12} P{number % 12 + 1}" for number in range(count)],
    }
    table = history(count, 300 * weeks[:count], period=times[dated_by])
    assert learn(api, table, "period", "month") == (month, pytest.approx(300 * weeks[count:], rel=0.05))


def test_weeks_may_start_on_sunday(api):
    days = [date(2026, 1, 4) + timedelta(day) for day in range(7 * 20)]
    table = history(len(days), [100 if day.weekday() == 6 else 20 for day in days], day=days)
    found = learn(api, table, "day", "week", week_start="sunday")
    assert found == ("2026-05-24", pytest.approx([220] * 3, rel=0.06))
    assert learn(api, history(20, t=range(202601, 202621)), "t", "week", week_start="sunday")[0] == "2026-05-17"


def test_text_that_is_no_period_is_refused_by_its_row(api):
    api.upload(history(30, week=[f"2026/{week}" for week in range(1, 31)]))
    ok(api.post("/v1/datasets/sales/rows", content=csv(history(1, week=["2026/61"]))), 202)
    assert submit(api, "week", "week")["error"]["rows"] == [121, 122, 123, 124]
    api.upload(history(30, week=["soon"] * 30))
    assert submit(api, "week", "week")["error"]["code"] == "wrong_column_type"
