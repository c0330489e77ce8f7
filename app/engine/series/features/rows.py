"""The features that a forecaster reads. `builder.py` makes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats
from app.engine.series.elasticity import known_factor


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
    known_slopes: Floats
    """In a priced model, the item's `Elasticities.known_slopes`. In any other they have no columns."""
    volatility: Floats
    """The mean square of the latest residuals, over the square of the level."""
    idle: Flags
    """Whether the item has gone without a sale for far longer than is usual for it."""
    whole: Flags
    """Whether it sells in whole units."""
    calendar_factor: Floats
    """All that is known of the target: holidays, seasons, plans and adjustments. The rest is for a baseline period."""
    first_season: Floats
    """The part of that factor which rests on a single earlier year."""
    smoothed: Floats
    """Rows × smoothers: the forecast of each at the usual price, or NaN."""
    smoother_losses: Floats
    """Rows × (long-run, recent) × smoothers."""
    month_phase: Floats
    """The sine and cosine of the target's day of the month, where periods are days or weeks."""
    dispersion: Floats
    """This and the rest are columns of `own`, by name."""
    relative_error: Floats
    share_sold: Floats
    age: Floats
    step: Floats

    def __len__(self) -> int:
        return len(self.level)

    @property
    def covariate_factor(self) -> Floats:
        """(price / usual price) ^ elasticity, times the effect of the other known numbers that was fitted with it."""
        is_price = (self.elasticity < 0) & (self.known > 0) & (self.usual_known > 0)
        ratio = np.divide(self.known, self.usual_known, out=np.ones(is_price.shape), where=is_price)
        factor: Floats = (ratio ** np.where(is_price, self.elasticity, 0)).prod(axis=1)
        if not self.known_slopes.shape[2]:
            return factor
        return factor * known_factor(self.known, self.usual_known, self.known_slopes)

    def foreseen_factor(self, season_weights: Floats) -> Floats:
        """All that is known of the target, against an average period: its calendar, its seasons and its price."""
        return np.asarray(self.calendar_factor * self.covariate_factor * np.exp(self.log_seasons @ season_weights))

    @property
    def known_changes(self) -> Floats:
        """From -1 to 1, against the usual values. The price is blanked, as it acts through `covariate_factor`."""
        known = self._known_without_price
        return np.asarray((known - self.usual_known) / (np.abs(known) + np.abs(self.usual_known) + 1e-30))

    @cached_property
    def x(self) -> Floats:
        """The matrix that `FeatureBuilder.columns` names."""
        blocks = [self.own, self.shared, self.log_seasons, self.known_changes, self._known_without_price]
        return np.concatenate(blocks, axis=1, dtype=np.float32)

    @property
    def _known_without_price(self) -> Floats:
        return np.where(np.isnan(self.elasticity), self.known, 0)
