"""The fill rate that real spare parts get, and the stock that it takes. The design was chosen on the `--trial` half."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
from scipy import stats
from scipy.special import betainc

from app.engine.arrays import Floats
from app.engine.inventory.policies.overall_fill import FillWeight, OverallFill
from app.engine.inventory.problem import Problem
from app.engine.inventory.simulation import Policy
from app.engine.series.backtest import Backtest
from app.engine.series.rules_of_thumb import moving_average
from benchmarks import report
from benchmarks.purchasing.spare_parts import PARTS, Z, trained
from tests.engine.known_demand import goals_of, problem_of
from tests.engine.twenty_parts import OPTIMA, stock_value

TARGETS = np.array([0.8, 0.9, 0.95])
LOWER, HIGHER = (0.65, 0.5, 0.35), (0.98, 0.993, 0.997)
"""Further targets, until the fill rates obtained span those three."""
PEER_LEVELS = (0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995, 0.9995)


@dataclass(frozen=True)
class Replay:
    """From no stock, with real lead times and no lots."""

    backtest: Backtest
    problem: Problem
    price: Floats

    @staticmethod
    @cache
    def of(name: str, folder: Path, *, trial: bool) -> "Replay":
        backtest, terms = trained(PARTS[name], folder, slice(0 if trial else 1, None, 2))
        price, lead_time = terms["price"].to_numpy(), terms["lead_time"].to_numpy()
        demand, lead_times = backtest.planned_demand(0), np.eye(lead_time.max() + 1)[lead_time]
        problem = problem_of(demand, lead_time=lead_times, fill_rate=0.9, price=price, pack=demand.whole)
        return Replay(backtest, problem, price)

    def ours(self, fill_rate: float, overall: OverallFill | None = None) -> dict[str, float]:
        problem = replace(self.problem, goals=goals_of(len(self.price), fill_rate=fill_rate))
        return self.measured(self.backtest.model_policy(problem, overall))

    def measured(self, policy: Policy) -> dict[str, float]:
        run, counted = self.backtest.simulate(policy, self.problem), self.backtest.counted(self.problem)
        unserved, demand, stock = ((one * counted).sum(axis=1) for one in (run.unserved, run.demand, run.leftover))
        return {
            "units": 1 - unserved.sum() / demand.sum(),
            "value": 1 - unserved @ self.price / (demand @ self.price),
            "items": 1 - np.mean(unserved[demand > 0] / demand[demand > 0]),
            "stock": stock / np.maximum(counted.sum(axis=1), 1) @ self.price,
        }

    def at_levels(self, levels: Floats) -> dict[str, float]:
        """For a base stock of each item and replayed period."""
        return self.measured(lambda step, stock: np.maximum(levels[:, step] - stock.inventory_position, 0))

    def peers(self, window: int) -> Iterator[tuple[str, list[Floats]]]:
        """Each rule's base stocks at several settings, from the moving mean and variance."""
        replayed = slice(self.backtest.start - 1, -1)
        mean, deviation = (one[:, replayed] for one in moving_average(self.backtest.builder.demand, window))
        periods = self.problem.schedule.protection_period[:, None]
        normal = [mean * periods + z * deviation * np.sqrt(periods) for z in Z]
        yield "z·σ·√L", [np.where(self.problem.demand.whole[:, None], np.ceil(one - 1e-9), one) for one in normal]
        mean = np.maximum(mean, 1e-9)
        chance = mean / np.maximum(deviation**2, 1.001 * mean)
        shape = mean * chance / (1 - chance)
        yield "Negative binomial, quantile", [stats.nbinom.ppf(one, shape * periods, chance) for one in PEER_LEVELS]
        yield "Negative binomial, fill rate", [_for_fill_rate(one, shape, chance, periods) for one in PEER_LEVELS]


