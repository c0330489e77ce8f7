"""The features of a series model. Each uses sales up to its origin, and nothing later."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.series.elasticity import Elasticities, price_factors
from app.engine.series.features.censoring import demand_of
from app.engine.series.features.levels import Past
from app.engine.series.features.rolling import ewma, running
from app.engine.series.features.seasonality import Seasons
from app.engine.series.panel import Panel

LAGS = 3
SHORT = 8
"""An item with fewer known periods than this has a short history."""
ASLEEP_GAPS = 4
DORMANT_GAPS = 8
"""An item is dormant after this many of its usual gaps between sales, and at least a moving average's window."""


@dataclass(frozen=True)
class Rows(ByRow):
    """Features for some items, each at an origin and a step ahead of it."""

    level: Floats
    """The item's level without seasons. Demand is learned as a multiple of it."""
    seasons: Floats
    """Logs of seasonal factors, as rows × kinds."""
    own: Floats
    """The step, and what the item's own sales say."""
    context: Floats
    """Its groups' trends, and the calendar."""
    known: Floats
    """The user's features in the period ahead."""
    usual: Floats
    """What those features have been of late."""
    response: Floats
    """For each known feature, the elasticity of demand to it if it is the price, and else NaN."""
    unrest: Floats
    """The mean square of the latest errors, over the square of the level."""
    asleep: Flags
    """Whether the item has gone without a sale for far longer than is usual for it."""

    def __len__(self) -> int:
        return len(self.level)

    @property
    def price_factor(self) -> Floats:
        """From the level, which is at the usual price, to the price ahead."""
        priced = (self.response < 0) & (self.known > 0) & (self.usual > 0)
        ratio = np.divide(self.known, self.usual, out=np.ones(priced.shape), where=priced)
        return np.asarray((ratio ** np.where(priced, self.response, 0)).prod(axis=1))

    @cached_property
    def x(self) -> Floats:
        known = np.where(np.isnan(self.response), self.known, 0)
        change = (known - self.usual) / (np.abs(known) + np.abs(self.usual) + 1e-30)
        return np.concatenate([self.own, self.context, self.seasons, change, known], axis=1, dtype=np.float32)


class FeatureBuilder:
    def __init__(
        self, panel: Panel, demand_unit: float, horizon: int, elasticities: Elasticities | None = None, since: int = 0
    ) -> None:
        """`grain` is a small sale. Counting in grains makes the features the same in any unit.

        Rows can be asked for at the origins from `since` on.
        """
        self.panel, self.demand_unit, self.horizon, self.demand = (
            panel,
            demand_unit,
            horizon,
            np.asfortranarray(demand_of(panel)),
        )
        self.listed = running(np.logical_or, ~np.isnan(panel.sales))
        # Zeros before the first sale say that the item was not yet on offer, and nothing of its level.
        self.launched = running(np.logical_or, self.demand > 0)
        demand: NDArray[Any] = np.full_like(self.demand, np.nan, dtype=np.float32)
        np.divide(self.demand, demand_unit, out=demand, where=self.launched, casting="same_kind")
        known, half_lives = panel.known[:, : panel.periods], panel.clock.rhythm.half_lives
        self._usual_known = ewma(np.nan_to_num(known), ~np.isnan(known), half_lives[2])
        self._response = np.full((panel.items, known.shape[2]), np.nan)
        paid: Floats = np.broadcast_to(np.ones(1, demand.dtype), demand.shape)
        self._to_usual_price = paid
        if elasticities is not None:
            self._response[:, elasticities.place] = slope = elasticities.values[elasticities.rows_of(panel.names), 0]
            prices, usual_prices = known[:, :, elasticities.place], self._usual_known[:, :, elasticities.place]
            paid, self._to_usual_price = price_factors(prices, usual_prices, slope)
        self.seasons = Seasons(
            demand if elasticities is None else demand / paid, panel.groups, panel.clock.rhythm, horizon
        )
        self._since, self._first = since, max(since - LAGS, 0)
        self._past = Past.of(demand, self.seasons.usual, paid, panel, self.listed, self._first)
        self._calendar = panel.clock.calendar(panel.first + np.arange(panel.periods + horizon))

    def rows(self, item: Ints, origin: Ints, step: Ints) -> Rows:
        assert (origin >= self._since).all()
        past, column = self._past, origin - self._first
        target, level, back = origin + step, past.level[item, column], column[:, None] - np.arange(LAGS)
        lags = np.where(back >= 0, past.unseasoned[item[:, None], np.maximum(back, 0)], np.nan) / level[:, None]
        trends = [trend[group[item], column] for trend, group in past.trends]
        return Rows(
            level=self.demand_unit * level.astype(float) * self._to_usual_price[item, origin],
            seasons=self.seasons.logs(item, origin, target),
            own=np.stack([step, *(one[item, column] for one in past.traits), *lags.T], axis=1, dtype=np.float32),
            context=np.column_stack([*trends, self._calendar[target]]).astype(np.float32),
            known=self.panel.known[item, target],
            usual=self._usual_known[item, origin],
            response=self._response[item],
            unrest=past.unrest[item, column],
            asleep=past.silence[item, column] >= ASLEEP_GAPS,
        )

    def ahead(self, item: Ints, origin: Ints) -> Rows:
        """Every step of the horizon, for one item after another."""
        steps = np.arange(1, self.horizon + 1)
        return self.rows(item.repeat(len(steps)), origin.repeat(len(steps)), np.tile(steps, len(item)))

    def followed(self, item: Ints, origin: Ints) -> Floats:
        """The demand after each origin, as rows × horizon. NaN where not known, or the item was not yet listed."""
        periods = origin[:, None] + np.arange(1, self.horizon + 1)
        known = (periods < self.panel.periods) & self.listed[item, origin][:, None]
        return np.where(known, self.demand[item[:, None], np.minimum(periods, self.panel.periods - 1)], np.nan)

    def status(self, origin: int) -> tuple[Flags, Flags]:
        """Which items have a short history, and which are dormant."""
        demand = self.demand[:, : origin + 1]
        seen, sold = ~np.isnan(demand), demand > 0
        age, last_sale = seen.sum(axis=1), (seen & running(np.logical_or, sold[:, ::-1])[:, ::-1]).sum(axis=1)
        gap = last_sale / np.maximum(sold.sum(axis=1), 1)
        return age < SHORT, age - last_sale >= np.maximum(DORMANT_GAPS * gap, self.panel.clock.rhythm.window)

    def names(self, known: list[str]) -> list[str]:
        """What each column of `Rows.x` is about, given the name of each known column."""
        own = ["periods ahead", *["recent sales"] * (len(self._past.traits) + LAGS)]
        context = ["sales of related items"] * len(self._past.trends) + ["calendar"] * self._calendar.shape[1]
        return [*own, *context, *["season"] * len(self.seasons), *known, *known]
