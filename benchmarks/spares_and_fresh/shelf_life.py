"""Orders for stock that expires: against known optima, on a restaurant's real demand, and for a large list."""

from argparse import Namespace
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.inventory.problem import Problem
from app.engine.inventory.realised import distance_from_goal
from app.engine.inventory.simulation import Policy
from app.engine.inventory.stock import Stock
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from benchmarks.measuring import seconds
from benchmarks.series_data import YAZ
from tests.caller import parquet
from tests.engine.fresh_food import INSTANCES, Instance, long_run_cost, with_shelf, with_true_demand
from tests.engine.known_demand import problem_of
from tests.engine.panels import panel_of
from tests.live import Server

HORIZON = 8
ITEMS, LEARNED, REPLAYED, SETTLING = 60, 364, 91, 7
HALF_YEAR = 182
MARGINS = (1, 3)
"""Of a unit that costs 1."""
FRESH_ITEMS, DAYS = 5000, 70


def fresh_optima(options: Namespace) -> list[bool]:
    rows, backtests = [], {}
    for instance in INSTANCES:
        policy = with_true_demand(instance)
        if instance.name not in backtests:
            backtests[instance.name] = _trained_on_draws(instance, options.first)
        cost = long_run_cost(instance, policy)
        learned = cost + _cost_of_learning(instance, backtests[instance.name])
        picking = "Newest" if instance.newest_first else "Oldest"
        rows.append(
            [instance.name, instance.life, instance.lead_time, picking, instance.gap(cost), instance.gap(learned)]
        )
    header = ["Instance", "Life", "Lead time", "Picked first", "True demand", "Learned"]
    report.table("Above the optimum", header, [[*row[:4], *(f"{gap:.2%}" for gap in row[4:])] for row in rows])
    true, learned = np.max([row[4:] for row in rows], axis=0)
    return [
        report.target("true demand: within 1%", true <= 0.01),
        report.target("learned: within 2.5%", learned <= 0.025),
    ]


def _trained_on_draws(instance: Instance, seed: int) -> Backtest:
    random, days = np.random.default_rng(seed), range(LEARNED + REPLAYED)
    by_day = [instance.chances[day % len(instance.chances)] for day in days]
    sales = np.column_stack([random.choice(len(one), ITEMS, p=one / one.sum()) for one in by_day])
    panel = panel_of(sales, HORIZON, "day")
    model = train(panel.until(LEARNED), Encoder(()), HORIZON, Work()).model
    return Backtest(model, model.feature_builder(panel), LEARNED, Work(), np.zeros(ITEMS, dtype=np.int64))


def _cost_of_learning(instance: Instance, backtest: Backtest) -> float:
    """A day's, over the policy that knows the true demand, on the same sales."""
    costs = {"shortage": instance.shortage, "holding": instance.holding}
    problem = problem_of(backtest.planned_demand(0), lead_time=instance.lead_time, lost=True, **costs)
    problem, knowing = (
        with_shelf(problem, instance.life, (), instance.newest_first, instance.waste),
        with_true_demand(instance),
    )

    def true_policy(step: int, stock: Stock) -> Floats:
        parts = (stock.shelf.expiring, instance.life - 1), (stock.pipeline, instance.lead_time)
        states = np.hstack([np.pad(table, ((0, 0), (0, width)))[:, :width] for table, width in parts])
        return knowing((LEARNED + step) % len(instance.chances), states)

    learned, true = (_costs(backtest, one, problem).mean() for one in (backtest.model_policy(problem), true_policy))
    return (learned - true) / (REPLAYED - SETTLING)


def _costs(backtest: Backtest, policy: Policy, problem: Problem) -> Floats:
    run = backtest.simulate(policy, problem)
    return distance_from_goal(problem, run, backtest.counted(problem) & (np.arange(run.demand.shape[1]) >= SETTLING))


