"""Real spare parts with their real terms, against the economic order quantity with a safety stock of z·σ·√(L + R)."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtri

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.inventory.problem import Problem
from app.engine.inventory.simulation import Policy
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from app.services.data.series_history import prepare
from app.services.models.specification import Specification
from benchmarks import report
from benchmarks.series_data import default_segments
from tests.engine.known_demand import goals_of, problem_of

HOLDING_RATE = 0.2
FILL_RATES = np.array([0.9, 0.95])
Z = np.array([-0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 15])
CRITICAL_ODDS = np.geomspace(0.3, 3000, 13)
"""For the rule whose z follows each item's price: the odds of no shortage at the median price."""
MOST_DOUBLINGS = 6


@dataclass(frozen=True)
class Parts:
    sales: str
    key: str
    frequency: str
    learned: int
    """The periods before the replay."""
    windows: tuple[int, ...]
    terms: dict[str, pl.Expr]
    items: int = 700


PARTS = {
    "man": Parts(
        "man/weekly.csv.gz",
        "sku",
        "week",
        75,
        (13, 26, 52, 149),
        {
            "lead_time": pl.col("lead_time_weeks"),
            "price": pl.col("unit_cost"),
            "order_cost": pl.col("order_cost"),
            "min_order": pl.col("min_order"),
        },
    ),
    # It has no order cost, so it gets man's.
    "raf": Parts(
        "raf/monthly.csv.gz",
        "item",
        "month",
        42,
        (12, 24, 84),
        {
            "lead_time": pl.col("lead_time_months"),
            "price": pl.col("price"),
            "order_cost": pl.lit(5),
            "min_order": pl.lit(0),
        },
    ),
}


def spare_parts(options: Namespace) -> list[bool]:
    rows = [
        [name, *row] for name, parts in PARTS.items() for row in _compared(parts, options.data, trial=options.trial)
    ]
    header = ["Data", "Items", "A lost sale costs", "The rule's z", "Fill rate", "Less stock value", "Fewer orders"]
    table = [[*row[:4], str(row[4]), f"{row[5]:.1%}", f"{row[6]:.1%}"] for row in rows]
    report.table("Against EOQ with z·σ·√(L + R), at the same fill rate", header, table)
    savings = np.array([row[5:] for row in rows[: len(FILL_RATES)]])
    return [report.target("man: 15% less stock value and no more orders", (savings >= [0.15, 0]).all())]


def _compared(parts: Parts, folder: Path, *, trial: bool) -> list[list]:
    """Sales are lost, and all start with no stock. The rule gets its best window at each fill rate, in hindsight."""
    backtest, terms = trained(parts, folder, slice(800) if trial else slice(800, 800 + parts.items))
    items, price = len(terms), terms["price"].to_numpy()
    lead_time = terms["lead_time"].to_numpy()
    bought = {"order_cost": terms["order_cost"].to_numpy(), "minimum": terms["min_order"].to_numpy(), "price": price}
    lead_times = np.eye(lead_time.max() + 1)[lead_time]
    problem = problem_of(
        backtest.planned_demand(0), lead_time=lead_times, lost=True, level=0.5, rate=HOLDING_RATE, **bought
    )
    yearly_holding = HOLDING_RATE * price

    def frontier(points: Iterable[list[float]]) -> Floats:
        """The stock value and the orders that it takes to reach each fill rate."""
        fill_rate, *outcomes = np.array(sorted(points)).T
        reached, wanted = -np.log(1 - fill_rate), -np.log(1 - FILL_RATES)
        return np.array([np.interp(wanted, reached, one, np.nan, np.nan) for one in outcomes])

    def measured(policy: Policy) -> list[float]:
        return _measured(backtest, policy, problem, price)

    def rule(every_z: Floats) -> Floats:
        by_window = np.array(
            [
                frontier(measured(backtest.safety_stock_policy(problem, window, z)) for z in every_z)
                for window in parts.windows
            ]
        )
        best = np.nan_to_num(by_window[:, :1], nan=np.inf).argmin(axis=0)
        return np.take_along_axis(by_window, best[None], axis=0)[0]

    def ours(yearly_shortage: Floats) -> Floats:
        """A lost sale costs a year's holding at first. That is halved and doubled until the fill rates are spanned."""

        def at(doublings: int) -> list[float]:
            goals = goals_of(
                items, shortage=2.0**doublings * yearly_shortage, holding=yearly_holding / backtest.timeline.year
            )
            return measured(backtest.model_policy(replace(problem, goals=goals)))

        points = {0: at(0)}
        while points[min(points)][0] > FILL_RATES[0] and min(points) > -MOST_DOUBLINGS:
            points[min(points) - 1] = at(min(points) - 1)
        while points[max(points)][0] < FILL_RATES[-1] and max(points) < MOST_DOUBLINGS:
            points[max(points) + 1] = at(max(points) + 1)
        return frontier(points.values())

    odds = CRITICAL_ODDS[:, None] * np.median(price) / price
    one_z, z_by_price = rule(Z), rule(ndtri(odds / (1 + odds)))
    flat, by_price = ours(np.median(yearly_holding)), ours(yearly_holding)
    pairs = [
        ("the same for all", "the same for all", flat, one_z),
        ("the same for all", "by price", flat, z_by_price),
        ("a share of the price", "the same for all", by_price, one_z),
    ]
    return [
        [items, shortage, z, fill_rate, *(1 - found[:, column] / theirs[:, column])]
        for shortage, z, found, theirs in pairs
        for column, fill_rate in enumerate(FILL_RATES)
    ]


def _measured(backtest: Backtest, policy: Policy, problem: Problem, price: Floats) -> list[float]:
    """The fill rate in units, the mean stock value, and the lines ordered."""
    run, counted = backtest.simulate(policy, problem), backtest.counted(problem)
    unserved, demand, stock = ((one * counted).sum(axis=1) for one in (run.unserved, run.demand, run.leftover))
    mean_stock = stock / np.maximum(counted.sum(axis=1), 1)
    return [1 - unserved.sum() / demand.sum(), mean_stock @ price, np.count_nonzero(run.ordered)]


def trained(parts: Parts, folder: Path, rows: slice) -> tuple[Backtest, pl.DataFrame]:
    """On some of the items, shuffled, that had sold before the replay, have a price, and come within 18 periods."""
    sales = pl.read_csv(folder / parts.sales, try_parse_dates=True, infer_schema_length=None)
    terms = pl.read_csv((folder / parts.sales).with_name("items.csv")).select(parts.key, **parts.terms)
    start = sales[parts.frequency].unique().sort()[parts.learned]
    sold = sales.filter(pl.col(parts.frequency) < start, pl.col("demand") > 0)[parts.key]
    terms = terms.filter(pl.col(parts.key).is_in(sold.implode()), pl.col("price") > 0, pl.col("lead_time") <= 18)
    terms = terms[np.random.default_rng(0).permutation(len(terms))[rows]]
    sales = sales.join(terms.select(parts.key), on=parts.key)

    horizon = terms["lead_time"].max() + 1
    series = {"keys": [parts.key], "frequency": parts.frequency, "horizon": horizon}
    specification = Specification.model_validate(
        {"dataset": "parts", "target": "demand", "time": parts.frequency, "series": series}
    )
    history = prepare(sales, specification)
    model = train(history.panel.until(parts.learned), Encoder(()), horizon, Work()).model
    segments = default_segments(history, specification)
    backtest = Backtest(model, model.feature_builder(history.panel), parts.learned, Work(), segments)
    return backtest, history.items.select(parts.key).join(terms, on=parts.key, maintain_order="left")
