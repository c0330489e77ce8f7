"""Each item's level, by exponential smoothing, and features of its own and its groups' sales at each origin.

level = Σ weightₖ · (EWMAₖ(demand) / EWMAₖ(exposure) + least level),  over four half-lives k
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.rolling import ewma, in_item_blocks, period_major_zeros, running, sum_by
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.panel import Panel
from app.engine.work import Work

QUADRATIC_VARIANCE = 0.1
"""Demand with mean m is taken to have a variance near m + 0.1·m², in demand units."""


class ItemHistory:
    """The features of some items, each as items × origins from the origin `first` on.

    Demand is divided by the model's demand unit. `listed` flags the periods from an item's first record on, and
    `weights` are those of the periods in the level.

    A period's *exposure* is the product of its seasonal and price factors, or 0 if its demand is not known. So a
    mean of demand over exposure is deseasonalised and at the usual price. A *residual* is a period's demand less its
    one-step forecast, which is the level before it times its exposure.
    """

    def __init__(
        self,
        demand: Floats,
        factors: Floats,
        weights: Floats,
        sold_out: Flags,
        listed: Flags,
        specification: FeatureSpecification,
        first: int,
    ) -> None:
        self._first = first
        self._fastest, self._fast, self._slow, self._slowest = specification.half_lives
        self._sold_out = sold_out
        self._listed = listed
        self._weights = weights
        self._known = ~np.isnan(demand)
        self._sold = demand > 0
        self._exposure = self._known * factors
        self._age = running(np.add, self._known, np.float32)

        sales = np.fmax(demand, 0)
        weighted = sales * weights, self._exposure * weights
        means = [ewma(*weighted, one) + specification.least_level for one in specification.half_lives]
        level = np.asarray(sum(weight * mean for weight, mean in zip(specification.level_weights, means, strict=True)))
        self._means = [mean[:, first:] for mean in means]
        self.level = level[:, first:]
        self.deseasonalised = demand[:, first:] / factors[:, first:]
        """Demand without its seasonal and price factors."""

        # An item's first period has no forecast, so residuals start with its second.
        has_forecast = self._age > 1
        self._forecast_exposure = self._exposure * has_forecast
        self.actual = sales * has_forecast
        previous_level = np.pad(level, ((0, 0), (1, 0)))[:, :-1]
        self.fitted = previous_level * self._forecast_exposure
        """With `actual`, the one-step forecast and the demand of every period, or 0 where either is not known."""
        self._squared_residuals = (self.actual - self.fitted) ** 2

    def _ewma(self, values: Floats | Flags, weights: Floats | Flags, half_life: float) -> Floats:
        return ewma(values, weights, half_life, self._first)

    @cached_property
    def _periods_since_sale(self) -> Floats:
        age_at_last_sale = running(np.maximum, self._age * self._sold)
        return np.asarray((self._age - age_at_last_sale)[:, self._first :])

    @property
    def volatility(self) -> Floats:
        """The mean square of the latest residuals, over the square of the level."""
        return np.asarray(self._ewma(self._squared_residuals, self._exposure**2, self._fast) / self.level**2)

    @property
    def intervals_since_sale(self) -> Floats:
        """The time since the last sale, counted in the item's mean intervals between sales."""
        return self._periods_since_sale * self.share_sold

    # The properties below can be named in `FeatureSpecification.item_features`.

    @property
    def log_level(self) -> Floats:
        return np.asarray(np.log(self.level))

    @property
    def dispersion(self) -> Floats:
        """The variance of the residuals, over what is usual for the level."""
        variance_to_mean = self._ewma(self._squared_residuals, self.fitted, self._slowest)
        return np.asarray(variance_to_mean / (1 + QUADRATIC_VARIANCE * self.level))

    @property
    def relative_error(self) -> Floats:
        """The mean absolute residual, over the mean forecast."""
        return self._ewma(np.abs(self.actual - self.fitted), self.fitted, self._slow)

    @property
    def fastest_mean(self) -> Floats:
        """Divided by the level, as are the other means."""
        return np.asarray(self._means[0] / self.level)

    @property
    def fast_mean(self) -> Floats:
        return np.asarray(self._means[1] / self.level)

    @property
    def slow_mean(self) -> Floats:
        return np.asarray(self._means[2] / self.level)

    @property
    def slowest_mean(self) -> Floats:
        return np.asarray(self._means[3] / self.level)

    @property
    def lifetime_mean(self) -> Floats:
        """With a half-life so long that nearly all history counts."""
        weighted = self.actual * self._weights, self._forecast_exposure * self._weights
        return np.asarray(self._ewma(*weighted, 6 * self._slowest) / self.level)

    @property
    def winsorized_mean(self) -> Floats:
        """Demand capped at about twice its forecast, over that forecast. One large order moves it little."""
        return self._ewma(np.minimum(self.actual, 2 * self.fitted + 2), self.fitted, self._slow)

    @property
    def root_mean(self) -> Floats:
        """The square of the mean square root, which is low for lumpy demand."""
        return np.asarray(self._ewma(np.sqrt(self.actual), self._forecast_exposure, self._slow) ** 2 / self.level)

    @property
    def recent_share_sold(self) -> Floats:
        return self._ewma(self._sold, self._known, self._fast)

    @cached_property
    def share_sold(self) -> Floats:
        """The share of periods with a sale."""
        return self._ewma(self._sold, self._known, self._slowest)

    @property
    def demand_since_last_sale(self) -> Floats:
        """What would have sold since the last sale, at the slowest mean."""
        return self._periods_since_sale * self._means[3]

    @property
    def age(self) -> Floats:
        """The periods of known demand, up to an age at which more makes no difference."""
        return np.asarray(np.minimum(self._age[:, self._first :], 2 * self._slowest))

    @property
    def share_sold_out(self) -> Floats:
        return self._ewma(np.asfortranarray(self._sold_out), self._listed, self._fastest)


