"""Simulates ordering policies over the end of a history, with a rolling forecast origin and no refitting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.adaptation.quantile_adjustment import QuantileAdjustment
from app.engine.arrays import Flags, Floats, Ints
from app.engine.decisions.lots import Lots
from app.engine.decisions.order import Goals
from app.engine.decisions.replenishment import implied_service_level, replenish
from app.engine.decisions.simulation import Policy, Trajectory, simulate
from app.engine.decisions.supply import Supply
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import JointDemand, SeriesModel
from app.engine.series.replay import follow
from app.engine.series.rules_of_thumb import moving_average, normal_base_stock, order_up_to
from app.engine.work import Work

WARM_UP_PROTECTION_PERIODS = 3


@dataclass(frozen=True)
class Backtest:
    """A history, and a model that learned from only its first `start` periods."""

    model: SeriesModel
    builder: FeatureBuilder
    start: int
    work: Work
    segment: Ints | None = None
    """Each item's, for a model that adapts as the periods go by."""

    @cached_property
    def _adjustments(self) -> list[QuantileAdjustment]:
        """Before each period. Empty for a model that does not adapt."""
        followed = None if self.segment is None else follow(self.model, self.builder, self.segment, everything=True)
        return followed.adjustment if followed else []

    @cached_property
    def _joint_demands(self) -> dict[int, JointDemand]:
        return {}

    def joint_demand(self, period: int) -> JointDemand:
        """What the model would have served before a period, counted from `start`."""
        if period not in self._joint_demands:
            items = np.arange(self.builder.panel.items)
            forecast = self.model.forecast_from(self.builder, items, np.full(len(items), self._origin(period)))
            adjustment = None
            if self._adjustments and self.segment is not None:
                adjustment = self._adjustments[period].of(self.segment)
            self._joint_demands[period] = JointDemand(self.model, forecast, adjustment)
        return self._joint_demands[period]

    def model_policy(self, goals: Goals, lots: Lots) -> Policy:
        """The model's own replenishment. An item that is not yet listed gets nothing."""

        def policy(period: int, supply: Supply) -> Floats:
            self.work.progress(0.5 + 0.5 * period / (self.builder.panel.periods - self.start))
            quantity = replenish(self.joint_demand(period), supply, goals, lots).quantity
            return np.asarray(quantity * self.builder.listed[:, self._origin(period)])

        return policy

    def safety_stock_policy(self, window: int, z: Floats | float, lots: Lots, early: int = 0) -> Policy:
        """A base stock of z·σ·√(L + R) above the moving average's demand. It can start some periods `early`."""
        mean, deviation = moving_average(self.builder.demand, window)

        def policy(period: int, supply: Supply) -> Floats:
            origin = self._origin(period - early)
            base_stock = normal_base_stock(mean[:, origin], deviation[:, origin], z, supply)
            return order_up_to(base_stock, supply, lots)

        return policy

    def cover_policy(self, window: int, cover: float, lots: Lots) -> Policy:
        """A base stock of `cover` periods of the moving average."""
        mean, _ = moving_average(self.builder.demand, window)
        return lambda period, supply: order_up_to(cover * mean[:, self._origin(period)], supply, lots)

    def warmed_up(self, empty: Supply, window: int, z: Floats | float, lots: Lots) -> Supply:
        """The stock that the safety stock rule would have left at `start`, for every policy to begin with."""
        early = min(WARM_UP_PROTECTION_PERIODS * int(empty.protection_period.max()), self.start - 1)
        early -= early % int(empty.review_period.max())
        demand = np.nan_to_num(self.builder.demand[:, self.start - early : self.start])
        return simulate(self.safety_stock_policy(window, z, lots, early), empty, demand).final_supply

    def simulate(self, policy: Policy, supply: Supply) -> Trajectory:
        return simulate(policy, supply, np.nan_to_num(self.builder.demand[:, self.start :]))

    def compare(self, empty: Supply, goals: Goals, lots: Lots, window: int, cover: float) -> dict[str, Trajectory]:
        """The model and the two rules of thumb, each from the same stock."""
        z = ndtri(implied_service_level(goals, empty))
        supply = self.warmed_up(empty, window, z, lots)
        return {
            "fractile": self.simulate(self.model_policy(goals, lots), supply),
            "moving_average": self.simulate(self.cover_policy(window, cover, lots), supply),
            "safety_stock": self.simulate(self.safety_stock_policy(window, z, lots), supply),
        }

    def counted(self, supply: Supply) -> Flags:
        """The periods of known demand, from when a policy's first order has arrived."""
        known = ~np.isnan(self.builder.demand[:, self.start :])
        first_arrival = supply.protection_period - supply.review_period
        return np.asarray(known & (np.arange(known.shape[1]) >= first_arrival[:, None]))

    def _origin(self, period: int) -> int:
        """The panel's last column that is known before a period."""
        return self.start + period - 1
