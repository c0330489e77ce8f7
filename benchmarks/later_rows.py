"""Table models and their peers, each trained on the past and tested on the rows that follow."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from benchmarks import ours, report
from benchmarks.data import TABLES, Table
from benchmarks.peers import Peers

WINDOWS = 4
WINDOW_SHARE = 0.05
CONFIDENCE = 0.9


def windows(rows: pl.DataFrame, time: str, *, trial: bool) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """The history and the test rows of each window. A trial's windows end where the reported ones begin."""
    periods = rows[time].unique().sort()
    size = round(WINDOW_SHARE * len(periods))
    for end in len(periods) - size * (np.arange(WINDOWS)[::-1] + WINDOWS * trial):
        first, last = periods[int(end) - size], periods[int(end) - 1]
        yield rows.filter(pl.col(time) < first), rows.filter(pl.col(time).is_between(first, last))


def forecasts(table: Table, history: pl.DataFrame, test: pl.DataFrame) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each method's quantiles, and each method's intervals."""
    demand = ours.fit(history, table.target, categorical=table.categorical, time=table.time).demand(test)
    quantiles = {"Fractile": demand.quantiles(JUDGED_LEVELS)}
    intervals = {"Fractile": np.column_stack(demand.interval(CONFIDENCE))}
    history, test = (rows.with_columns(pl.col(table.time).to_physical()) for rows in (history, test))
    with_time = replace(table, features=[name for name in history.columns if name != table.target])
    orders = {"latest": history, "random": history.sample(fraction=1, shuffle=True, seed=0)}
    for calibration_rows, ordered in orders.items():
        peers = Peers(with_time, ordered, test)
        own = {"Reference": peers.reference(), "MAPIE": peers.mapie(), "crepes": peers.crepes()}
        quantiles |= {f"{name}, {calibration_rows}": one for name, one in own.items()}
        own = {"MAPIE": peers.mapie_interval(), "Split conformal": peers.naive_interval()}
        intervals |= {f"{name}, {calibration_rows}": one for name, one in own.items()}
    return quantiles, intervals


def interval_figures(bounds: Floats, outcome: Floats) -> list[float]:
    """Coverage, mean width, and Winkler's score: the width, plus each miss's distance ÷ the share of one tail."""
    lower, upper = bounds.T
    miss = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
    width = np.mean(upper - lower)
    return [np.mean(miss == 0), width, width + 2 / (1 - CONFIDENCE) * miss.mean()]


def later_rows(options: Namespace) -> list[bool]:
    """Each peer is calibrated once on the latest sixth of the history, and once on a random sixth."""
    loss_rows, interval_rows, met = [], [], []
    for name, table in TABLES.items():
        splits = list(windows(table.read_in_time(options.data), table.time, trial=options.trial))
        outcome = np.concatenate([test[table.target].to_numpy() for _, test in splits])
        quantiles, intervals = (
            {method: np.vstack([window[method] for window in found]) for method in found[0]}
            for found in zip(*(forecasts(table, *split) for split in splits), strict=True)
        )
        loss = {method: pinball(one, outcome).mean() for method, one in quantiles.items()}
        for method, one in quantiles.items():
            stock = one[:, JUDGED_LEVELS.tolist().index(0.9)]
            served = f"{np.mean(outcome < stock):.3f} to {np.mean(outcome <= stock):.3f}"
            loss_rows.append([name, method, loss[method], served])
        interval_rows += [[name, method, *interval_figures(one, outcome)] for method, one in intervals.items()]
        ratio = loss.pop("Fractile") / min(loss.values())
        met.append(report.target(f"{name}: loss below the best peer's on later rows: {ratio:.3f}", ratio < 1))
    report.table("Orders on later rows", ["Data", "Method", "Pinball loss", "Coverage at 0.9"], loss_rows)
    report.table("90% intervals on later rows", ["Data", "Method", "Coverage", "Width", "Score"], interval_rows)
    return met
