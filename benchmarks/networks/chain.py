"""M5's ten stores behind one warehouse, replayed day by day with lost sales. A `--trial` ends half a year earlier."""

from argparse import Namespace
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.network import Network
from app.engine.inventory.policies.policy import replenish
from app.engine.inventory.problem import Problem
from app.engine.inventory.simulation import Policy
from app.engine.inventory.stock import Stock
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from benchmarks.series_data import M5
from tests.engine.known_demand import goals_of, problem_of
from tests.engine.networks import network_of

TO_STORE, TO_WAREHOUSE, REVIEW = 2, 14, 7
HORIZON, REPLAYED, SETTLING, HALF_YEAR = 28, 140, 28, 182
PROMISES = (0.8, 0.9, 0.95, 0.98)
LOWER = (0.3, 0.55)
"""Further levels, so that the fill rates obtained span those that are compared."""
FILL_RATES = np.array([0.93, 0.95, 0.97])
WINDOWS = (28, 56)
Z = (-0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3)
WAREHOUSE_Z = (-1, -0.5, 0, 0.5, 1)


@dataclass(frozen=True)
class Chain:
    """Its items are the stores', and then one at the warehouse for each product."""

    backtest: Backtest
    network: Network
    of_totals: Backtest
    """With a model of each product's total sales."""

    @cached_property
    def problem(self) -> Problem:
        lead_time = np.eye(TO_WAREHOUSE + 1)[np.where(self.network.is_source, TO_WAREHOUSE, TO_STORE)]
        demand = self.backtest.planned_demand(0)
        empty = problem_of(demand, lead_time=lead_time, review_period=REVIEW, lost=True, level=0.9, pack=1)
        return self.backtest.warmed_up(empty, WINDOWS[0])

    def promising(self, level: float) -> Problem:
        return replace(self.problem, goals=goals_of(len(self.problem), level=level))

    def measured(self, policy: Policy) -> tuple[float, float, float]:
        """The stores' fill rate, all stock on hand, and the share of the stores' cycles with no shortage."""
        run, days = self.backtest.simulate(policy, self.problem), slice(SETTLING + TO_STORE, TO_STORE - REVIEW)
        stores: Flags = ~self.network.is_source
        unserved, is_known = run.unserved[stores, days], self.backtest.counted(self.problem)[stores, days]
        short, counted = (one.reshape(len(one), -1, REVIEW).any(axis=2) for one in (unserved > 0, is_known))
        fill_rate = 1 - unserved.sum() / run.demand[stores, days].sum()
        return fill_rate, run.leftover[:, days].sum(axis=0).mean(), 1 - short[counted].mean()

    def rule(self, window: int, z: float, warehouse_z: float) -> Policy:
        return self.backtest.safety_stock_policy(self.problem, window, np.where(self.network.is_source, warehouse_z, z))

    def site_by_site(self, level: float) -> Policy:
        """The warehouse is bought for on its own stock, for its stores' total sales."""
        problem, is_source = self.promising(level), self.network.is_source

        def policy(step: int, stock: Stock) -> Floats:
            now = replace(problem, demand=self.backtest.planned_demand(step), stock=stock)
            warehouse = replace(now.take(np.flatnonzero(is_source)), demand=self.of_totals.planned_demand(step))
            shipped = replenish(now.take(np.flatnonzero(~is_source))).today
            available = np.maximum(stock.supplied(1)[:, 1], 0)
            shipped = self.network.pro_rata(np.append(shipped, np.zeros(len(warehouse))), available, now.demand.whole)
            # The warehouse's order allows for what it ships today.
            left = replace(warehouse.stock, on_hand=warehouse.stock.on_hand - self.network.drawn(shipped)[is_source])
            return np.append(shipped[~is_source], replenish(replace(warehouse, stock=left)).today)

        return policy


def _chain(options: Namespace) -> Chain:
    sales = replace(M5, lead_time=HORIZON - M5.review_period)
    backtests = []
    for own in (sales, sales.summed(["item_id"])):
        history = own.read(options.data)
        panel = history.panel.until(history.panel.periods - HALF_YEAR * options.trial)
        start = panel.periods - REPLAYED
        model = train(panel.until(start), history.encoder, HORIZON, Work()).model
        backtests.append((Backtest(model, model.feature_builder(panel), start, Work(), own.segment(history)), history))
    (stores, history), (of_totals, summed) = backtests
    products = summed.items["item_id"].to_list()
    product = np.array([products.index(one) for one in history.items["item_id"]])
    rows = np.append(np.arange(len(product)), np.unique(product, return_index=True)[1])
    network = network_of(len(rows), list(enumerate(len(product) + product)))
    groups = history.panel.groups
    network = replace(network, groups=groups[rows], shares=stores.model.errors_shared(groups.shape[1]).shares[0])
    return Chain(replace(stores, only=rows, network=network), network, of_totals)


def _stock_at_fill_rates(runs: list[tuple[float, float, float]]) -> Floats:
    fill, stock, _ = np.array(sorted(runs)).T
    return np.exp(np.interp(-np.log(1 - FILL_RATES), -np.log(1 - fill), np.log(stock), np.nan, np.nan))


def chain_replay(options: Namespace) -> list[bool]:
    """The rule gets its best window in hindsight. The tuned one also gets the warehouse's best z."""
    chain = _chain(options)
    ours = [chain.measured(chain.backtest.model_policy(chain.promising(level))) for level in (*PROMISES, *LOWER)]
    alone = [chain.measured(chain.site_by_site(level)) for level in (*PROMISES, *LOWER)]
    rows = [[str(level), *run, *other] for level, run, other in zip(PROMISES, ours, alone, strict=False)]
    figures = ["Fill rate", "Stock", "Service level"]
    report.table("As a network, and site by site", ["Promised", *figures, *figures], rows)

    def best(settings: list[list[tuple[float, float]]]) -> Floats:
        curves = [[chain.measured(chain.rule(window, *z)) for z in own] for own in settings for window in WINDOWS]
        return np.fmin.reduce([_stock_at_fill_rates(curve) for curve in curves])

    peers = {
        "z·σ·√L at each site": best([[(z, z) for z in Z]]),
        "The same, with a z tuned for the warehouse": best([[(z, own) for z in Z] for own in WAREHOUSE_Z]),
        "Fractile site by site": _stock_at_fill_rates(alone),
    }
    ratios = {name: _stock_at_fill_rates(ours) / stock for name, stock in peers.items()}
    header = ["Over that of", *map(str, FILL_RATES)]
    report.table("Stock at equal fill rate", header, [[name, *own] for name, own in ratios.items()])
    misses = [abs(run[2] - level) for level, run in zip(PROMISES, ours, strict=False)]
    return [
        report.target("15% less stock than z·σ·√L", np.nanmax(ratios["z·σ·√L at each site"]) <= 0.85),
        report.target("the stores' promise within 0.03", max(misses) <= 0.03),
    ]
