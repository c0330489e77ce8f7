"""Builds the features of a series model. Each uses sales up to its forecast origin, and nothing later.

An *origin* is the last period whose sales are known, a *step* is a number of periods ahead of it, and the *target*
is the period that this reaches. Origins and targets are columns of the panel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.series.elasticity import Elasticities, price_factors
from app.engine.series.features.censoring import uncensored_demand
from app.engine.series.features.levels import Levels
from app.engine.series.features.rolling import ewma, running
from app.engine.series.features.seasonality import Seasonality
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.panel import Panel

SHORT_HISTORY = 8
"""An item with fewer known periods than this has a short history."""
DORMANT_INTERVALS = 8
"""An item is dormant after so many of its mean intervals between sales, and at least a moving average's window."""


@dataclass(frozen=True)
class Features(ByRow):
    """A row for each item, origin and step."""

    level: Floats
    """The item's level, deseasonalised and at its usual price. Demand is learned as a multiple of it."""
    log_seasons: Floats
    """Rows × seasonal factors."""
    own: Floats
    """The step, the item features, and the lags over the level."""
    shared: Floats
    """The trends of the item's groups, and the target's place in the calendar."""
    known: Floats
    """The user's features in the target period."""
    usual_known: Floats
    """Their exponentially weighted means at the origin."""
    elasticity: Floats
    """For each known feature, the elasticity of demand to it if it is the price, and else NaN."""
    volatility: Floats
    """The mean square of the latest residuals, over the square of the level."""
    idle: Flags
    """Whether the item has gone without a sale for far longer than is usual for it."""

    def __len__(self) -> int:
        return len(self.level)

    @property
    def price_factor(self) -> Floats:
        """(price / usual price) ^ elasticity."""
        is_price = (self.elasticity < 0) & (self.known > 0) & (self.usual_known > 0)
        ratio = np.divide(self.known, self.usual_known, out=np.ones(is_price.shape), where=is_price)
        return np.asarray((ratio ** np.where(is_price, self.elasticity, 0)).prod(axis=1))

    @cached_property
    def x(self) -> Floats:
        """The matrix that `FeatureBuilder.columns` names. The price is blanked, as it acts through `price_factor`."""
        known = np.where(np.isnan(self.elasticity), self.known, 0)
        change = (known - self.usual_known) / (np.abs(known) + np.abs(self.usual_known) + 1e-30)
        return np.concatenate([self.own, self.shared, self.log_seasons, change, known], axis=1, dtype=np.float32)


def every_pair(items: Ints, origins: Ints) -> tuple[Ints, Ints]:
    """Origin by origin, with all the items at each."""
    return np.tile(items, len(origins)), origins.repeat(len(items))