def restaurant(options: Namespace) -> list[bool]:
    """The last half year, or in a trial the one before. The rule has weekday means, and a z for each item."""
    sales = replace(YAZ, lead_time=HORIZON - 1)
    history = sales.read(options.data)
    panel = history.panel.until(history.panel.periods - HALF_YEAR * options.trial)
    start = panel.periods - HALF_YEAR
    model = train(panel.until(start), history.encoder, HORIZON, Work()).model
    backtest = Backtest(model, model.feature_builder(panel), start, Work(), sales.segment(history))
    sold, rows = np.nansum(backtest.builder.demand[:, start + SETTLING :]), []
    for margin, life, newest_first in product(MARGINS, (2, 3, 4), (False, True)):
        problem = problem_of(backtest.planned_demand(0), lead_time=1, lost=True, shortage=margin, holding=0.01)
        problem = with_shelf(problem, life, (), newest_first)
        rules = [
            backtest.expected_waste_policy(problem, window, backtest.tuned_z(problem, window)) for window in (28, 56)
        ]
        ours, *theirs = (
            margin * sold - _costs(backtest, one, problem).sum() for one in (backtest.model_policy(problem), *rules)
        )
        rows.append(
            [margin, life, "Newest" if newest_first else "Oldest", round(ours), round(max(theirs)), ours / max(theirs)]
        )
    report.table("Profit on yaz", ["Margin", "Life", "Picked first", "Fractile", "Tuned rule", "Ratio"], rows)
    return [report.target("yaz: at least the tuned rule's profit", min(row[-1] for row in rows) >= 1)]


def _fresh_lists(items: int, seed: int) -> dict[str, pl.DataFrame]:
    """Lives of 2 to 7 days, and a row for each batch. A third of the items are picked newest first, or partly so."""
    random, today = np.random.default_rng(seed), date(2026, 6, 1)
    means, life = np.exp(random.uniform(0, 4, items)), random.integers(2, 8, items)
    sales = {
        "sku": np.arange(items).repeat(DAYS),
        "day": np.tile(np.datetime64(today - timedelta(DAYS)) + np.arange(DAYS), items),
        "units": random.poisson(means.repeat(DAYS)),
    }
    plain = pl.DataFrame({"sku": np.arange(items), "unit_cost": 1.0, "lead_time_days": random.integers(1, 3, items)})
    fresh = plain.with_columns(shelf_life_days=life, picking=random.choice([0, 0, 0, 0, 0.4, 1], items))
    batches = [
        fresh.with_columns(on_hand=random.poisson(means * share), expires=np.datetime64(today) + last_day)
        for share, last_day in ((0.3, np.zeros(items, dtype=int)), (1, life - 1))
    ]
    plain = plain.with_columns(on_hand=sum(one["on_hand"] for one in batches))
    return {"sales": pl.DataFrame(sales), "plain": plain, "fresh": pl.concat(batches)}


def fresh_speed(options: Namespace) -> list[bool]:
    rows, costs = [], {"costs": {"shortage": 2, "holding": 0.01}}
    for items in (FRESH_ITEMS, 10 * FRESH_ITEMS):
        with TemporaryDirectory() as store, Server(Path(store)) as server:

            def post(route: str, body: dict, server: Server = server) -> None:
                server.client.post(f"/v1/models/all/{route}", json=body, timeout=900).raise_for_status()

            for name, table in _fresh_lists(items, options.first).items():
                server.client.put(f"/v1/datasets/{name}", content=parquet(table)).raise_for_status()
            series = {"keys": ["sku"], "frequency": "day", "horizon": HORIZON}
            post("train?wait=600", {"dataset": "sales", "target": "units", "time": "day", "series": series})
            bodies = [costs | {"dataset": name} for name in ("plain", "fresh")]
            post("replenishment", bodies[0])
            rounds = [
                [seconds(partial(post, "replenishment", body)) for body in bodies]
                for _ in range(3 if items == FRESH_ITEMS else 1)
            ]
        plain, fresh = map(median, zip(*rounds, strict=True))
        rows.append([items, plain, fresh, fresh / plain])
    report.table("Seconds for a stock list, under costs", ["Items", "Plain", "Fresh", "Ratio"], rows)
    return [
        report.target("fresh items take at most five times as long", rows[0][3] <= 5),
        report.target("ten times the items take at most twelve times as long", rows[1][2] <= 12 * rows[0][2]),
    ]
