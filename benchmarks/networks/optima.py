"""The policy's cost over that of the best known one, with the true demand and with demand learned from sales."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from tests.engine.networks import HORIZON, INSTANCES, NOTHING, SEASON_BEST, Instance, season_cost
from tests.engine.panels import panel_of

COPIES, PERIODS = 300, 120
LEARNING_COPIES, LEARNED, REPLAYED = 60, 156, 80
SEASONS = 4000


def network_optima(options: Namespace) -> list[bool]:
    rows, met, seed = [], [], options.first + 100 * (not options.trial)
    for instance in INSTANCES:
        above = instance.cost(instance.with_true_demand(instance.sales(COPIES, PERIODS, seed))) / instance.best - 1
        added = _cost_of_learning(instance, instance.sales(LEARNING_COPIES, LEARNED + REPLAYED, seed))
        rows.append([instance.name, f"{above:.1%}", f"{added:.1%}"])
        met.append(report.target(f"{instance.name}: within {instance.tolerance:.0%}", above <= instance.tolerance))
        met.append(report.target(f"{instance.name}: learning adds at most 2%", added <= 0.02))
    above = season_cost(SEASONS, seed) / SEASON_BEST - 1
    rows.append(["A season with fixed stock", f"{above:.1%}", ""])
    report.table("Cost above the best known", ["Instance", "True demand", "Added by learning"], rows)
    return [*met, report.target("the season: within 5%", above <= 0.05)]


def _cost_of_learning(instance: Instance, sales: Floats) -> float:
    """On the same later sales. Only the items that sell have a history."""
    sells = np.tile([demand is not NOTHING for demand in instance.demands], LEARNING_COPIES)
    panel = panel_of(sales[sells], HORIZON)
    model = train(panel.until(LEARNED), Encoder(()), HORIZON, Work()).model
    segment, rows = np.zeros(panel.items, dtype=np.int64), sells.cumsum() - 1
    backtest = Backtest(model, model.feature_builder(panel), LEARNED, Work(), segment, only=rows)
    problem, network = instance.posed(backtest.planned_demand(0))
    backtest = replace(backtest, network=replace(network, shares=model.errors_shared(0).shares[0][:, -1:]))
    learned = backtest.simulate(backtest.model_policy(problem), problem)
    return instance.cost(learned) / instance.cost(instance.with_true_demand(sales[:, LEARNED:])) - 1