class FeatureBuilder:
    def __init__(
        self,
        panel: Panel,
        specification: FeatureSpecification,
        demand_unit: float,
        horizon: int,
        elasticities: Elasticities | None = None,
        since: int = 0,
    ) -> None:
        """Features can be asked for at the origins from `since` on.

        `demand_unit` is the size of a small sale. Counting in it makes the features the same in any unit of measure.
        """
        self.panel = panel
        self.specification = specification
        self.demand_unit = demand_unit
        self.horizon = horizon
        *_, slow, slowest = specification.half_lives

        self.demand = np.asfortranarray(uncensored_demand(panel, slowest))
        self.listed = running(np.logical_or, ~np.isnan(panel.sales))
        """Items × periods: from each item's first record on."""
        self.launched = running(np.logical_or, self.demand > 0)
        """From its first sale on. Zeros before that say that it was not yet on offer, and nothing of its level."""
        scaled: NDArray[Any] = np.full_like(self.demand, np.nan, dtype=np.float32)
        np.divide(self.demand, demand_unit, out=scaled, where=self.launched, casting="same_kind")

        known = panel.known[:, : panel.periods]
        self._usual_known = ewma(np.nan_to_num(known), ~np.isnan(known), slow)
        self._elasticity = np.full((panel.items, known.shape[2]), np.nan)
        price_factor: Floats = np.broadcast_to(np.ones(1, scaled.dtype), scaled.shape)
        self._usual_price_factor = price_factor
        at_one_price = scaled
        if elasticities is not None:
            place = elasticities.place
            elasticity = elasticities.values[elasticities.rows_of(panel.names), 0]
            self._elasticity[:, place] = elasticity
            price_factor, self._usual_price_factor = price_factors(
                known[:, :, place], self._usual_known[:, :, place], elasticity
            )
            at_one_price = scaled / price_factor

        self.seasonality = Seasonality(at_one_price, panel.groups, panel.clock.timescales, horizon, specification)
        self._since = since
        self._first_kept = max(since - specification.lags, 0)
        self._levels = Levels.of(
            scaled, self.seasonality.removed, price_factor, panel, self.listed, specification, self._first_kept
        )
        self._calendar = panel.clock.calendar(panel.first + np.arange(panel.periods + horizon))

    def features(self, item: Ints, origin: Ints, step: Ints) -> Features:
        assert (origin >= self._since).all()
        levels = self._levels
        column = origin - self._first_kept
        target = origin + step
        level = levels.level[item, column]

        lag_columns = column[:, None] - np.arange(self.specification.lags)
        lagged = levels.deseasonalised[item[:, None], np.maximum(lag_columns, 0)]
        lags = np.where(lag_columns >= 0, lagged, np.nan) / level[:, None]
        item_features = [feature[item, column] for feature in levels.item_features]
        trends = [trend.ratio[trend.group[item], column] for trend in levels.trends]
        calendar = [values[target] for values in self._calendar.values()]
        return Features(
            level=self.demand_unit * level.astype(float) * self._usual_price_factor[item, origin],
            log_seasons=self.seasonality.log_factors(item, origin, target),
            own=np.stack([step, *item_features, *lags.T], axis=1, dtype=np.float32),
            shared=np.column_stack([np.empty((len(item), 0)), *trends, *calendar]).astype(np.float32),
            known=self.panel.known[item, target],
            usual_known=self._usual_known[item, origin],
            elasticity=self._elasticity[item],
            volatility=levels.volatility[item, column],
            idle=levels.intervals_since_sale[item, column] >= self.specification.idle_intervals,
        )

    def ahead(self, item: Ints, origin: Ints) -> Features:
        """Every step of the horizon, for one item and origin after another."""
        steps = np.arange(1, self.horizon + 1)
        return self.features(item.repeat(self.horizon), origin.repeat(self.horizon), np.tile(steps, len(item)))

    def demand_after(self, item: Ints, origin: Ints) -> Floats:
        """The demand after each origin, as rows × horizon. NaN where not known, or the item was not yet listed."""
        target = origin[:, None] + np.arange(1, self.horizon + 1)
        demand = self.demand[item[:, None], np.minimum(target, self.panel.periods - 1)]
        return np.where((target < self.panel.periods) & self.listed[item, origin][:, None], demand, np.nan)

    def status(self, origin: int) -> tuple[Flags, Flags]:
        """Which items have a short history, and which are dormant."""
        demand = self.demand[:, : origin + 1]
        known = ~np.isnan(demand)
        sold = demand > 0
        sells_again = running(np.logical_or, sold[:, ::-1])[:, ::-1]
        age = known.sum(axis=1)
        age_at_last_sale = (known & sells_again).sum(axis=1)
        mean_interval = age_at_last_sale / np.maximum(sold.sum(axis=1), 1)
        patience = np.maximum(DORMANT_INTERVALS * mean_interval, self.panel.clock.timescales.window)
        return age < SHORT_HISTORY, age - age_at_last_sale >= patience

    def columns(self, known: list[str]) -> list[tuple[str, str]]:
        """For each column of `Features.x`, its name and the topic under which reports count its importance.

        `known` names the user's feature behind each known column.
        """
        lags = [f"lag_{lag}" for lag in range(1, self.specification.lags + 1)]
        return [
            ("step", "periods ahead"),
            *((name, "recent sales") for name in (*self.specification.item_features, *lags)),
            *((trend.name, "sales of related items") for trend in self._levels.trends),
            *((name, "calendar") for name in self._calendar),
            *((factor.name, "season") for factor in self.seasonality.factors),
            *((f"change in {name}", name) for name in known),
            *((name, name) for name in known),
        ]
