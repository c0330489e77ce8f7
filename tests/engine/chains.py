"""Simulated chains: products of differing elasticity, in stores that share each week's prices and surprises."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy import stats

COST, SALVAGE = 0.6, 0.4
"""As shares of a product's usual price."""
PRICE_RANGE = (0.65, 1.8)


@dataclass(frozen=True)
class Chain:
    """Mean demand is size · (price / usual price) ^ elasticity · (1 + lift · promo), times lognormal noise."""

    elasticity: np.ndarray
    usual_price: np.ndarray
    size: np.ndarray
    """Products × stores."""
    lift: np.ndarray
    price_spread: np.ndarray
    """Some products' prices have hardly moved."""
    shared_noise: float = 0.2
    own_noise: float = 0.15
    discount_noise: float = 0
    """More shared noise, in proportion to the discount. `optimum` and `profit` do not allow for it."""

    @classmethod
    def draw(cls, products, stores, random, spread=0.6, **noise):
        return cls(
            elasticity=np.minimum(random.normal(-2.8, spread, products), -1.3),
            usual_price=np.exp(random.normal(1.5, 0.7, products)).round(1) + 1,
            size=np.exp(random.normal(4.5, 0.7, (products, 1)) + random.normal(0, 0.3, stores)),
            lift=random.uniform(0.2, 0.6, products),
            price_spread=random.choice([0.02, 0.06, 0.15], products),
            **noise,
        )

    def history(self, weeks, random):
        products, stores = self.size.shape
        week, product, store = np.indices((weeks, products, stores)).reshape(3, -1)
        promo = random.random((weeks, products)) < 0.15
        log_ratio = self.price_spread * (random.normal(size=(weeks, products)) - promo)
        price = (self.usual_price * np.exp(log_ratio)).round(3)
        surprise = random.normal(0, self.shared_noise, (weeks, products))
        extra_noise = self.discount_noise * np.maximum(-log_ratio, 0)
        if self.discount_noise:
            surprise += random.normal(-(extra_noise**2) / 2, extra_noise)
        factor = (price / self.usual_price) ** self.elasticity * (1 + self.lift * promo) * np.exp(surprise)
        noise = np.exp(random.normal(0, self.own_noise, len(week)) - self._deviation**2 / 2)
        return pl.DataFrame(
            {
                "week": np.array([date(2022, 1, 3) + timedelta(weeks=n) for n in range(weeks)], "datetime64[D]")[week],
                "store": np.char.add("s", store.astype(str)),
                "sku": np.char.add("p", product.astype(str)),
                "promo": promo[week, product],
                "price": price[week, product],
                "units": (self.size[product, store] * factor[week, product] * noise).round(2),
            }
        )

    def terms(self, product):
        usual = self.usual_price[product]
        low, high = PRICE_RANGE
        return {
            "unit_cost": COST * usual,
            "salvage": SALVAGE * usual,
            "price_range": {"min": low * usual, "max": high * usual},
        }

    def optimum(self, product, elasticity=None):
        """The best price, stock and profit in the first store without a promotion, by a search on a fine grid."""
        usual = self.usual_price[product]
        price = usual * np.geomspace(*PRICE_RANGE, 2000)
        mean = self._mean(product, price, elasticity)
        position = stats.norm.ppf((price - COST * usual) / (price - SALVAGE * usual))
        stock = mean * np.exp(self._deviation * position - self._deviation**2 / 2)
        profit = self.profit(product, price, stock, elasticity)
        return price[profit.argmax()], stock[profit.argmax()], profit.max()

    def profit(self, product, price, stock, elasticity=None):
        usual, mean = self.usual_price[product], self._mean(product, price, elasticity)
        position = np.log(np.maximum(stock, 1e-9) / mean) / self._deviation + self._deviation / 2
        sold = mean * stats.norm.cdf(position - self._deviation) + stock * stats.norm.sf(position)
        return (price - SALVAGE * usual) * sold - (COST - SALVAGE) * usual * stock

    @property
    def _deviation(self):
        return np.hypot(self.shared_noise, self.own_noise)

    def _mean(self, product, price, elasticity):
        elasticity = self.elasticity[product] if elasticity is None else elasticity
        return self.size[product, 0] * (price / self.usual_price[product]) ** elasticity


def train_on_chain(api, history, kind):
    series = {"keys": ["store", "sku"], "frequency": "week", "horizon": 1}
    asked = {"series": series, "features": ["promo"]} if kind == "series" else {}
    return api.learn(
        history, price="price", time="week", learner={"kind": "auto"}, calibration={"kind": "auto"}, **asked
    )


def chain_prices(api, chain, history, kind):
    """The answers for every product in the first store, for the next week and without a promotion."""
    items = []
    for product in range(len(chain.elasticity)):
        key = {"store": "s0", "sku": f"p{product}"}
        item = {"key": key, "features": {"promo": False}}
        if kind == "table":
            item = {"features": key | {"promo": False, "week": str(history["week"].max() + timedelta(weeks=1))}}
        items.append(item | chain.terms(product))
    response = api.decide("price", items=items)
    assert response.status_code == 200, response.text
    return response.json()["items"]
