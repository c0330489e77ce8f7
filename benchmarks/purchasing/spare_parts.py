"""Real spare parts with their real terms, against the economic order quantity with a safety stock of z·σ·√(L + R)."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.decisions.replenishment import PolicyParameters
from app.engine.decisions.simulation import Policy
from app.engine.decisions.supply import Supply
from app.engine.features.encoding import Encoder
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from app.services.data.series_history import prepare
from app.services.models.specification import Specification
from benchmarks import report
from benchmarks.series_data import default_segments
from tests.engine.known_demand import goals_of, purchasing, units, with_stock

HOLDING_RATE = 0.2
FILL_RATES = np.array([0.8, 0.85, 0.9])
Z = np.array([-0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 7, 10])
SERVICE_LEVELS = (0.8, 0.9, 0.96, 0.985, 0.997)
SHORTAGE_RATIOS = (3, 8, 25, 80, 300)
"""A backorder's cost over the holding cost. Every item gets the same, as every item gets the same z."""


@dataclass(frozen=True)
class Parts:
    sales: str
    key: str
    frequency: str
    learned: int
    """The periods before the replay."""
    windows: tuple[int, ...]
    terms: dict[str, pl.Expr]
    items: int = 1200
    trial_items: int = 500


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
    rows = []
    for name, parts in PARTS.items():
        rows += [[name, *row] for row in _compared(parts, options.data, trial=options.trial)]
    header = ["Data", "Fill rate in", "Goal", "Fill rate", "Less stock value", "Fewer orders"]
    table = [[*row[:3], str(row[3]), f"{row[4]:.1%}", f"{row[5]:.1%}"] for row in rows]
    report.table("Against EOQ with z·σ·√(L + R), at the same fill rate", header, table)
    own = np.array([row[4:] for row in rows if row[:3] == ["man", "units", "costs"]])
    return [report.target("man: 15% less stock value and no more orders", (own >= [0.15, 0]).all())]


def _compared(parts: Parts, folder: Path, *, trial: bool) -> list[list]:
    """Both start with no stock, under backorders. The rule gets its best window at each fill rate, in hindsight."""
    backtest, terms = _trained(parts, folder, trial=trial)
    items, price = len(terms), terms["price"].to_numpy()
    lead_time = terms["lead_time"].to_numpy()
    supply = replace(with_stock([0] * items), lead_time=np.eye(lead_time.max() + 1)[lead_time])
    bought = purchasing(items, terms["order_cost"].to_numpy(), price, rate=HOLDING_RATE)
    lots = units(items, minimum=terms["min_order"].to_numpy())
    holding = HOLDING_RATE * price / backtest.timeline.year

    def parameters(**goal: object) -> PolicyParameters:
        return PolicyParameters(goals_of(items, **goal), lots, bought)

    def frontier(policy: Callable[[float], Policy], settings: object) -> Floats:
        points = np.array([_measured(backtest, policy(setting), supply, price) for setting in settings])
        print(points.round(3), flush=True)
        odds, wanted = -np.log(1 - points[:, :2]), -np.log(1 - FILL_RATES)
        return np.array([[np.interp(wanted, fill, one, np.nan, np.nan) for one in points[:, 2:].T] for fill in odds.T])

    rules = np.array(
        [frontier(lambda z, w=w: backtest.safety_stock_policy(w, z, parameters(level=0.5)), Z) for w in parts.windows]
    )
    best = np.nan_to_num(rules[:, :, :1], nan=np.inf).argmin(axis=0)
    rule = np.take_along_axis(rules, best[None], axis=0)[0]
    ours = {
        "costs": frontier(
            lambda r: backtest.model_policy(parameters(shortage=r * holding, holding=holding)), SHORTAGE_RATIOS
        ),
        "service level": frontier(lambda level: backtest.model_policy(parameters(level=level)), SERVICE_LEVELS),
    }
    return [
        [weighting, goal, fill_rate, *(1 - found[place, :, column] / rule[place, :, column])]
        for place, weighting in enumerate(("units", "value"))
        for goal, found in ours.items()
        for column, fill_rate in enumerate(FILL_RATES)
    ]


def _measured(backtest: Backtest, policy: Policy, supply: Supply, price: Floats) -> list[float]:
    """The fill rates in units and in value, the mean stock value, and the lines ordered."""
    run, counted = backtest.simulate(policy, supply), backtest.counted(supply)
    unserved, demand, stock = ((one * counted).sum(axis=1) for one in (run.unserved, run.demand, run.leftover))
    mean_stock = stock / np.maximum(counted.sum(axis=1), 1)
    fill_rates = (1 - unserved @ weight / (demand @ weight) for weight in (np.ones(len(price)), price))
    return [*fill_rates, mean_stock @ price, np.count_nonzero(run.ordered)]


def _trained(parts: Parts, folder: Path, *, trial: bool) -> tuple[Backtest, pl.DataFrame]:
    """On items that had sold before the replay, have a price, and come within a year and a half. A trial has others."""
    sales = pl.read_csv(folder / parts.sales, try_parse_dates=True, infer_schema_length=None)
    terms = pl.read_csv((folder / parts.sales).with_name("items.csv")).select(parts.key, **parts.terms)
    start = sales[parts.frequency].unique().sort()[parts.learned]
    sold = sales.filter(pl.col(parts.frequency) < start, pl.col("demand") > 0)[parts.key]
    terms = terms.filter(pl.col(parts.key).is_in(sold.implode()), pl.col("price") > 0, pl.col("lead_time") <= 18)
    terms = terms[np.random.default_rng(0).permutation(len(terms))]
    terms = terms.tail(parts.trial_items) if trial else terms.head(min(parts.items, len(terms) - parts.trial_items))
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
