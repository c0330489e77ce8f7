"""How past launches sold, against the items that were on sale beside them. A new item's forecast is their spread.

    ratio = a launch's demand in its first h periods / the mean demand of its group's active items in those periods

An item is launched with its first sale, if that is well after the start of the history.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.features.rolling import sum_by, window_sums
from app.engine.series.forecasters.base import FORECAST_LEVELS, Forecast

FEWEST_LAUNCHES = 5
PRIOR_LAUNCHES = 10
"""The spread between established items counts for so many launches, and so do all launches beside a group's own."""
MOST_LAUNCHES = 2000
LEAST_SEEN = 1 / 3


@dataclass(frozen=True)
class Launches:
    item: Ints
    demand: Floats
    """Launches × periods from the first sale on. NaN where not known."""
    usual: Floats
    """(All items, then each grouping) × the same: the mean demand of the active items."""
    is_active: Flags
    """For each item of the panel, at its end."""

    @classmethod
    def of(cls, builder: FeatureBuilder) -> "Launches | None":
        panel, window = builder.panel, builder.panel.clock.timescales.window
        first_sale = builder.launched.argmax(axis=1)
        item = np.flatnonzero(first_sale >= window)
        if len(item) < FEWEST_LAUNCHES:
            return None
        item = item[np.argsort(first_sale[item], kind="stable")[-MOST_LAUNCHES:]]
        period = first_sale[item, None] + np.arange(builder.horizon)
        is_past, period = period < panel.periods, np.minimum(period, panel.periods - 1)

        has_sold = window_sums(builder.demand > 0, window) > 0
        counts = np.pad(has_sold[:, :-1], ((0, 0), (1, 0))) & ~np.isnan(builder.demand)
        sales = np.where(counts, builder.demand, 0)
        usual = []
        for group in (np.zeros(panel.items, dtype=np.int64), *panel.groups.T):
            means = sum_by(group, sales) / np.maximum(sum_by(group, counts.astype(np.float32)), 1)
            usual.append(means[group[item, None], period])
        demand = np.where(is_past, builder.demand[item[:, None], period], np.nan)
        return cls(item, demand, np.array(usual), has_sold[:, -1])

    def forecast(self, typical: Forecast, usual: Floats, grouping: int, is_peer: Flags) -> Forecast:
        """For one new item. `typical` is that of an established one, and `usual` the active peers' mean by period.

        `grouping` is the peers' place in `self.usual`.
        """
        is_known = ~np.isnan(self.demand)
        demand, expected = np.nan_to_num(self.demand), self.usual[grouping] * is_known
        # A launch that is still young has its ratio so far, once that rests on enough of the span.
        is_seen = is_known.cumsum(axis=1) >= LEAST_SEEN * np.arange(1, is_known.shape[1] + 1)
        of_totals = _ratios(demand.cumsum(axis=1), expected.cumsum(axis=1) * is_seen)
        totals, periods = typical.totals[0].copy(), typical.periods[0].copy()
        for rows in (np.ones(len(self.item), dtype=bool), is_peer[self.item])[: 1 + (grouping > 0)]:
            _draw_towards(totals, of_totals[rows], usual.cumsum())
            _draw_towards(periods, _ratios(demand, expected)[rows], usual)
        return replace(typical, totals=np.maximum.accumulate(totals)[None], periods=periods[None])


def _ratios(demand: Floats, expected: Floats) -> Floats:
    return np.asarray(np.divide(demand, expected, out=np.full(demand.shape, np.nan), where=expected > 0))


def _draw_towards(quantiles: Floats, ratios: Floats, usual: Floats) -> None:
    """Moves periods × levels towards those of the launches' `ratios`, as far as there are launches."""
    for period, own in enumerate(ratios.T):
        if count := len(own := own[~np.isnan(own)]):
            # Weibull's ranks hold their levels for one more launch.
            seen = usual[period] * np.quantile(own, FORECAST_LEVELS, method="weibull")
            quantiles[period] += count / (count + PRIOR_LAUNCHES) * (seen - quantiles[period])
