"""A series' demand at any price, from its demand at the usual one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import GOLDEN, Floats
from app.engine.distribution.curves import MEDIAN
from app.engine.distribution.demand import Demand
from app.engine.pricing.price import Response

CELLS = 100


@dataclass(frozen=True)
class ByPrice:
    """Constant elasticity ε: D(p) = D(p₀)·(p / p₀)^ε, so the whole distribution scales with the mean."""

    demand: Demand
    usual_price: Floats
    elasticities: Floats
    """Rows × sets. With several sets, each also gets a draw of how wrong the item's mean may be."""

    def at(self, prices: Floats, service_levels: Floats) -> Response:
        price_effect = (prices / self.usual_price[:, None, None]) ** self.elasticities[:, :, None]
        factor = self._mean_errors[:, :, None] * price_effect

        rows = np.arange(len(self.demand))[:, None, None]
        position = np.minimum(service_levels * CELLS, CELLS - 1)
        cell = position.astype(int)
        left = self._superquantiles[rows, cell]
        right = self._superquantiles[rows, np.minimum(cell + 1, CELLS - 1)]
        superquantile = left + (position - cell) * (right - left)
        mean = self._superquantiles[:, :1, None]
        return Response(factor * mean, factor * self._quantiles[rows, cell], factor * superquantile)

    @cached_property
    def _quantiles(self) -> Floats:
        """At the middle of each of `CELLS` equal cells of probability."""
        return np.maximum(self.demand.unrounded((np.arange(CELLS) + 0.5) / CELLS), 0)

    @cached_property
    def _superquantiles(self) -> Floats:
        """The mean of each cell and all above it. The first is the mean of demand."""
        means_from_the_top = np.cumsum(self._quantiles[:, ::-1], axis=1) / np.arange(1, CELLS + 1)
        return np.asarray(means_from_the_top[:, ::-1])

    @cached_property
    def _mean_errors(self) -> Floats:
        """Lognormal factors, as rows × sets. That of the first set is 1."""
        demand = self.demand
        relative_error = demand.quantile_error[MEDIAN] * demand.spread / np.maximum(demand.mean, 1e-30)
        draws = ndtri((0.5 + np.arange(self.elasticities.shape[1]) * GOLDEN) % 1)
        return np.asarray(np.exp(np.minimum(relative_error, 1)[:, None] * draws))
