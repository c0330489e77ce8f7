"""Learned lead times, against simulated suppliers whose true ones are known."""

import numpy as np
import pytest
from scipy import stats

from app.engine.inventory import learned_lead_times
from app.engine.inventory.learned_lead_times import LEAST_TAIL, OrderLines, estimate

NEVER = 10**6


def lines(ages, lead_times, supplier=0):
    """What is known today of orders that take these lead times."""
    ages, lead_times, supplier = (one.astype(np.int64) for one in np.broadcast_arrays(ages, lead_times, supplier))
    return OrderLines(supplier, ages, np.minimum(lead_times, ages), lead_times > ages)


def slow(supplier):
    return lines(np.arange(0, 900, 3), np.random.default_rng(supplier).lognormal(4.5, 0.6, 300), supplier)


def learned(*parts):
    return estimate(OrderLines.stack(parts))


def quantile(probabilities, level):
    return int(np.searchsorted(probabilities.cumsum(), level))


def test_open_orders_correct_the_bias_towards_quick_ones():
    truth = stats.gamma(4, scale=15)
    supplier, ages = np.divmod(np.arange(30 * 150), 150)
    known = lines(ages, np.ceil(truth.rvs(len(ages), random_state=0)), supplier)
    quantiles = [quantile(one, 0.9) for one in estimate(known).by_supplier.values()]
    assert truth.cdf(quantiles).mean() == pytest.approx(0.9, abs=0.025)
    assert truth.cdf(np.quantile(known.days[~known.is_open], 0.9)) < 0.83


@pytest.mark.parametrize("orders", [1, 3, 10, 50])
@pytest.mark.parametrize("level", [0.5, 0.9])
def test_quantiles_hold_however_few_the_orders(orders, level):
    random = np.random.default_rng(orders)
    medians, spreads = random.lognormal(3.4, 0.6, 300), random.uniform(0.2, 0.6, 300)
    supplier = np.repeat(np.arange(300), orders)
    lead_times = np.ceil(random.lognormal(np.log(medians[supplier]), spreads[supplier]))
    by_supplier = estimate(lines(random.integers(500, size=len(supplier)), lead_times, supplier)).by_supplier
    quantiles = [quantile(by_supplier[number], level) for number in range(300)]
    assert stats.lognorm.cdf(quantiles, spreads, scale=medians).mean() == pytest.approx(level, abs=0.04)


def test_one_odd_order_is_drawn_towards_the_other_suppliers():
    supplier, week = np.divmod(np.arange(20 * 40), 40)
    others = lines(7 * week, np.random.default_rng(0).lognormal(3, 0.4, 800), supplier)
    assert 20 < quantile(learned(others, lines([100], 40, 20)).by_supplier[20], 0.5) < 36


@pytest.mark.parametrize("days", [0, 7, 90])
@pytest.mark.parametrize(("orders", "least"), [(6, 0.85), (20, 1)])
def test_a_fixed_lead_time_borrows_no_tail(days, orders, least):
    fixed = learned(lines(100 + 7 * np.arange(orders), days), slow(1), slow(2)).by_supplier[0]
    assert fixed[days] >= least
    assert len(fixed) <= days + 3


def test_a_quick_supplier_with_few_orders_borrows_no_tail():
    assert len(learned(lines([20, 40, 60, 80], [6, 7, 9, 7]), slow(1), slow(2)).by_supplier[0]) <= 22


def test_a_quick_supplier_keeps_its_quantile_among_quick_and_slow_ones():
    random = np.random.default_rng(0)
    quick = [lines(np.arange(20, 300, 7), random.poisson(7, 40), supplier) for supplier in range(1, 6)]
    few = lines([20, 40, 60, 80, 100, 120], [6, 7, 9, 7, 5, 8])
    assert quantile(learned(few, *quick, *map(slow, range(6, 11))).by_supplier[0], 0.95) <= 13


def test_two_modes_are_kept():
    lead_times = np.tile([5, 5, 5, 5, 40], 80)
    probabilities = estimate(lines(np.arange(400), lead_times)).by_supplier[0]
    assert probabilities[[5, 40]] == pytest.approx([0.8, 0.2], abs=0.06)


