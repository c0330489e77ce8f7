"""Demand whose true distribution, or best cost, is known."""

from argparse import Namespace
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from app.engine.features.encoding import Encoder
from app.engine.series.backtest import Backtest
from app.engine.series.held_out import LaterHalf
from app.engine.series.model import JointDemand
from app.engine.series.panel import Adjustments
from app.engine.series.report import report as series_report
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from tests.engine.known_demand import problem_of
from tests.engine.panels import panel_of

WEEKS, SPAN, SERVICE_LEVEL, HISTORIES = 104, 3, 0.95, 10
BEST_COSTS = {
    4: (4.041, 4.395, 4.599, 4.729),
    9: (5.438, 6.094, 6.531, 6.836),
    19: (6.676, 7.664, 8.363, 8.887),
    39: (7.836, 9.106, 10.038, 10.794),
}
"""Zipkin's test bed, by penalty and for lead times of 1 to 4: Poisson demand of 5, and a holding cost of 1."""


def steady_demand(options: Namespace) -> list[bool]:
    rows, holds = [], []
    for mean, items in product((0.5, 5, 50), (10, 100, 1000)):
        seeds = range(options.first, options.first + HISTORIES)
        results = np.array(Parallel(-1)(delayed(_true_service)(mean, items, seed) for seed in seeds))
        without_ties, with_ties, reported = results[:, 0], results[:, 1], results[:, 2:]
        within = (without_ties - 0.02 <= SERVICE_LEVEL) & (with_ties + 0.02 >= SERVICE_LEVEL)
        holds.append(within.mean())
        ranges = (f"{one.min():.2f} to {one.max():.2f}" for one in reported.T)
        rows.append([str(mean), items, without_ties.mean(), with_ties.mean(), int(within.sum()), *ranges])
    header = [
        "Mean",
        "Items",
        "True service",
        "With ties",
        f"Within 0.02, of {HISTORIES}",
        "Reported at 0.5",
        "At 0.95",
    ]
    report.table("Steady Poisson demand at a service level of 0.95", header, rows)
    return [report.target("true service is within 0.02 in nine histories of ten, in each cell", min(holds) >= 0.9)]


def _true_service(mean: float, items: int, seed: int) -> list[float]:
    """The mean over items of the chance that demand is under the order, and at most it. Then the report's coverage."""
    panel = panel_of(np.random.default_rng(seed).poisson(mean, (items, WEEKS)), SPAN)
    training = train(panel, Encoder(()), SPAN, Work())
    forecast = training.model.forecast_from(training.builder, np.arange(items), np.full(items, WEEKS - 1))
    stock = JointDemand(training.model, forecast).total(range(SPAN)).quantile(SERVICE_LEVEL)
    held_out = series_report(training, LaterHalf.of(training), 0, Adjustments(), lambda _: [])["held_out"]
    coverage = {level["service_level"]: level["coverage"] for level in held_out["levels"]}
    return [*(stats.poisson.cdf(stock - tie, SPAN * mean).mean() for tie in (1, 0)), coverage[0.5], coverage[0.95]]


def lost_sales(options: Namespace) -> list[bool]:
    excess = np.array(Parallel(-1)(delayed(_excess_cost)(lead_time, options.first) for lead_time in range(1, 5))).T
    rows = [[penalty, *(f"{one:.1%}" for one in row)] for penalty, row in zip(BEST_COSTS, excess, strict=True)]
    report.table("Cost above the lost-sales optimum, by lead time", ["Penalty", "1", "2", "3", "4"], rows)
    return [report.target("the lost-sales optima are met within 2%", excess.max() <= 0.02)]


def _excess_cost(lead_time: int, seed: int) -> list[float]:
    """A model of three years orders for two more."""
    items, start, horizon = 400, 156, lead_time + 1
    panel = panel_of(np.random.default_rng(seed).poisson(5, (items, start + 104)), horizon)
    model = train(panel.until(start), Encoder(()), horizon, Work()).model
    backtest = Backtest(model, model.feature_builder(panel), start, Work(), np.zeros(items, dtype=np.int64))
    excess = []
    for penalty, best in BEST_COSTS.items():
        problem = problem_of(backtest.planned_demand(0), lead_time=lead_time, lost=True, shortage=penalty, holding=1)
        trajectory = backtest.simulate(backtest.model_policy(problem), problem)
        cost = (penalty * trajectory.shortage + trajectory.leftover)[:, 3 * horizon :].mean()
        excess.append(cost / best[lead_time - 1] - 1)
    return excess
