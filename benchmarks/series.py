"""Series models on real histories, each window trained only on its past."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.stats import spearmanr

from app.engine.arrays import Floats
from app.engine.inventory.problem import Problem
from app.engine.inventory.simulation import Policy, simulate
from app.engine.inventory.stock import Stock
from app.engine.series.backtest import Backtest
from app.engine.series.rules_of_thumb import moving_average, normal_demand, order_up_to
from app.services.data.series_history import SeriesHistory
from benchmarks import command, report
from benchmarks.series_data import SALES, VN2
from benchmarks.series_peers import vn2_benchmark
from tests.engine.known_demand import goals_of, problem_of
from tests.live import Server

LEVELS = np.array([0.8, 0.9, 0.95])
FILL_RATES = (0.85, 0.9, 0.95)


@cache
def trained(name: str, folder: Path) -> tuple[SeriesHistory, list[Backtest]]:
    history = SALES[name].read(folder)
    return history, SALES[name].backtests(history)


def at_costs(backtest: Backtest, problem: Problem, shortage: float, holding: float) -> Policy:
    return backtest.model_policy(replace(problem, goals=goals_of(len(problem), shortage=shortage, holding=holding)))


def with_lost_sales(backtest: Backtest, lead_time: int, review_period: int) -> Problem:
    """With no stock, and a goal that each policy replaces."""
    return problem_of(
        backtest.planned_demand(0), lead_time=lead_time, review_period=review_period, lost=True, level=0.5
    )


def competition(options: Namespace) -> list[bool]:
    """Both policies start each window with the stock that eight weeks of the benchmark would have left."""
    history, backtests = trained("VN2", options.data)
    panel, sales, rows = history.panel, np.nan_to_num(history.panel.sales), []
    for backtest in backtests:
        start, empty = backtest.start, with_lost_sales(backtest, VN2.lead_time, VN2.review_period)
        warm_up = simulate(vn2_benchmark(panel, start - 8), empty.schedule, empty.stock, sales[:, start - 8 : start])
        trajectories = (
            simulate(one, empty.schedule, warm_up.final_stock, sales[:, start : start + 8])
            for one in (vn2_benchmark(panel, start), at_costs(backtest, empty, 1, 0.2))
        )
        rows.append(
            [
                panel.clock.label(panel.first + start),
                *((one.shortage + 0.2 * one.leftover)[:, 2:].sum() for one in trajectories),
            ]
        )
    rows.append(["All", sum(row[1] for row in rows), sum(row[2] for row in rows)])
    table = [[first, round(theirs), round(ours), f"{1 - ours / theirs:.1%}"] for first, theirs, ours in rows]
    report.table("Cost under the VN2 rules", ["From", "Official benchmark", "Fractile", "Saving"], table)
    return [report.target("VN2 cost at least 14% below the benchmark's", rows[-1][2] <= 0.86 * rows[-1][1])]


def quantiles(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name, sales in SALES.items():
        history, backtests = trained(name, options.data)
        items, ours, outcomes = np.arange(history.panel.items), [], []
        steps = np.arange(0, sales.window - sales.span + 1, 1 if len(items) < 100 or sales.window < 10 else 3)
        for backtest in backtests:
            ours += [backtest.joint_demand(step).total(range(sales.span)).quantiles(LEVELS) for step in steps]
            outcomes += [
                backtest.builder.demand_after(items, np.full(len(items), backtest.start - 1 + step)) for step in steps
            ]
        demand = np.vstack(outcomes).sum(axis=1)
        known = ~np.isnan(demand)
        ours, demand = np.vstack(ours)[known], demand[known, None]
        under, at_most = (demand < ours).mean(axis=0), (demand <= ours).mean(axis=0)
        rows.append([name, sales.span, *(f"{low:.3f} to {high:.3f}" for low, high in zip(under, at_most, strict=True))])
        holds = (under - 0.02 <= LEVELS).all() and (at_most + 0.02 >= LEVELS).all()
        met.append(report.target(f"{name}: quantiles hold within 0.02", holds))
    header = ["Data", "Periods", *map(str, LEVELS)]
    report.table("Quantiles of total demand: coverage without and with ties", header, rows)
    return met


def stock(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name in ("VN2", "M5"):
        sales, (history, backtests) = SALES[name], trained(name, options.data)
        usual = history.panel.clock.timescales.window
        start = backtests[0].warmed_up(with_lost_sales(backtests[0], sales.lead_time, sales.review_period), usual, 1)

        def frontier(
            policy: Callable[[Backtest, Problem, float], Policy],
            settings: Floats,
            start: Problem = start,
            backtests: list[Backtest] = backtests,
        ) -> Floats:
            """The mean stock that it takes to reach each fill rate, over all windows on end."""
            points = []
            for setting in settings:
                trajectories, now = [], start
                for backtest in backtests:
                    trajectories.append(backtest.simulate(policy(backtest, now, setting), now))
                    now = replace(now, stock=trajectories[-1].final_stock)
                short, demand, held = (
                    np.hstack([getattr(one, part) for one in trajectories])[:, start.schedule.protection_period[0] :]
                    for part in ("shortage", "demand", "leftover")
                )
                points.append([np.log(demand.sum() / short.sum()), held.sum(axis=0).mean()])
            return np.interp(-np.log(1 - np.array(FILL_RATES)), *np.array(points).T, left=np.nan, right=np.nan)

        z, windows = np.linspace(-1.5, 5, 27), [round(usual * times) for times in (0.3, 0.6, 1, 2, 4)]
        ours = frontier(
            lambda backtest, now, odds, r=sales.review_period: at_costs(backtest, now, odds * r, 1),
            np.geomspace(0.4, 100, 9),
        )
        average, own = (
            np.nanmin(
                [frontier(lambda backtest, now, z, w=w, rule=rule: rule(backtest, now, w, z), z) for w in windows],
                axis=0,
            )
            for rule in (Backtest.safety_stock_policy, _around_our_mean)
        )
        for row in zip(FILL_RATES, ours, average, own, strict=True):
            rows.append([name, str(row[0]), *map(round, row[1:]), *(f"{1 - row[1] / other:.1%}" for other in row[2:])])
        met.append(report.target(f"{name}: at least 15% less stock at every fill rate", (ours <= 0.85 * average).all()))
    header = [
        "Data",
        "Fill rate",
        "Fractile",
        "Around a moving average",
        "Around our mean",
        "Less than the first",
        "Than the second",
    ]
    report.table("Mean stock at equal fill rate, against z·σ·√L", header, rows)
    return met


def _around_our_mean(backtest: Backtest, problem: Problem, window: int, z: float) -> Policy:
    deviation = moving_average(backtest.builder.demand, window)[1]

    def policy(period: int, stock: Stock) -> Floats:
        mean = backtest.joint_demand(period).total(range(backtest.model.horizon)).mean / backtest.model.horizon
        total, spread = normal_demand(mean, deviation[:, backtest.start + period - 1], problem.schedule)
        return order_up_to(total + z * spread, stock, problem, mean)

    return policy


def order_lines(options: Namespace) -> list[bool]:
    """Raw invoice lines, uploaded as they are to a real server, and replayed at a service level of 0.9."""
    file, rows, met = options.data / "online_retail/order_lines.csv.gz", [], []
    lines = pl.read_csv(file, schema_overrides={"InvoiceNo": pl.String, "StockCode": pl.String})
    sold = dict(lines.group_by("StockCode").agg(pl.col("Quantity").clip(0).sum()).rows())
    with TemporaryDirectory() as store, Server(store) as server:

        def finished(route: str, body: dict) -> dict:
            job = server.client.post(f"/v1/models/retail/{route}?wait=600", json=body).json()
            assert job["status"] == "succeeded", job
            return job["result"]

        server.client.put("/v1/datasets/retail", content=file.read_bytes()).raise_for_status()
        for frequency, terms in (("week", {"lead_time": 1}), ("day", {"lead_time": 3, "review_period": 4})):
            series, terms = (
                {"keys": ["StockCode"], "frequency": frequency, "horizon": 7},
                {**terms, "service_level": 0.9},
            )
            finished("train", {"dataset": "retail", "target": "Quantity", "time": "InvoiceDate", "series": series})
            orders = server.client.post("/v1/models/retail/replenishment", json=terms).json()["items"]
            level, total = np.array([[order["order_up_to"], sold[order["key"]["StockCode"]]] for order in orders]).T
            dormant = level[["dormant_item" in str(order["warnings"]) for order in orders]]
            service = [one["policies"]["fractile"]["service_level"] for one in finished("backtest", terms)["segments"]]
            rows.append(
                [frequency, len(orders), spearmanr(level, total)[0], len(dormant), round(np.median(dormant)), *service]
            )
            met.append(report.target(f"by {frequency}: every item has an answer", len(orders) == len(sold)))
            met.append(report.target(f"by {frequency}: each class is served at 0.87 or more", min(service) >= 0.87))
    header = [
        "Period",
        "Items",
        "Rank correlation of level and sales",
        "Dormant",
        "Their median level",
        "Service: A",
        "B",
        "C",
    ]
    report.table("Online retail", header, rows)
    return met


if __name__ == "__main__":
    command.run(__doc__, competition, quantiles, stock, order_lines)
