"""Replays ordering policies over the end of a history."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.decisions.lots import Lots
from app.engine.decisions.order import Goals
from app.engine.decisions.replenishment import implied_level, replenish
from app.engine.decisions.simulation import Ledger, Policy, simulate
from app.engine.decisions.supply import Supply
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import Outlook, SeriesModel
from app.engine.series.replay import follow
from app.engine.series.rules_of_thumb import moving_average, order_up_to, safety_stock_level
from app.engine.work import Work

WARM_UP_SPANS = 3


@dataclass(frozen=True)
class Stage:
    """A history, and a model that learned from only its first `start` periods."""

    model: SeriesModel
    builder: FeatureBuilder
    start: int
    work: Work
    segment: Ints | None = None
    """Each item's, for a model that adapts as the periods go by."""

    @cached_property
    def _adjustment(self) -> list[QuantileAdjustment]:
        followed = None if self.segment is None else follow(self.model, self.builder, self.segment, everything=True)
        return followed.adjustment if followed else []

    @cached_property
    def _outlooks(self) -> dict[int, Outlook]:
        return {}

    def outlook(self, period: int) -> Outlook:
        """What the model would have served before a period, counted from `start`."""
        if period not in self._outlooks:
            items = np.arange(self.builder.panel.items)
            rows = self.builder.ahead(items, np.full(len(items), self.start + period - 1))
            adjustment = (
                self._adjustment[period].of(self.segment) if self._adjustment and self.segment is not None else None
            )
            self._outlooks[period] = Outlook(self.model, self.model.forecast(rows), adjustment)
        return self._outlooks[period]

    def fractile(self, goals: Goals, lots: Lots) -> Policy:
        def policy(period: int, supply: Supply) -> Floats:
            self.work.progress(0.5 + 0.5 * period / (self.builder.panel.periods - self.start))
            quantity = replenish(self.outlook(period), supply, goals, lots).quantity
            return np.asarray(quantity * self.builder.listed[:, self.start + period - 1])

        return policy

    def safety_stock(self, window: int, z: Floats | float, lots: Lots, early: int = 0) -> Policy:
        """z·σ·√L around a moving average. It can start some periods `early`."""
        mean, deviation = moving_average(self.builder.demand, window)

        def policy(period: int, supply: Supply) -> Floats:
            last = self.start - early + period - 1
            return order_up_to(safety_stock_level(mean[:, last], deviation[:, last], z, supply), supply, lots)

        return policy

    def cover(self, window: int, periods: float, lots: Lots) -> Policy:
        """Orders up to so many periods of the moving average."""
        mean, _ = moving_average(self.builder.demand, window)
        return lambda period, supply: order_up_to(periods * mean[:, self.start + period - 1], supply, lots)

    def warmed_up(self, empty: Supply, window: int, z: Floats | float, lots: Lots) -> Supply:
        """The stock that the safety stock rule would have left at `start`, for every policy to begin with."""
        early = min(WARM_UP_SPANS * int(empty.span.max()), self.start - 1)
        early -= early % int(empty.review_period.max())
        demand = np.nan_to_num(self.builder.demand[:, self.start - early : self.start])
        return simulate(self.safety_stock(window, z, lots, early), empty, demand).supply

    def simulate(self, policy: Policy, supply: Supply) -> Ledger:
        return simulate(policy, supply, np.nan_to_num(self.builder.demand[:, self.start :]))

    def counted(self, supply: Supply) -> Flags:
        """The periods of known demand, from when a policy's first order has arrived."""
        known = ~np.isnan(self.builder.demand[:, self.start :])
        return np.asarray(known & (np.arange(known.shape[1]) >= (supply.span - supply.review_period)[:, None]))


def compare(
    stage: Stage, empty: Supply, goals: Goals, lots: Lots, window: int, cover: float
) -> Iterator[tuple[str, Ledger]]:
    z = ndtri(implied_level(goals, empty))
    supply = stage.warmed_up(empty, window, z, lots)
    yield "fractile", stage.simulate(stage.fractile(goals, lots), supply)
    yield "moving_average", stage.simulate(stage.cover(window, cover, lots), supply)
    yield "safety_stock", stage.simulate(stage.safety_stock(window, z, lots), supply)
