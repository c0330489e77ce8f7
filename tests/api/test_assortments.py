from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.caller import codes, ok
from tests.engine.chains import Chain, chain_prices, train_on_chain


def six_products():
    """Five have sold at many prices, and the last one's has hardly moved."""
    random = np.random.default_rng(0)
    chain = replace(
        Chain.draw(6, 2, random, shared_noise=0.1),
        elasticity=np.array([-4.0, -3.4, -2.8, -2.2, 1.5, -3.0]),
        price_spread=np.array([0.2] * 5 + [0.005]),
    )
    return chain, chain.history(60, random)


@pytest.mark.parametrize("kind", ["table", "series"])
def test_a_product_keeps_a_clear_elasticity_and_says_when_it_borrows(api, kind):
    chain, history = six_products()
    train_on_chain(api, history, kind)
    *clear, rising, vague = chain_prices(api, chain, history, kind)
    assert [one["elasticity"] for one in clear] == pytest.approx(chain.elasticity[:4], abs=0.3)
    for product, one in enumerate(clear):
        assert chain.profit(product, one["price"], one["quantity"]) > 0.97 * chain.optimum(product)[2]
        assert "elasticity_borrowed" not in codes(one)
    assert "demand_rises_with_price" in codes(rising)
    assert "elasticity_borrowed" in codes(vague)
    bounds = vague["confidence_intervals"]["price"]
    assert bounds["lower"] < chain.optimum(5)[0] < bounds["upper"]
    assert bounds["upper"] > 1.5 * bounds["lower"]


def test_a_series_holds_its_level_at_a_deep_discount_that_scatters_more(api):
    random = np.random.default_rng(0)
    chain = replace(Chain.draw(80, 1, random, shared_noise=0.1, discount_noise=2.5), price_spread=np.full(80, 0.15))
    train_on_chain(api, chain.history(80, random), "series")
    for discount in (0.25, 0):
        items = [
            {"key": {"store": "s0", "sku": f"p{product}"}, "features": {"promo": False, "price": price}}
            for product, price in enumerate(chain.usual_price * np.exp(-discount))
        ]
        stock = [one["quantiles"][0] for one in ok(api.decide("forecast", items=items, levels=[0.9]))["items"]]
        deviation = np.sqrt(0.1**2 + 0.15**2 + (2.5 * discount) ** 2)
        mean = chain.size[:, 0] * np.exp(-discount * chain.elasticity)
        served = stats.norm.cdf(np.log(stock / mean) / deviation + deviation / 2)
        assert served.mean() == pytest.approx(0.9, abs=0.05)


def test_a_freak_sale_is_no_promotion_and_a_mistyped_price_is_named(api):
    chain, history = six_products()
    of_product = pl.col("sku") == "p0"
    dearest = of_product & (pl.col("price") == pl.col("price").filter(of_product).slice(60, 40).max())
    history = history.with_columns(
        units=pl.when(dearest & (pl.col("store") == "s1")).then(1e6).otherwise("units"),
        price=pl.when(pl.int_range(pl.len()) == 11).then(100 * pl.col("price")).otherwise("price"),
    )
    [warning] = train_on_chain(api, history, "series")["warnings"]
    assert warning["code"] == "stray_price"
    assert "s1, p5 usually costs" in warning["detail"]
    for product, one in enumerate(chain_prices(api, chain, history, "series")[:4]):
        assert chain.profit(product, one["price"], one["quantity"]) > 0.95 * chain.optimum(product)[2]
