"""Table models against their peers, against Cao's results, and against known truths."""

import time
from argparse import Namespace
from collections import defaultdict
from functools import cache

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.newsvendor.confidence import best_stock_interval
from benchmarks import command, ours, report
from benchmarks.data import BIKE, TABLES, Table, hold_out
from benchmarks.later_rows import later_rows
from benchmarks.peers import Peers
from benchmarks.simulations import CAO, SIMULATIONS

LOSS_TARGETS = {"bike sharing": 0.85, "orange juice": 0.72, "yaz": 0.97}
CAO_LEVELS = np.array([0.25, 0.5, 0.75])
CAO_CUTS = np.array([0.371, 0.461, 0.473])
CAO_LEARNERS = ("linear", "gradient_boosting", "lightgbm_quantile", "neural")


class Run:
    """One split of one data set, with the default model and the peers fitted on it."""

    def __init__(self, table: Table, rows: pl.DataFrame, seed: int) -> None:
        self.history, self.test = hold_out(rows, seed)
        self.outcome = self.test[table.target].to_numpy()
        start = time.perf_counter()
        self.auto = ours.fit(self.history, table.target, categorical=table.categorical).demand(self.test)
        self.seconds = time.perf_counter() - start
        self.peers = Peers(table, self.history, self.test)


@cache
def runs(name: str, options: tuple) -> list[Run]:
    folder, seeds = options
    return [Run(TABLES[name], TABLES[name].read(folder), seed) for seed in seeds]


def losses(options: Namespace) -> list[bool]:
    rows, coverages, met = [], [], []
    for name, most in LOSS_TARGETS.items():
        found, served, short_of = [], [], []
        for run in (own := runs(name, (options.data, tuple(options.seeds)))):
            auto = run.auto.quantiles(JUDGED_LEVELS)
            methods = auto, run.peers.reference(), run.peers.mapie(), run.peers.crepes()
            found.append([pinball(quantiles, run.outcome).mean() for quantiles in methods])
            served.append((run.outcome[:, None] <= auto).mean(axis=0))
            short_of.append((run.outcome[:, None] < auto).mean(axis=0))
        (auto, reference, mapie, crepes), at_most, under = (np.mean(one, axis=0) for one in (found, served, short_of))
        rows.append([name, auto, reference, mapie, crepes, auto / reference, round(np.mean([r.seconds for r in own]))])
        coverages.append([name, *(f"{low:.3f} to {high:.3f}" for low, high in zip(under, at_most, strict=True))])
        holds = (under - 0.02 <= JUDGED_LEVELS).all() and (at_most + 0.02 >= JUDGED_LEVELS).all()
        met += [
            report.target(f"{name}: loss at most {most} of the reference's", auto <= most * reference),
            report.target(f"{name}: loss below MAPIE's and crepes's", auto < min(mapie, crepes)),
            report.target(f"{name}: coverage within 0.02, allowing for ties", holds),
        ]
    report.table("Mean pinball loss", ["Data", "auto", "Reference", "MAPIE", "crepes", "Ratio", "Seconds"], rows)
    report.table("Coverage of auto, without and with ties", ["Data", *map(str, JUDGED_LEVELS)], coverages)
    return met


@ours.shared_fits()
def intervals(options: Namespace) -> list[bool]:
    found = defaultdict(list)
    for run in runs("bike sharing", (options.data, tuple(options.seeds))):
        bounds = {"naive": run.peers.naive_interval(), "MAPIE": run.peers.mapie_interval()}
        for name, kind in {"uncalibrated": "none", "conformalized": "global", "clustered": "cluster"}.items():
            demand = ours.fit(run.history, BIKE.target, "lightgbm_quantile", kind).demand(run.test)
            bounds[name] = np.column_stack(demand.interval(0.9))
        bounds["auto"] = np.column_stack(run.auto.interval(0.9))
        for name, pair in bounds.items():
            found[name].append(_interval_rows(run, pair))
    figures = {name: _interval_figures(pl.concat(tables)) for name, tables in found.items()}
    header = ["Method", "Coverage", "Mean width", "Worst hour", "Worst tenth"]
    report.table("90% prediction intervals, bike sharing", header, ([name, *row] for name, row in figures.items()))
    auto, mapie = figures["auto"], figures["MAPIE"]
    worst = [max(abs(coverage - 0.9) for coverage in one[2:]) for one in (auto, mapie)]
    return [
        report.target("intervals at least 15% narrower than MAPIE's", auto[1] <= 0.85 * mapie[1]),
        report.target("worst segment no further from 90% than MAPIE's", worst[0] <= worst[1]),
    ]