def _for_fill_rate(fill_rate: float, shape: Floats, chance: Floats, periods: Floats) -> Floats:
    """The least S with E(D(L + 1) − S)⁺ − E(D(L) − S)⁺ within the share of a period's demand that may go unmet."""
    odds = (1 - chance) / chance

    def loss(size: Floats, stock: Floats) -> Floats:
        size = np.maximum(size, 1e-12)
        beyond = np.where(stock > 0, betainc(np.maximum(stock, 1), size + 1, 1 - chance), 1)
        return size * odds * beyond - stock * betainc(stock + 1, size, 1 - chance)

    mean = shape * odds * periods
    low, high = np.full(mean.shape, -1.0), np.ceil(mean + 15 / chance + 8 * np.sqrt(mean / chance))
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        is_enough = (
            loss(shape * periods, middle) - loss(shape * (periods - 1), middle) <= (1 - fill_rate) * shape * odds
        )
        low, high = np.where(is_enough, [low, middle], [middle, high])
    return high


def _stock_at_targets(runs: list[dict[str, float]]) -> Floats:
    fill, stock = np.array(sorted((run["units"], run["stock"]) for run in runs if run["stock"] > 0)).T
    return np.exp(np.interp(-np.log(1 - TARGETS), -np.log(1 - fill), np.log(stock), np.nan, np.nan))


def fill_rates(options: Namespace) -> list[bool]:
    """Each peer gets its best window at each fill rate, in hindsight."""
    rows, met = [], []
    for name, parts in PARTS.items():
        base = Replay.of(name, options.data, trial=options.trial)
        levels = [(rule, own) for window in parts.windows[-2:] for rule, own in base.peers(window)]
        for lost in (False, True):
            stock = replace(base.problem.stock, lost=np.full(len(base.price), lost))
            replay = replace(base, problem=replace(base.problem, stock=stock))
            runs = [replay.ours(target) for target in TARGETS]
            for low, high in zip(LOWER, HIGHER, strict=True):
                runs += [replay.ours(low)] if min(run["units"] for run in runs) > TARGETS[0] else []
                runs += [replay.ours(high)] if max(run["units"] for run in runs) < TARGETS[-1] else []
            peers: dict[str, Floats] = {}
            for rule, own in levels:
                peers[rule] = np.fmin(peers.get(rule, np.nan), _stock_at_targets(list(map(replay.at_levels, own))))
            ratios = [_stock_at_targets(runs) / one for one in peers.values()]
            kind = "lost sales" if lost else "backorders"
            for place, target in enumerate(TARGETS):
                obtained = [runs[place][weight] for weight in get_args(FillWeight)]
                rows.append([name, len(base.price), kind, str(target), *obtained, *(one[place] for one in ratios)])
            misses = np.abs([run["units"] for run in runs[: len(TARGETS)]] - TARGETS)
            met.append(report.target(f"{name}, {kind}: fill rates within 0.04", misses.max() <= 0.04))
            met.append(report.target(f"{name}, {kind}: 10% less stock than every peer", np.nanmax(ratios) <= 0.9))
    header = ["Data", "Parts", "Unmet demand", "Asked", "By units", "By value", "By items", *peers]
    report.table("Fill rates obtained, and stock value over each peer's at the same fill", header, rows)
    return met


def twenty_parts(options: Namespace) -> list[bool]:
    rows = [[str(target), *stock_value(target), optimum] for target, optimum in OPTIMA.items()]
    report.table("Twenty Poisson parts", ["Target", "Stock value", "True fill rate", "Optimum"], rows)
    return [report.target("within 2% of the optimum", all(abs(row[1] / row[3] - 1) <= 0.02 for row in rows))]


def overall_fill_rates(options: Namespace) -> list[bool]:
    replay, rows, met = Replay.of("raf", options.data, trial=options.trial), [], []
    items, alike = len(replay.price), replay.ours(0.9)
    for weight in get_args(FillWeight):
        run = replay.ours(0.9, OverallFill(0.9, weight, np.ones(items, dtype=bool), np.zeros(items)))
        rows.append([weight, run["units"], run["value"], run["items"], run["stock"] / alike["stock"]])
        met.append(report.target(f"by {weight}: within 0.02", abs(run[weight] - 0.9) <= 0.02))
    header = ["fill_weight", "By units", "By value", "By items", "Stock value over that of 0.9 for each part"]
    report.table("An overall fill rate of 0.9 on raf", header, rows)
    return met