@dataclass(frozen=True)
class GroupTrend:
    """A group's smoothed sales over its items' smoothed one-step forecasts."""

    name: str
    ratio: Floats
    """Groups × origins."""
    group: Ints
    """That of each item."""


@dataclass(frozen=True)
class Levels:
    """The features of all items, as items × origins. `ItemHistory` says what each is."""

    level: Floats
    deseasonalised: Floats
    volatility: Floats
    intervals_since_sale: Floats
    item_features: Floats
    """Features × items × origins, in the specification's order."""
    trends: list[GroupTrend]

    @classmethod
    def of(
        cls,
        demand: Floats,
        seasonal_factor: Floats,
        covariate_factor: Floats,
        weights: Floats,
        panel: Panel,
        listed: Flags,
        specification: FeatureSpecification,
        first: int,
    ) -> "Levels":
        """Only the origins from `first` on are kept."""
        names = ("level", "deseasonalised", "volatility", "intervals_since_sale", *specification.item_features)
        features = period_major_zeros((len(names), panel.items, panel.periods - first))
        actual, fitted = period_major_zeros((2, panel.items, panel.periods))

        def fill(items: slice) -> None:
            factors = seasonal_factor[items] * covariate_factor[items]
            sold_out = listed[items] & panel.sold_out[items]
            history = ItemHistory(demand[items], factors, weights[items], sold_out, listed[items], specification, first)
            actual[items] = history.actual
            fitted[items] = history.fitted
            for feature, name in zip(features, names, strict=True):
                feature[items] = getattr(history, name)

        def trends_of(grouping: int) -> list[GroupTrend]:
            group = panel.groups[:, grouping]
            # One unit on each side keeps the ratio of a group that sells nothing near 1.
            group_actual = sum_by(group, actual) + 1
            group_fitted = sum_by(group, fitted) + 1
            return [
                GroupTrend(f"group_{grouping}_{speed}_trend", ewma(group_actual, group_fitted, half_life, first), group)
                for speed, half_life in zip(("fastest", "fast"), specification.half_lives, strict=False)
            ]

        in_item_blocks(fill, demand)
        trends = [trend for pair in Work().each(trends_of, range(panel.groups.shape[1])) for trend in pair]
        level, deseasonalised, volatility, intervals_since_sale = features[:4]
        return cls(level, deseasonalised, volatility, intervals_since_sale, features[4:], trends)