def test_lines_of_one_order_count_once():
    ages, lead_times, repeats = np.array([50, 80, 110]), np.array([10, 14, 30]), [1, 2, 200]
    once = learned(lines(ages, lead_times), slow(1))
    repeated = learned(lines(ages.repeat(repeats), lead_times.repeat(repeats)), slow(1))
    assert repeated.orders[0] == 3
    assert repeated.by_supplier[0] == pytest.approx(once.by_supplier[0])


@pytest.mark.parametrize("share", [0.03, 0.2])
def test_cancelled_orders_do_not_lengthen_the_tail(share):
    random = np.random.default_rng(0)
    ages, lead_times = np.arange(0, 900, 2), random.poisson(10, 450)
    is_cancelled = random.random(450) < share
    estimates = learned(lines(ages, np.where(is_cancelled, NEVER, lead_times)), slow(1))
    assert quantile(estimates.by_supplier[0], 0.9) == pytest.approx(stats.poisson.ppf(0.9, 10), abs=1)
    assert len(estimates.by_supplier[0]) <= 30
    assert estimates.cancelled[:450].tolist() == (is_cancelled & (ages > 180)).tolist()


@pytest.mark.parametrize("seed", range(8))
def test_cancellations_are_recognised_in_a_short_history(seed):
    random = np.random.default_rng(seed)
    lead_times = np.where(random.random(85) < 0.1, NEVER, random.poisson(10, 85))
    assert len(estimate(lines(np.arange(0, 170, 2), lead_times)).by_supplier[0]) <= 30


def test_a_supplier_who_has_stopped_delivering_gets_a_tail():
    usual = lines(np.arange(70, 280, 7), np.random.default_rng(0).poisson(10, 30))
    assert quantile(learned(usual, lines(np.arange(0, 70, 7), NEVER)).by_supplier[0], 0.9) > 30


@pytest.mark.parametrize("age", [30, 100, 2000])
def test_one_forgotten_order_leaves_a_fixed_lead_time_alone(age):
    fixed = learned(lines(7 * np.arange(30), 7), lines([age], NEVER), slow(1)).by_supplier[0]
    assert fixed[7] > 0.98
    assert len(fixed) <= 10


def test_a_new_supplier_whose_orders_are_all_open_is_slower_than_their_age():
    quick = lines(np.arange(100), np.random.default_rng(0).poisson(20, 100))
    assert quantile(learned(quick, lines([30, 35, 40, 45], NEVER, 1)).by_supplier[1], 0.2) >= 40


def test_recent_orders_weigh_more():
    ages = np.arange(0, 2200, 5)
    lead_times = np.random.default_rng(0).poisson(np.where(ages < 730, 30, 10))
    assert quantile(estimate(lines(ages, lead_times)).by_supplier[0], 0.5) > 24


def test_the_pooled_distribution_is_not_that_of_the_largest_supplier():
    others = (lines(30 + 7 * np.arange(30), 20, supplier) for supplier in (1, 2, 3))
    assert learned(lines(np.arange(1000), 3), *others).pooled[20] > 0.6


def test_blocks_of_suppliers_change_little(monkeypatch):
    whole = learned(*map(slow, range(5)))
    monkeypatch.setattr(learned_lead_times, "BLOCK", 2)
    for supplier, probabilities in learned(*map(slow, range(5))).by_supplier.items():
        assert quantile(probabilities, 0.9) == pytest.approx(quantile(whole.by_supplier[supplier], 0.9), abs=2)


@pytest.mark.parametrize("seed", range(30))
def test_any_orders_give_distributions(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 30)
    ages = random.integers(random.choice([1, 30, 3000, 700_000]), size=count)
    anything = lines(ages, random.choice([0, 1, 7, 300, 1095, NEVER], count), random.integers(6, size=count))
    estimates = learned(anything, lines([random.choice([5, 700_000])], seed % 3))
    for probabilities in (estimates.pooled, *estimates.by_supplier.values()):
        assert probabilities.sum() == pytest.approx(1)
        assert probabilities.min() >= 0
        assert probabilities[-1] >= LEAST_TAIL
