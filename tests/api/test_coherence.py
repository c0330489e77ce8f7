"""A series model's answers agree with each other, whatever the history."""

from datetime import date

import numpy as np
import pytest

from tests.caller import ok
from tests.demand import learn, table_of, times

LEVELS = [0.05, 0.3, 0.5, 0.9, 0.99]


def mixed_demand(random, items, periods, year):
    """Each item draws its size, trend, season, lumps, gaps, launch and end."""
    time = np.arange(periods)

    def some(share):
        return random.random((items, 1)) < share

    mean = np.exp(random.normal(1, 2, (items, 1)) + random.normal(0, 1, (items, 1)) * time / periods)
    mean *= np.where(some(0.3), np.sin(2 * np.pi * time / year + random.uniform(0, 7, (items, 1))) > 0.4, 1)
    mean *= np.where(some(0.3), 10 * (random.random((items, periods)) < 0.1), 1)
    mean *= time >= some(0.2) * random.integers(periods, size=(items, 1))
    mean *= time < periods - some(0.2) * random.integers(periods // 3, size=(items, 1))
    units = random.poisson(mean * random.gamma(4, 1 / 4, mean.shape)) + 500 * (random.random(mean.shape) < 0.003)
    return units * np.where(some(0.2), 0.37, 1)


@pytest.mark.parametrize("seed", range(3))
def test_totals_never_fall_with_span_or_level_and_every_route_gives_the_same(api, seed):
    random = np.random.default_rng(seed)
    days = 7 if seed % 3 else 1
    items, periods, horizon = (int(random.integers(*bounds)) for bounds in ((2, 40), (30, 170), (4, 9)))
    when = times(date(2026, 6, 1), periods, days)
    table = table_of(mixed_demand(random, items, periods, 364 // days), when)
    is_old = table["date"] < when[-4]
    learn(api, table.filter(is_old), "week" if days == 7 else "day", horizon)
    api.append(table.filter(~is_old))

    def answers(route, **request):
        return ok(api.post(f"/v1/models/shop/{route}", json=request))["items"]

    by_span = [answers("forecast", periods=span, levels=LEVELS) for span in range(1, horizon + 1)]
    means = np.array([[item["mean"] for item in span] for span in by_span])
    quantiles = np.array([[item["quantiles"] for item in span] for span in by_span])
    assert (np.diff(means, axis=0) >= 0).all()
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert (np.diff(quantiles, axis=2) >= 0).all()

    span = int(random.integers(1, horizon + 1))
    expected = quantiles[span - 1, :, LEVELS.index(0.9)]
    ordered = answers("order", periods=span, service_level=0.9)
    assert [item["quantity"] for item in ordered] == pytest.approx(expected)
    replenished = answers("replenishment", lead_time=span - 1, service_level=0.9, unmet_demand="backorder")
    assert [item["order_up_to"] for item in replenished] == pytest.approx(expected)
