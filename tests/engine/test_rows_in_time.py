"""All rows of a period share its surprise, which says nothing of later periods."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from app.engine.features.columns import Column
from tests.caller import codes, days
from tests.engine.histories import fit

PERIODS, STORES = 100, 20
DEVIATION = np.hypot(10, 5)


def service_in_a_later_period(surprises, random):
    """The true service level of an order for 0.9, in each store."""
    period, store = np.arange(PERIODS).repeat(STORES), np.tile(np.arange(STORES), PERIODS)
    demand = 100 + 3 * store + surprises[period] + random.normal(0, 5, len(period))
    columns = {"period": Column("number", period.astype(float)), "size": Column("number", store.astype(float))}
    model, _ = fit(columns, demand, "ridge", time=period.astype(float))
    later = {"period": Column("number", np.full(STORES, PERIODS + 1.0)), "size": Column("number", np.arange(20.0))}
    return norm.cdf(model.demand(later, STORES).quantile(0.9), 100 + 3 * np.arange(STORES), DEVIATION)


def test_the_luck_of_a_few_periods_does_not_decide_later_orders():
    randoms = map(np.random.default_rng, range(12))
    service = np.array([service_in_a_later_period(random.normal(0, 10, PERIODS), random) for random in randoms])
    assert np.abs(service - 0.9).mean() < 0.06


@pytest.mark.parametrize("length", [400, 550])
def test_steady_demand_is_not_taken_for_a_season_and_a_trend_that_cancel(length):
    def columns(days):
        return {"date": Column("date", 20_094.0 + days)}

    for random in map(np.random.default_rng, range(4)):
        day = np.arange(length).repeat(4)
        demand = 100 * random.lognormal(0, 0.2, length)[day] + random.normal(0, 5, len(day))
        model, _ = fit(columns(day), demand, {"kind": "ridge", "link": "log", "curved": True}, "none", 20_094.0 + day)
        assert model.demand(columns(length + np.arange(60)), 60).mean.mean() == pytest.approx(102, rel=0.15)


@pytest.mark.parametrize(
    ("step", "periods", "warned"), [("1d", 270, True), ("1w", 51, True), ("1w", 52, False), ("1mo", 12, False)]
)
def test_dates_that_cover_under_a_year_are_warned_of(api, step, periods, warned):
    dates = pl.date_range(date(2025, 3, 3), date(2027, 1, 1), step, eager=True)
    history = days(range(periods), rows=12).with_columns(day=dates.gather(np.arange(periods).repeat(12)))
    assert codes(api.learn(history, time="day")) == ["short_history"] * warned


def test_a_long_gap_does_not_make_a_history_pass_for_a_year(api):
    history = days([*range(20), *range(200, 220)], rows=12).with_columns(pl.col("day").cast(pl.Date))
    (warning,) = api.learn(history, time="day")["warnings"]
    assert "covers 220 days" in warning["detail"]


def test_a_local_calibration_that_is_asked_for_with_a_time_is_warned_of(api):
    asked = {"features": ["store"], "calibration": {"kind": "nearest"}}
    assert codes(api.learn(days(range(10)), time="day", **asked)) == ["local_calibration_in_time"]
    assert codes(api.learn(days(range(10)), **asked)) == []
