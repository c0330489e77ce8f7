"""`given_stock` against brute force: on the API's own forecasts, and on the true market."""

import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

from app.storage.migrate import migrate
from benchmarks import report
from tests.caller import Caller, codes, ok
from tests.engine.markets import MARKETS

Array = Any
UNIT_COST, SALVAGE = 2.0, 0.5
RANGE = {"min": 1.5, "max": 4.0}
PRICES = np.linspace(1.5, 4, 251).round(2)
LADDER = [1.5, 1.79, 1.99, 2.49, 2.99, 3.49, 3.99]
LEVELS = (np.arange(2000) + 0.5) / 2000
STOCKS = (0.1, 0.4, 0.8, 1.2, 2, 4, 1000)
"""Stock on hand, in multiples of the mean demand at a price of 3."""
SHORTAGES: tuple[dict[str, float], ...] = ({}, {"goodwill": 1.0}, {"emergency_cost": 3.0})


@dataclass(frozen=True)
class Case:
    name: str
    table: pl.DataFrame
    quantiles: Callable[[float], Array]
    """Of the true demand at a price, at `LEVELS`."""
    training: dict[str, Any]
    item: dict[str, Any] = field(default_factory=dict)
    periods: int = 1


def _cases(seed: int) -> Iterator[Case]:
    random = np.random.default_rng(seed)
    market = MARKETS["G1 normal"]
    errors = market.error(LEVELS)
    table = market.draw(3000, random)
    for kind in ("auto", "glr", "mqr", "sqr"):
        learner = {"kind": kind} if kind == "auto" else {"kind": kind, "replicates": 20}
        yield Case(f"Linear, `{kind}`", table, lambda price: market.demand(price, errors), {"learner": learner})

    prices = random.uniform(1.5, 4, 3000)
    factors = stats.gamma.ppf(LEVELS, 16) / 16
    table = pl.DataFrame({"price": prices, "units": 1000 * prices**-2.5 * random.gamma(16, 1 / 16, 3000)})
    yield Case("Iso-elastic, `auto`", table, lambda price: 1000 * price**-2.5 * factors, {})
    table = pl.DataFrame({"price": prices, "units": random.poisson(60 * prices**-2.5)})
    yield Case("Poisson, 4 units, `auto`", table, _poisson(60), {})

    weeks = [date(2020, 1, 6) + timedelta(weeks=number) for number in range(200)]
    scales = {"fast": 1000, "slow": 30, **{f"other {number}": 30 * 1.5**number for number in range(10)}}
    parts = []
    for sku, scale in scales.items():
        prices = random.uniform(1.5, 4, len(weeks)).round(2)
        units = random.poisson(scale * prices**-2.5)
        parts.append(pl.DataFrame({"week": weeks, "sku": sku, "price": prices, "units": units}))
    training = {"time": "week", "series": {"keys": ["sku"], "frequency": "week", "horizon": 2}}
    for sku, name in (("fast", "Series, 128 units in 2 weeks"), ("slow", "Series, 4 units in 2 weeks")):
        yield Case(name, pl.concat(parts), _poisson(2 * scales[sku]), training, {"key": {"sku": sku}}, periods=2)


def _poisson(scale: float) -> Callable[[float], Array]:
    def quantiles(price: float) -> Array:
        return stats.poisson.cdf(np.arange(2 * scale), scale * price**-2.5).searchsorted(LEVELS)

    return quantiles


def _ask(api: Caller, case: Case, route: str, items: list[dict[str, Any]], **request: Any) -> Any:
    body = {"items": [case.item | item for item in items], "periods": case.periods, **request}
    return ok(api.post(f"/v1/models/shop/{route}", json=body))["items"]


def _forecasts(api: Caller, case: Case, prices: list[float]) -> Array:
    """Prices × 500 equally likely demands."""
    items = [{"features": {"price": price}} for price in prices]
    levels = ((np.arange(500) + 0.5) / 500).tolist()
    return np.array([answer["quantiles"] for answer in _ask(api, case, "forecast", items, levels=levels)])


def _earnings(demands: Array, price: float, quantities: Array, terms: dict[str, Any]) -> Array:
    """The mean cash at each quantity, less the salvage value of the stock on hand. `demands` are in rising order."""
    stock = terms["on_hand"] + quantities
    met = demands.searchsorted(stock)
    sold = (np.append(0, demands.cumsum())[met] + (len(demands) - met) * stock) / len(demands)
    unmet = demands.mean() - sold
    cash = price * sold + SALVAGE * (stock - sold) - UNIT_COST * quantities - terms.get("goodwill", 0) * unmet
    if "emergency_cost" in terms:
        cash += (price - terms["emergency_cost"]) * unmet
    return cash - SALVAGE * terms["on_hand"]


