"""What is unusual about each item at the end of a history, for warnings."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rolling import running

SHORT_HISTORY = 8
"""An item with fewer known periods than this has a short history."""
DORMANT_INTERVALS = 8
"""An item is dormant after so many of its mean intervals between sales, and at least a moving average's window."""
BULK_WINDOWS = 4
"""A bulk order is flagged for so many windows."""
OUT_OF_SEASON_SHARE = 0.3


@dataclass(frozen=True)
class ItemStatus:
    short: Flags
    dormant: Flags
    silence: Ints
    """For a steady seller that has lately stopped, beyond chance: the periods since its last sale. Otherwise 0."""
    sells_out_of_season: Flags
    """A seasonal item that has just sold much, at a time when it is forecast to sell next to nothing."""
    bulk_orders: dict[int, list[tuple[int, float]]]
    """By item, the period and the sales of its recent ones."""

    @classmethod
    def of(cls, builder: FeatureBuilder) -> "ItemStatus":
        panel = builder.panel
        window = panel.clock.timescales.window
        # Periods in which an item is closed or out of season are not held against it.
        demand = np.where(builder.is_off, np.nan, builder.demand)
        known = ~np.isnan(demand)
        sold = demand > 0
        until_last_sale = known & running(np.logical_or, sold[:, ::-1])[:, ::-1]
        age = known.sum(axis=1)
        age_at_last_sale = until_last_sale.sum(axis=1)
        mean_interval = age_at_last_sale / np.maximum(sold.sum(axis=1), 1)
        dormant = age - age_at_last_sale >= np.maximum(DORMANT_INTERVALS * mean_interval, window)
        silence = np.maximum(panel.periods - builder.stops.period, 0)
        dormant |= silence > 0
        silence[silence > panel.clock.timescales.quarter] = 0

        short = age < SHORT_HISTORY
        short[builder.seasonal_items] = False
        return cls(
            short, dormant, silence, _sells_out_of_season(builder), _recent_bulk_orders(builder, BULK_WINDOWS * window)
        )


def _sells_out_of_season(builder: FeatureBuilder) -> Flags:
    items: Ints = builder.seasonal_items
    demand = np.nan_to_num(builder.demand[items])
    is_off = builder.is_off[items]
    mean_in_season = (demand * ~is_off).sum(axis=1) / np.maximum((~is_off).sum(axis=1), 1)
    latest = np.s_[:, -(builder.panel.clock.timescales.week or 1) :]
    flags = np.zeros(builder.panel.items, dtype=bool)
    flags[items] = (demand * is_off)[latest].mean(axis=1) > OUT_OF_SEASON_SHARE * mean_in_season
    return flags


def _recent_bulk_orders(builder: FeatureBuilder, periods: int) -> dict[int, list[tuple[int, float]]]:
    panel, bulk = builder.panel, builder.bulk_orders
    recent = bulk.one_off & (bulk.period >= panel.periods - periods)
    by_item: dict[int, list[tuple[int, float]]] = {}
    for item, period in zip(bulk.item[recent].tolist(), bulk.period[recent].tolist(), strict=True):
        by_item.setdefault(item, []).append((panel.first + period, float(panel.sales[item, period])))
    return by_item
