"""From the ledger to the history that a model learns from: daily sales, returns and stockouts in finished weeks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.odoo.catalogue import Catalogue
from app.odoo.company import BUYERS, Company, Key
from app.odoo.positions import Position

LONGEST_STOCKOUT_DAYS = 91
"""An item that is away for longer was dropped or is out of season, and its zero sales stand."""
NO_STOCK = 1e-6
SCHEMA = pl.Schema(
    {
        "product": pl.Int64(),
        "warehouse": pl.Int64(),
        "day": pl.Date(),
        "quantity": pl.Float64(),
        "in_stock": pl.Boolean(),
    }
)


@dataclass(frozen=True)
class History:
    rows: pl.DataFrame
    sold: set[Key]
    sold_out: dict[Key, int]
    """For each item that is sold out now, the days that its sales are taken to be censored."""
    weeks: int
    """The whole ones from the first sale on."""
    consumed: set[Key]
    """The items that production or a subcontractor has used."""
    sold_elsewhere: set[int]
    """The products that have been sold from a location of no warehouse."""


def monday_of(day: date) -> date:
    return day - timedelta(day.weekday())


def sales_history(
    ledger: pl.DataFrame, company: Company, catalogue: Catalogue, positions: Mapping[Key, Position], since: date
) -> History:
    """The week under way is left out, as it would look like a fall in demand."""
    ledger = ledger.filter(pl.any_horizontal(pl.col("product", "kit").is_in(list(catalogue.products))))
    flows, days = _flows(ledger, company, since), (company.today - since).days + 1
    finished = (monday_of(company.today) - since).days
    stockouts = {}
    for key, (change, sold) in _by_day(flows, days, "change", "sold"):
        if sold.any() and key.product in catalogue.products and catalogue.products[key.product].is_storable:
            first, on_hand = int(sold.astype(bool).argmax()), positions[key].on_hand if key in positions else 0
            stockouts[key] = np.append(np.zeros(first, bool), stockout_days(on_hand, change[first:], sold[first:]))

    parts, sold_out = {}, {}
    for key, (sold, returned) in _by_day(_as_sold(flows, catalogue), days, "sold", "returned"):
        if not sold[:finished].any():
            continue
        first, is_out = int(sold.astype(bool).argmax()), np.zeros(days, bool)
        for part in catalogue.parts_of(key.product):
            is_out |= stockouts.get(Key(part, key.warehouse), False) & (sold == 0)
        if is_out[-1]:
            sold_out[key] = int(is_out[::-1].argmin())
        net, day = np.round(sold - returned, 6), np.arange(first, finished)
        # A row on the last day tells that the last week is whole, even if it ended with no sale.
        day = day[(net[day] != 0) | is_out[day] | (day == finished - 1)]
        parts[key] = (*(np.full(len(day), part) for part in key), np.datetime64(since) + day, net[day], ~is_out[day])
    columns = [np.concatenate(column) for column in zip(*parts.values(), strict=True)]
    rows = pl.DataFrame(dict(zip(SCHEMA, columns, strict=False)), schema=SCHEMA)
    weeks = (monday_of(company.today) - columns[2].min().item()).days // 7 if parts else 0
    return History(rows, set(parts), sold_out, weeks, *_other_demand(ledger, company))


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


def _flows(ledger: pl.DataFrame, company: Company, since: date) -> pl.DataFrame:
    """Each line as it changes a warehouse's stock, and as a sale or a return. Local days count from `since`.

    What comes from a sister company is a purchase, and no return.
    """
    moment = pl.from_epoch("moved").dt.replace_time_zone("UTC").dt.convert_time_zone(company.timezone.key)
    day = (moment.dt.date().clip(upper_bound=company.today) - since).dt.total_days()
    ledger, quantity = ledger.with_columns(day=day).filter(pl.col("day") >= 0), pl.col("quantity")

    def side(own: str, **figures: pl.Expr | float) -> pl.DataFrame:
        warehouse = pl.col(own).replace_strict(company.warehouse_of, default=None, return_dtype=pl.Int64)
        return ledger.select("product", "day", "kit", "kits", warehouse=warehouse, **figures).drop_nulls()

    sold = quantity * pl.col("destination").is_in(company.locations_of(*BUYERS))
    returned = quantity * pl.col("source").is_in(company.locations_of("customer"))
    leaving = side("source", sold=sold, returned=0.0, change=-quantity)
    return pl.concat([leaving, side("destination", sold=0.0, returned=returned, change=quantity)])


def _as_sold(flows: pl.DataFrame, catalogue: Catalogue) -> pl.DataFrame:
    """Sales and returns, each counted once: on the kit where its parts' deliveries name it, or else on those."""
    flows = flows.filter((pl.col("sold") != 0) | (pl.col("returned") != 0))
    of_kits = flows.filter(pl.col("kit").is_in(list(catalogue.products)))
    of_kits = of_kits.with_columns(pl.col("sold", "returned") * pl.col("kits"), product="kit")

    named = {*of_kits["kit"].unique(), *(share.kit for share in catalogue.bills.kit_lines.values())}
    counted_on = [
        (number, part, float(each))
        for number in catalogue.products
        for part, each in ({number: 1} if number in named else catalogue.parts_of(number)).items()
        if part in catalogue.products
    ]
    parts = pl.DataFrame(counted_on, schema={"product": pl.Int64, "part": pl.Int64, "each": pl.Float64}, orient="row")
    others = flows.filter(kit=0).join(parts, on="product")
    others = others.with_columns(pl.col("sold", "returned") * pl.col("each"), product="part")
    return pl.concat(one.select(flows.columns) for one in (of_kits, others))


def _by_day(flows: pl.DataFrame, days: int, *figures: str) -> Iterator[tuple[Key, list[NDArray[np.float64]]]]:
    """Each item's sum of each figure on every day."""
    flows = flows.sort(*Key._fields, "day", *figures)
    sizes = flows.group_by(Key._fields, maintain_order=True).len()
    day, *columns = (flows[name].to_numpy() for name in ("day", *figures))
    end = 0
    for product, warehouse, count in sizes.iter_rows():
        own, end = slice(end, end + count), end + count
        yield Key(product, warehouse), [np.bincount(day[own], one[own], days).astype(float) for one in columns]


def _other_demand(ledger: pl.DataFrame, company: Company) -> tuple[set[Key], set[int]]:
    source, destination = pl.col("source"), pl.col("destination")
    outside = [one for one in company.locations_of("internal") if one not in company.warehouse_of]
    is_consumed = source.is_in(list(company.warehouse_of)) & destination.is_in(
        company.locations_of("production") + outside
    )
    consumed = ledger.filter(is_consumed).select("product", "source").unique().iter_rows()
    stray = ledger.filter(source.is_in(outside), destination.is_in(company.locations_of(*BUYERS)))
    return {Key(product, company.warehouse_of[place]) for product, place in consumed}, set(stray["product"])
