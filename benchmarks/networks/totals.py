"""The 0.9 quantile of totals, pooled from the items' model, beside that of a model trained on those totals."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.distribution.loss import pinball
from app.engine.distribution.totals import Totals
from app.engine.series.backtest import Backtest
from app.services.data.series_history import SeriesHistory
from benchmarks import report
from benchmarks.series_data import M5, VN2, WALMART, Sales

LEVEL = np.array([0.9])
CHAINS = {"M5": replace(M5, windows=2), "VN2": replace(VN2, window=13, windows=2), "Walmart": WALMART}


def totals(options: Namespace) -> list[bool]:
    """Over the lead time and the review period. The standard error counts only origins whose spans do not overlap."""
    rows, met = [], []
    for name, sales in CHAINS.items():
        history = sales.read(options.data)
        backtests = sales.backtests(history)
        for keys in (*([key] for key in sales.asked["series"]["keys"]), []):
            summed = sales.summed(keys).read(options.data)
            pairs = zip(backtests, sales.summed(keys).backtests(summed), strict=True)
            actual, ours, theirs = np.hstack([_quantiles(sales, history, summed, keys, *pair) for pair in pairs])
            covered, loss = [], []
            for quantile in (ours, theirs):
                covered.append(np.mean(actual <= quantile))
                loss.append(pinball(quantile[:, None], actual, LEVEL).mean())
            error = np.sqrt(0.09 / (len(actual) / sales.span))
            by = keys[0] if keys else "all"
            rows.append([name, by, summed.panel.items, covered[0], error, covered[1], loss[0] / loss[1]])
            met.append(report.target(f"{name} by {by}: it holds", abs(covered[0] - 0.9) <= max(0.04, 2 * error)))
            met.append(report.target(f"{name} by {by}: loss within 5%", loss[0] <= 1.05 * loss[1]))
    header = ["Data", "By", "Totals", "Covered", "Standard error", "By their own model", "Loss over that model's"]
    report.table("The 0.9 quantile of totals", header, rows)
    return met


def _quantiles(
    sales: Sales, history: SeriesHistory, summed: SeriesHistory, keys: list[str], ours: Backtest, theirs: Backtest
) -> Floats:
    """Rows of what was sold and of both quantiles, for each origin and each total that had begun."""
    numbers = summed.items.select(*keys, number=pl.int_range(pl.len()))
    total = np.zeros(history.panel.items, dtype=np.int64)
    if keys:
        total = history.items.join(numbers, on=keys, how="left", maintain_order="left")["number"].to_numpy()
    found, span = [], range(sales.span)
    for period in range(sales.window - sales.span + 1):
        origin = ours.start + period
        listed = np.flatnonzero(ours.builder.listed[:, origin - 1])
        own, number = np.unique(total[listed], return_inverse=True)
        pooled = Totals(number, history.panel.groups[listed], len(own))
        alone = Totals(np.arange(len(own)), summed.panel.groups[own], len(own))
        found.append(
            [
                np.nansum(summed.panel.sales[own, origin : origin + sales.span], axis=1),
                ours.joint_demand(period).take(listed).sums(pooled, span, LEVEL)[1][:, 0],
                theirs.joint_demand(period).take(own).sums(alone, span, LEVEL)[1][:, 0],
            ]
        )
    return np.hstack(found)