def _quantities(terms: dict[str, Any], most: float) -> Array:
    every = np.arange(0, min(terms.get("max_order", most), most) + 1e-9, terms.get("pack_size", 1))
    return every[(every == 0) | (every >= terms.get("min_order", 0))]


def _percent_lost(demands: dict[float, Array], answer: Any, terms: dict[str, Any], usual: int) -> float:
    """Against the best of every price and every quantity allowed."""
    quantities = _quantities(terms, 10 * usual)
    best = max(_earnings(demands[price], price, quantities, terms).max() for price in terms.get("prices", PRICES))
    [earned] = _earnings(demands[answer["price"]], answer["price"], np.array([answer["quantity"]]), terms)
    return float(100 * max(best - earned, 0) / abs(best))


def _supplies(usual: int) -> list[dict[str, int]]:
    half = usual // 2
    return [{"max_order": 0}, {}, {"max_order": half}, {"pack_size": half}, {"min_order": 2 * usual}]


def _measure(api: Caller, case: Case) -> dict[str, list[float]]:
    usual = round(case.quantiles(3).mean())
    request = {"given_stock": True, "unit_cost": UNIT_COST, "salvage": SALVAGE}
    choices: list[dict[str, Any]] = [{"price_range": RANGE}, {"prices": LADDER}]
    settings = [choice | shortage for choice in choices for shortage in SHORTAGES]
    items = [
        setting | supply | {"on_hand": int(np.ceil(multiple * usual))}
        for setting in settings
        for supply in _supplies(usual)
        for multiple in STOCKS
    ]
    start = time.perf_counter()
    answers = _ask(api, case, "price", items, **request)
    found = {"milliseconds": [1000 * (time.perf_counter() - start) / len(items)]}

    prices = sorted({*PRICES.tolist(), *(answer["price"] for answer in answers)})
    forecast = dict(zip(prices, _forecasts(api, case, prices), strict=True))
    truth = {price: case.quantiles(price) for price in prices}
    for name, demands in (("api", forecast), ("truth", truth)):
        found[name] = [_percent_lost(demands, *pair, usual) for pair in zip(answers, items, strict=True)]
    found["warned"] = ["better_price_exists" in codes(answer) for answer in answers]

    found["rises"] = []
    stocks = np.unique(np.append(np.linspace(0, 3 * usual, 10).round(), [usual + 1, usual + 2, 1e9]))
    for setting in settings[:4]:
        for supply in _supplies(usual)[:3]:
            sweep = _ask(api, case, "price", [{"on_hand": stock} for stock in stocks], **request, **setting, **supply)
            found["rises"] += (np.diff([answer["price"] for answer in sweep]) > 0).tolist()
    return found


def given_stock(options: Namespace) -> list[bool]:
    results: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with TemporaryDirectory() as folder, Caller(folder) as api:
        migrate(api.context.database)
        for seed in options.seeds:
            for case in _cases(seed):
                defaults = {"learner": {"kind": "auto"}, "calibration": {"kind": "auto"}}
                api.learn(case.table, price="price", **defaults | case.training)
                for figure, values in _measure(api, case).items():
                    results[case.name][figure] += values

    rows, met = [], []
    for name, found in results.items():
        by_api, by_truth = np.array(found["api"]), np.array(found["truth"])
        rises = f"{sum(found['rises'])} of {len(found['rises']):,}"
        against_api = [by_api.mean(), by_api.max(), int((by_api > 0.5).sum()), sum(found["warned"])]
        against_truth = [np.median(by_truth), by_truth.mean(), by_truth.max()]
        rows.append([name, len(by_api), *against_api, *against_truth, rises, round(np.mean(found["milliseconds"]))])
        met.append(report.target(f"{name}: always within 0.5% of brute force on the API", by_api.max() <= 0.5))
        met.append(report.target(f"{name}: on average within 0.5% of the true optimum", by_truth.mean() <= 0.5))
        met.append(report.target(f"{name}: the price never rises with the stock", not any(found["rises"])))
    header = ["Model", "Answers", "API: mean", "Worst", "Over 0.5", "Warned", "Truth: median", "Mean", "Worst"]
    report.table("Given stock: percent lost against brute force", [*header, "Price rises", "ms an item"], rows)
    return met
