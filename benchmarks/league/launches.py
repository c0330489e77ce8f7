"""Real launches: the forecast of an item's first eight weeks, made before its first sale.

A model is trained at intervals of that span, on the past alone. It forecasts the items that first sell before the next.
"""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.encoding import Encoder
from app.engine.series.model import PanelState
from app.engine.series.panel import Panel
from app.engine.series.training import train
from app.engine.work import Work
from benchmarks import report
from benchmarks.league.histories import HISTORIES, LEVELS, mean_loss

CASES = {"VN2": ("week", 8, 20), "M5": ("week", 8, 20), "online retail": ("day", 28, 56)}
"""The frequency, the span and the first training. Online retail has under sixteen weeks, so its span is four."""


def _quantiles(state: PanelState) -> Floats:
    """For a new item of which nothing is known."""
    span = state.model.horizon
    forecast = state.of_a_new_item(np.ones(len(state.listed), dtype=bool), 0, np.zeros((span, 0)), np.ones(span))
    return state.model.calibration.demand(forecast, range(span)).quantiles(LEVELS)[0]


def _replayed(panel: Panel, span: int, first_training: int) -> tuple[Floats, Floats, Floats]:
    """For each launch: its demand, and the quantiles from past launches and from the median item."""
    has_sold, end = panel.sales > 0, panel.periods - span + 1
    first_sale = np.where(has_sold.any(axis=1), has_sold.argmax(axis=1), panel.periods)
    rows = []
    for start in range(first_training, end, span):
        if not len(new := np.flatnonzero((first_sale >= start) & (first_sale < min(start + span, end)))):
            continue
        past = panel.take(np.flatnonzero(first_sale < start)).until(start)
        model = train(past, Encoder(()), span, Work()).model
        state = model.panel_state(model.feature_builder(past))
        both = _quantiles(state), _quantiles(replace(state, launches=None))
        rows += [(np.nansum(panel.sales[item, first_sale[item] :][:span]), *both) for item in new]
    totals, ours, median_item = map(np.array, zip(*rows, strict=True))
    return totals, ours, median_item


def launches(options: Namespace) -> list[bool]:
    rows, met = [], []
    for name, (frequency, span, first_training) in CASES.items():
        panel, _ = replace(HISTORIES[name], frequency=frequency, span=span).read(options.data)
        totals, *sides = _replayed(panel, span, first_training)
        losses = [mean_loss(quantiles, totals) for quantiles in sides]
        ours, theirs = ((totals <= quantiles[:, LEVELS.tolist().index(0.9)]).mean() for quantiles in sides)
        rows.append([name, len(totals), *losses, ours, theirs])
        met.append(report.target(f"{name}: the 0.9 quantile holds within 0.05", abs(ours - 0.9) <= 0.05))
        met.append(report.target(f"{name}: less loss than the median item", losses[0] < losses[1]))
    header = ["History", "Launches", "Loss", "Median item's loss", "Coverage at 0.9", "Median item's coverage"]
    report.table("The first weeks of a new item", header, rows)
    return met
