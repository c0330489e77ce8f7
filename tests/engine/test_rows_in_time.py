"""All rows of a period share its surprise, which says nothing of later periods."""

import numpy as np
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


def test_a_local_calibration_that_is_asked_for_with_a_time_is_warned_of(api):
    asked = {"features": ["store"], "calibration": {"kind": "nearest"}}
    assert codes(api.learn(days(range(10)), time="day", **asked)) == ["local_calibration_in_time"]
    assert codes(api.learn(days(range(10)), **asked)) == []
