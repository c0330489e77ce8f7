"""Kept forecasts beside the sales that followed, and the figures of any set of them."""

from typing import Any, Literal

import numpy as np
import polars as pl
import sqlalchemy as sa
from typing_extensions import TypedDict

from app.services.review.sales import Sales
from app.storage import forecasts

Source = Literal["served", "calibration"]

NAIVE = ("last_period", "last_year")
FORECASTS = pl.Schema(
    {"item": pl.String(), "period": pl.Int64(), "ahead": pl.Int64()}
    | dict.fromkeys(("mean", "lower", "upper", "unadjusted"), pl.Float32())
    | {"version": pl.Int32(), "source": pl.String()}
)


class NaiveFigures(TypedDict):
    """Of the `forecasts` that have such sales. `model_wape` is the model's own on just those."""

    forecasts: int
    wape: float | None
    bias: float | None
    model_wape: float | None


class AccuracyFigures(TypedDict):
    """`wape` is Σ|mean − sales| / Σ sales, and `bias` is Σ(mean − sales) / Σ sales. Both are null with no sales.

    `coverage` is the share of sales at or under the 0.9 quantile, and `interval_coverage` that from 0.1 to 0.9.
    `last_period` takes the latest sales that the forecast knew, and `last_year` those of a year before.
    """

    forecasts: int
    sales: float
    forecast: float
    absolute_error: float
    wape: float | None
    bias: float | None
    coverage: float
    interval_coverage: float
    last_period: NaiveFigures | None
    last_year: NaiveFigures | None


def scored(
    connection: sa.Connection, model: str, sales: Sales, ahead: int, periods: int, source: Source | None
) -> pl.DataFrame:
    """A row for each item and period. Each period has the latest forecast that was made at least so far `ahead`."""
    waiting, parts = set(range(sales.last - periods + 1, sales.last + 1)), [FORECASTS.to_frame()]
    for batch in forecasts.listed(connection, model, sales.basis):
        own: Source = "served" if batch.is_served else "calibration"
        if batch.is_served:
            reached = waiting.intersection(range(batch.origin + ahead, batch.origin + batch.steps + 1))
            is_wanted = pl.col("period").is_in(reached)
        else:
            reached, is_wanted = waiting, pl.col("period").is_in(waiting) & (pl.col("ahead") == ahead)
        if not reached or source not in (None, own):
            continue
        if (kept := forecasts.read(connection, model, sales.basis, batch)) is not None:
            parts.append(kept.filter(is_wanted).with_columns(version=batch.version, source=pl.lit(own)).collect())
            waiting = waiting.difference(parts[-1]["period"].unique())
    numbers = sales.names.to_frame().with_row_index("number")
    table = pl.concat(parts).join(numbers, "item").drop("item").sort("period", "number")

    item, period = table["number"].to_numpy(), table["period"].to_numpy()
    year = sales.clock.timescales.year
    table = table.with_columns(
        pl.col("mean", "unadjusted").cast(pl.Float64),
        sales=sales.at(item, period),
        sold_out=sales.sold_out[item, np.maximum(period - sales.first, 0)],
        last_period=sales.at(item, period - table["ahead"].to_numpy()),
        last_year=sales.at(item, period - year) if year else np.full(len(item), np.nan),
    )
    return table.fill_nan(None).drop_nulls("sales")


def figures_by(table: pl.DataFrame, *names: str) -> list[tuple[dict[str, Any], AccuracyFigures]]:
    """With no names, those of all rows. Empty if there are none."""
    return [
        ({name: row[name] for name in names}, figures_of(row)) for row in sums_by(table, *names).iter_rows(named=True)
    ]


def sums_by(table: pl.DataFrame, *names: str) -> pl.DataFrame:
    sold, mean = pl.col("sales"), pl.col("mean")
    # The quantiles are kept in single precision, so that is how a sale can equal one.
    is_met = sold.cast(pl.Float32) <= pl.col("upper")
    sums = {
        "forecasts": pl.len(),
        "sales": sold.sum(),
        "forecast": mean.sum(),
        "absolute_error": (mean - sold).abs().sum(),
        "coverage": is_met.mean(),
        "interval_coverage": (is_met & (sold.cast(pl.Float32) >= pl.col("lower"))).mean(),
    }
    for name in NAIVE:
        naive = pl.col(name)
        sums[f"{name} forecasts"] = naive.count()
        sums[f"{name} sales"] = (sold * naive.is_not_null()).sum()
        sums[f"{name} error"] = (naive - sold).sum()
        sums[f"{name} absolute error"] = (naive - sold).abs().sum()
        sums[f"{name} model's error"] = ((mean - sold).abs() * naive.is_not_null()).sum()
    if not names:
        return table.select(**sums).filter(pl.col("forecasts") > 0)
    return table.group_by(names).agg(**sums).sort(names, nulls_last=True)


def figures_of(sums: dict[str, Any]) -> AccuracyFigures:
    def naive(name: str) -> NaiveFigures | None:
        if not (count := sums[f"{name} forecasts"]):
            return None
        wape, bias, own = (
            share(sums[f"{name} {part}"], sums[f"{name} sales"])
            for part in ("absolute error", "error", "model's error")
        )
        return NaiveFigures(forecasts=count, wape=wape, bias=bias, model_wape=own)

    return AccuracyFigures(
        forecasts=sums["forecasts"],
        sales=round(sums["sales"], 6),
        forecast=round(sums["forecast"], 4),
        absolute_error=round(sums["absolute_error"], 4),
        wape=share(sums["absolute_error"], sums["sales"]),
        bias=share(sums["forecast"] - sums["sales"], sums["sales"]),
        coverage=round(sums["coverage"], 6),
        interval_coverage=round(sums["interval_coverage"], 6),
        last_period=naive("last_period"),
        last_year=naive("last_year"),
    )


def share(part: float, whole: float) -> float | None:
    return round(part / whole, 6) if whole else None
