"""Lead times learned from real purchase orders, against those of the orders that followed."""

from argparse import Namespace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.services.lists.columns import find
from app.services.lists.stored import StoredList
from app.services.planning.receipts import MEANINGS, learn_lead_times
from benchmarks import report

LEVEL = 0.9
TRIAL_YEARS = range(2008, 2012)
"""The method's settings were chosen on the orders of these years."""
REPORTED_YEARS = range(2012, 2016)
LEARNED = "Learned by supplier"
LEARNED_POOLED = "One for all: learned pooled"
EMPIRICAL_POOLED = "One for all: empirical"
EMPIRICAL = "Empirical by supplier"
METHODS = (LEARNED, LEARNED_POOLED, EMPIRICAL_POOLED, EMPIRICAL)


def learned_lead_times(options: Namespace) -> list[bool]:
    path = options.data / "lead_times" / "purchase_orders.csv"
    table = pl.read_csv(path, columns=["supplier", "ordered", "received"], try_parse_dates=True)
    years = TRIAL_YEARS if options.trial else REPORTED_YEARS
    lines = _forecasts(table, years)
    per_order = 1 / lines.select(pl.len().over("supplier", "ordered")).to_series().to_numpy()

    scores = {method: _score(lines, method) for method in METHODS}
    rows = [[method, *scores[method], *_score(lines, method, per_order)] for method in METHODS]
    title = f"The {LEVEL} quantile of lead time: {len(lines):,} lines of {per_order.sum():,.0f} orders"
    header = ["Method", "Coverage of lines", "Pinball loss, days", "Coverage of orders", "Pinball loss by order"]
    report.table(f"{title}, {years[0]} to {years[-1]}", header, rows)

    by_year = lines.group_by(pl.col("ordered").dt.year(), maintain_order=True)
    rows = [
        [year, len(part), _score(part, LEARNED)[0], *(_score(part, method)[1] for method in METHODS)]
        for (year,), part in by_year
    ]
    report.table("Pinball loss by year of order", ["Year", "Lines", "Learned coverage", *METHODS], rows)

    coverage, loss = scores[LEARNED]
    one_for_all = min(scores[LEARNED_POOLED][1], scores[EMPIRICAL_POOLED][1])
    return [
        report.target(f"the learned {LEVEL} quantile holds within 0.04 on later orders", abs(coverage - LEVEL) <= 0.04),
        report.target("it has less pinball loss than one distribution for all suppliers", loss < one_for_all),
    ]


def _forecasts(table: pl.DataFrame, years: range) -> pl.DataFrame:
    """Each month's order lines, with the quantile that each method gave on the last day of the month before."""
    cutoffs = pl.date_range(date(years[0] - 1, 12, 1), date(years[-1], 12, 1), "1mo", eager=True).dt.month_end()
    valid = table.with_columns(days=(pl.col("received") - pl.col("ordered")).dt.total_days()).filter(
        pl.col("days") >= 0
    )
    empirical_quantile = pl.col("days").quantile(LEVEL, "higher")
    months = []
    for today, end in pairwise(cutoffs):
        later = valid.filter(pl.col("ordered").is_between(today, end, closed="right"))
        if later.is_empty():
            continue
        learned = learn_lead_times(find(StoredList("receipts", "receipts", table, {}), MEANINGS, {}), today)
        received = valid.filter(pl.col("received") <= today)
        learned_pooled = _quantile(learned.pooled)
        empirical_pooled = received.select(empirical_quantile).item()
        by_method = {
            LEARNED: ({name: _quantile(one) for name, one in learned.by_supplier.items()}, learned_pooled),
            LEARNED_POOLED: ({}, learned_pooled),
            EMPIRICAL_POOLED: ({}, empirical_pooled),
            EMPIRICAL: (dict(received.group_by("supplier").agg(empirical_quantile).rows()), empirical_pooled),
        }
        quantiles = [
            pl.Series(method, [own.get(supplier, pooled) for supplier in later["supplier"]], dtype=pl.Float64)
            for method, (own, pooled) in by_method.items()
        ]
        months.append(later.with_columns(quantiles))
    return pl.concat(months)


def _quantile(probabilities: Floats) -> int:
    return int(np.searchsorted(probabilities.cumsum(), LEVEL))


def _score(lines: pl.DataFrame, method: str, weights: Floats | None = None) -> tuple[float, float]:
    """Coverage and pinball loss."""
    excess = (lines["days"] - lines[method]).to_numpy()
    loss = np.maximum(LEVEL * excess, (LEVEL - 1) * excess)
    return float(np.average(excess <= 0, weights=weights)), float(np.average(loss, weights=weights))
