"""Series forecasts against the strongest peers on real histories, and on demand whose truth is known."""

from argparse import Namespace

import numpy as np
from joblib import Memory, Parallel, delayed

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.series.backtest import Backtest
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import command, report
from benchmarks.league.histories import HISTORIES, LEVELS, SET_ASIDE, Task
from benchmarks.league.launches import launches
from benchmarks.league.peers import PEERS
from benchmarks.league.published import published
from benchmarks.league.simulated import lost_sales, steady_demand
from benchmarks.league.training_time import training_time
from benchmarks.series import competition


def fractile(task: Task) -> Floats:
    """With the default settings, and so with adaptation."""
    model = train(task.panel.until(task.start), Encoder(()), task.span, Work()).model
    backtest = Backtest(model, model.feature_builder(task.panel), task.start, Work(), task.segment)
    by_origin = (backtest.joint_demand(origin + 1 - task.start) for origin in task.origins)
    return np.array([demand.total(range(task.span)).quantiles(LEVELS) for demand in by_origin])


def league(options: Namespace) -> list[bool]:
    histories = HISTORIES if options.trial else HISTORIES | SET_ASIDE
    tasks = {name: history.task(options.data, trial=options.trial) for name, history in histories.items()}
    cached = Memory(options.cache, verbose=0).cache
    rows, ratios, pretrained, holds = [], [], [], []
    for name, task in tasks.items():
        theirs = [task.loss(one) for one in Parallel(-1)(delayed(cached(peer))(task) for peer in PEERS.values())]
        ours = fractile(task)
        totals = task.totals(task.origins)
        known = ~np.isnan(totals)
        stock = ours[:, :, LEVELS.tolist().index(0.9)]
        under, at_most = (totals < stock)[known].mean(), (totals <= stock)[known].mean()
        ratios.append(task.loss(ours) / min(theirs))
        pretrained.append(task.loss(ours) / theirs[list(PEERS).index("Chronos-2")])
        holds.append(under - 0.03 <= 0.9 <= at_most + 0.03)
        losses = (f"{loss:.4g}" for loss in (task.loss(ours), *theirs))
        rows.append([name, task.panel.items, task.span, *losses, ratios[-1], f"{under:.3f} to {at_most:.3f}"])
    header = ["History", "Items", "Span", "Fractile", *PEERS, "Over the best peer", "Coverage at 0.9"]
    report.table("Pinball loss of total demand", header, rows)
    best, chronos = (float(np.exp(np.log(one).mean())) for one in (ratios, pretrained))
    return [
        report.target(f"against the best peer the geometric mean, {best:.3f}, is at most 0.97", best <= 0.97),
        report.target(f"against Chronos-2 it is {chronos:.3f}, at most 0.93", chronos <= 0.93),
        report.target("no history is above 1.05 of Chronos-2", max(pretrained) <= 1.05),
        report.target("the 0.9 quantile holds within 0.03 on each", all(holds)),
    ]


if __name__ == "__main__":
    command.run(__doc__, league, published, launches, competition, lost_sales, steady_demand, training_time)