def _interval_rows(run: Run, bounds: Floats) -> pl.DataFrame:
    lower, upper = bounds.T
    tenth = (lower + upper).argsort().argsort() * 10 // len(lower)
    covered = (lower <= run.outcome) & (run.outcome <= upper)
    return pl.DataFrame({"covered": covered, "width": upper - lower, "hour": run.test["hr"], "tenth": tenth})


def _interval_figures(rows: pl.DataFrame) -> list[float]:
    segments = (rows.group_by(by).agg(pl.col("covered").mean())["covered"] for by in ("hour", "tenth"))
    return [rows["covered"].mean(), rows["width"].mean(), *(max(one, key=lambda c: abs(c - 0.9)) for one in segments)]


@ours.shared_fits()
def local(options: Namespace) -> list[bool]:
    def loss(
        splits: list[tuple[pl.DataFrame, pl.DataFrame]], target: str, learner: str, kind: str, **more: str
    ) -> Floats:
        found = []
        for history, test in splits:
            quantiles = ours.fit(history, target, learner, kind, options=more).demand(test).quantiles(CAO_LEVELS)
            found.append(pinball(quantiles, test[target].to_numpy(), CAO_LEVELS).mean(axis=0))
        return np.mean(found, axis=0)

    splits = [hold_out(BIKE.read(options.data), seed) for seed in options.seeds]
    raw = loss(splits, BIKE.target, "linear", "none")
    cuts = {
        kind: 1 - loss(splits, BIKE.target, "linear", kind) / raw for kind in ("cluster", "nearest", "ball", "rings")
    }
    cuts["ball, by the bound"] = 1 - loss(splits, BIKE.target, "linear", "ball", selection="bound") / raw
    cuts["nearest, trained locally"] = 1 - loss(splits, BIKE.target, "linear", "nearest", training="local") / raw
    rows = [[name, *(f"{cut:.1%}" for cut in one)] for name, one in {"Cao's paper": CAO_CUTS, **cuts}.items()]
    report.table("Cut in the loss of linear with none, bike sharing", ["Calibration", *map(str, CAO_LEVELS)], rows)

    rows = []
    for name, simulation in CAO.items():
        randoms = map(np.random.default_rng, options.seeds)
        splits = [(simulation.draw(1800, random)[0], simulation.draw(2000, random)[0]) for random in randoms]
        for learner in CAO_LEARNERS:
            rows.append([name, learner, *(loss(splits, "y", learner, k).mean() for k in ("none", "global", "nearest"))])
    report.table("Mean pinball loss, Cao's simulations", ["Simulation", "Learner", "none", "global", "nearest"], rows)
    return [report.target("linear with nearest beats the paper's cuts", (cuts["nearest"] > CAO_CUTS).all())]


def confidence(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name, simulation in SIMULATIONS.items():
        widths = []
        for learner, size in [("auto", 500), ("auto", 1800), ("auto", 6000), ("linear", 1800)]:
            found = []
            for random in map(np.random.default_rng, options.seeds):
                (history, _), (test, truth) = simulation.draw(size, random), simulation.draw(1000, random)
                demand = ours.fit(history, "y", learner, "auto" if learner == "auto" else "global").demand(test)
                for level in (0.25, 0.5, 0.75, 0.9):
                    lower, upper = best_stock_interval(demand, np.full(len(test), level), 0.9)
                    holds = np.mean((lower <= truth.ppf(level)) & (truth.ppf(level) <= upper))
                    found.append([holds, np.mean(upper - lower), np.diff(demand.interval(0.9), axis=0).mean()])
            holds, width, prediction = np.mean(found, axis=0)
            worst = np.reshape(found, (-1, 4, 3))[:, :, 0].mean(axis=0).min()
            rows.append([name, learner, size, holds, worst, width, width / prediction])
            widths.append(width)
            if (learner, size) == ("auto", 1800):
                met.append(report.target(f"{name}: holds 85% at each level", worst >= 0.85))
                met.append(report.target(f"{name}: under half the prediction interval", width < prediction / 2))
        met.append(report.target(f"{name}: narrows as data grows", widths[0] > widths[1] > widths[2]))
    header = ["Simulation", "Learner", "Rows", "Holds", "At the worst level", "Width", "Of the prediction interval"]
    report.table("90% confidence intervals for the best stock", header, rows)
    return met


if __name__ == "__main__":
    command.run(__doc__, later_rows, losses, intervals, local, confidence)
