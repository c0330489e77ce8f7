"""From the ledger to the history that a model learns from: daily sales, returns and stockouts in finished weeks."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.odoo.catalogue import Catalogue
from app.odoo.company import Company, Key
from app.odoo.positions import Position
from app.odoo.report import Warnings

LONGEST_STOCKOUT_DAYS = 91
"""An item that is away for longer was dropped or is out of season, and its zero sales stand."""
NO_STOCK = 1e-6


@dataclass(frozen=True)
class History:
    rows: pl.DataFrame
    sold: set[Key]
    sold_out: dict[Key, int]
    """For each item that is sold out now, the days that its sales are taken to be censored."""


def monday_of(day: date) -> date:
    return day - timedelta(day.weekday())


def sales_history(
    ledger: pl.DataFrame,
    company: Company,
    catalogue: Catalogue,
    positions: Mapping[Key, Position],
    since: date,
    warnings: Warnings,
) -> History:
    """The week under way is left out, as it would look like a fall in demand."""
    ledger = ledger.filter(pl.col("product").is_in(list(catalogue.products)))
    _warn_of_other_demand(ledger, company, catalogue, warnings)
    last_day = monday_of(company.today) - timedelta(1)
    parts, sold, sold_out = [], set(), {}
    for group, flows in _daily_flows(ledger, company).group_by("product", "warehouse", maintain_order=True):
        key = Key(*group)
        selling_days = flows.filter(pl.col("sold") > 0, pl.col("day").is_between(since, last_day))["day"]
        if selling_days.is_empty():
            continue
        days = pl.date_range(selling_days[0], company.today, eager=True).alias("day")
        flows = days.to_frame().join(flows, on="day", how="left", maintain_order="left").fill_null(0)
        on_hand = positions[key].on_hand if key in positions else 0
        stockouts = stockout_days(on_hand, flows["change"].to_numpy(), flows["sold"].to_numpy())
        sold.add(key)
        if stockouts[-1]:
            sold_out[key] = int(stockouts[::-1].argmin())
        rows = flows.select(
            product=pl.lit(key.product, pl.Int64),
            warehouse=pl.lit(key.warehouse, pl.Int64),
            day="day",
            quantity=(pl.col("sold") - pl.col("returned")).round(6),
            in_stock=pl.Series(~stockouts),
        )
        # A row on the last day tells that the last week is whole, even if it ended with no sale.
        tells_something = (pl.col("quantity") != 0) | ~pl.col("in_stock") | (pl.col("day") == last_day)
        parts.append(rows.filter(tells_something, pl.col("day") <= last_day))
    return History(pl.concat(parts) if parts else pl.DataFrame(), sold, sold_out)


def stockout_days(on_hand: float, change: NDArray[np.float64], sold: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The days on which nothing could be sold, from stock that is traced back from today's.

    Stock below zero is no stockout, as the item sold regardless. An item that is mostly without stock is bought to
    order, and has none either.

    >>> change = np.array([-2.0, -1, 0, 0, 9, -3])
    >>> stockout_days(6, change, sold=np.array([2.0, 1, 0, 0, 0, 3])).tolist()
    [False, False, True, True, False, False]
    """
    closing = on_hand - (change.sum() - change.cumsum())
    is_empty = (np.abs(closing) < NO_STOCK) & (sold == 0)
    if is_empty.mean() > 0.5:
        return np.zeros(len(is_empty), dtype=bool)
    run = np.cumsum(~is_empty)
    run_length = np.bincount(run, weights=is_empty)[run]
    return np.asarray(is_empty & (run_length <= LONGEST_STOCKOUT_DAYS))


def _daily_flows(ledger: pl.DataFrame, company: Company) -> pl.DataFrame:
    """For each item and local day: what it sold, what came back, and the change in its stock from all causes."""
    moment = pl.from_epoch("moved").dt.replace_time_zone("UTC").dt.convert_time_zone(company.timezone.key)
    ledger = ledger.with_columns(day=moment.dt.date().clip(upper_bound=company.today))
    customers, quantity = company.locations("customer"), pl.col("quantity")

    def side(own: str, other: str) -> pl.DataFrame:
        warehouse = pl.col(own).replace_strict(company.warehouse_of, default=None, return_dtype=pl.Int64)
        traded = quantity * pl.col(other).is_in(customers)
        return ledger.select("product", "day", "quantity", warehouse=warehouse, traded=traded).drop_nulls()

    leaving = side("source", "destination").with_columns(sold="traded", returned=0.0, change=-quantity)
    entering = side("destination", "source").with_columns(sold=0.0, returned="traded", change=quantity)
    by = ["product", "warehouse", "day"]
    return pl.concat([leaving, entering]).group_by(by).agg(pl.sum("sold", "returned", "change")).sort(by)


def _warn_of_other_demand(ledger: pl.DataFrame, company: Company, catalogue: Catalogue, warnings: Warnings) -> None:
    source, destination = pl.col("source"), pl.col("destination")
    in_warehouse = source.is_in(list(company.warehouse_of))
    consumed = in_warehouse & destination.is_in(company.locations("production"))
    stray = ~in_warehouse & source.is_in(company.locations("internal"))
    stray &= destination.is_in(company.locations("customer"))
    for code, applies, detail in (
        ("used_in_production", consumed, "Production also uses it, and only sales are forecast."),
        ("sales_left_out", stray, "Some of its sales are not counted, as no buying warehouse has their location."),
    ):
        for product in ledger.filter(applies)["product"].unique().sort():
            warnings.add(code, detail, catalogue.products[product].name)
