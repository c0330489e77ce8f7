from dataclasses import replace

import numpy as np
import pytest

from app.engine.pricing.assortment import Assortment
from app.engine.pricing.bootstrap import Pricing
from app.engine.pricing.elasticities import INTERVAL_SLACK
from app.engine.pricing.glr import GLR
from app.engine.pricing.pooling import Evidence, pool
from app.engine.sample import Sample
from app.engine.work import Work
from tests.caller import codes
from tests.engine.chains import Chain, chain_prices, train_on_chain

WEEKS = 40


def pooled_slopes(slopes, price_spread, random, stores=4, slack=0):
    """The stores of a product share its prices, and most of its noise. It gives each product's mean and deviation."""
    week, product, store = np.indices((WEEKS, len(slopes), stores)).reshape(3, -1)
    x = (price_spread * random.normal(size=(WEEKS, len(slopes))))[week, product]
    noise = random.normal(0, 0.3, (WEEKS, len(slopes)))[week, product] + random.normal(0, 0.1, len(x))
    item = product * stores + store
    items = np.arange(len(slopes) * stores)
    groups = np.column_stack([items % stores, items // stores, items])
    evidence = Evidence.of(x, slopes[product] * x + noise, np.full(len(x), 10.0), item, week, len(items))
    pooled = pool(evidence, groups, scale=1, slack=slack)
    return pooled.mean(groups[::stores]), np.sqrt(pooled.variance(groups[::stores]))


@pytest.mark.parametrize(("products", "chains"), [(6, 60), (120, 3)])
def test_intervals_hold_where_stores_share_surprises(products, chains):
    random, holds = np.random.default_rng(0), []
    for _ in range(chains):
        slopes = random.normal(-3, 0.7, products)
        mean, deviation = pooled_slopes(slopes, random.choice([0.02, 0.07, 0.2], products), random)
        holds.append(np.abs(mean - slopes) < 1.645 * deviation)
    assert 0.85 <= np.mean(holds) <= 0.95


def test_an_outlier_with_clear_evidence_keeps_its_slope_and_a_product_without_any_borrows():
    slopes, price_spread = np.full(60, -3.0), np.full(60, 0.2)
    slopes[:2], price_spread[1] = -1, 0
    mean, deviation = pooled_slopes(slopes, price_spread, np.random.default_rng(1))
    assert mean[0] == pytest.approx(-1, abs=0.7)
    assert mean[1] == pytest.approx(-3, abs=0.15)
    assert deviation[1] > np.median(deviation)


def test_prices_that_rise_while_a_business_grows_do_not_hide_the_elasticity():
    random = np.random.default_rng(0)
    week, product = np.indices((100, 3)).reshape(2, -1)
    price = np.exp(0.005 * week + random.normal(0, 0.08, 300))
    units = 100 * price**-2 * np.exp(0.02 * week + random.normal(0, 0.1, 300))
    model = Assortment().fit(Sample(np.column_stack([product, price]), units, (0,), week * 1.0, price=1), Work())
    assert model.elasticities.mean(model.items.item_groups) == pytest.approx([-2] * 3, abs=0.25)


def test_the_bootstrap_counts_a_period_once_however_many_rows_repeat_it():
    random = np.random.default_rng(0)
    price = random.uniform(2, 4, WEEKS)
    units = 200 - 30 * price + random.normal(0, 10, WEEKS)

    def slope_deviation(stores):
        week = np.arange(WEEKS).repeat(stores)
        sample, learner = Sample(price[week, None], units[week], time=week * 1.0, price=0), GLR(replicates=60)
        pricing = Pricing.fit("price", learner, learner.fit(sample, Work()), sample, Work())
        return pricing.replicates.estimates.mean[-1].std()

    assert slope_deviation(stores=9) == pytest.approx(slope_deviation(stores=1), rel=0.1)


def test_a_long_history_does_not_narrow_a_posterior_as_it_does_a_bootstrap(monkeypatch):
    monkeypatch.setattr("app.engine.pricing.bootstrap.MOST_ROWS", 2000)
    random = np.random.default_rng(0)
    x = np.column_stack([np.arange(200) % 4, random.uniform(2, 4, 200)])
    sample = Sample(x, random.poisson(500 / x[:, 1] ** 2) * 1.0, (0,), price=1)
    narrowings = [
        Pricing.fit("p", one, one.fit(sample, Work()), sample, Work()).narrowing for one in (Assortment(), GLR())
    ]
    assert narrowings == pytest.approx([1, 0.2**0.5])


def test_a_year_of_dates_leaves_next_januarys_demand_as_it_was(api):
    random = np.random.default_rng([0, 6, 52])
    chain = replace(Chain.draw(6, 4, random), price_spread=np.full(6, 0.12))
    history = chain.history(52, random)
    train_on_chain(api, history, "table")
    answers = chain_prices(api, chain, history, "table")
    earned = [chain.profit(n, one["price"], one["quantity"]) / chain.optimum(n)[2] for n, one in enumerate(answers)]
    assert 0.96 < np.mean(earned) <= 1

    usual = {"store": "s0", "sku": "p0", "promo": False, "week": "2023-01-02"}
    warned = [
        codes(api.order(usual | {"price": share * chain.usual_price[0]}, service_level=0.9)) for share in (1, 0.8, 7)
    ]
    assert [{"deep_discount", "price_outside_history"} & set(own) for own in warned] == [
        set(),
        {"deep_discount"},
        {"price_outside_history"},
    ]


def test_intervals_hold_for_the_products_at_the_ends_of_the_range():
    random, slopes, holds = np.random.default_rng(0), np.linspace(-4, -2, 12), []
    for _ in range(60):
        mean, deviation = pooled_slopes(slopes, np.full(12, 0.07), random, slack=INTERVAL_SLACK)
        holds.append(np.abs(mean - slopes) < 1.645 * deviation)
    assert 0.8 <= np.mean(holds, axis=0)[[0, -1]].mean() <= np.mean(holds) <= 0.95
