"""A series' demand at any price, from its demand at the usual one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import GOLDEN, Floats
from app.engine.decisions.price import Response
from app.engine.distribution.curves import MEDIAN
from app.engine.distribution.demand import Demand

CELLS = 100


@dataclass(frozen=True)
class ByPrice:
    """The whole distribution scales with the mean."""

    demand: Demand
    usual_price: Floats
    elasticities: Floats
    """Rows × sets. With several sets, each also gets a draw of how wrong the item's level may be."""

    def at(self, prices: Floats, levels: Floats) -> Response:
        factor = (
            self._level_errors[:, :, None] * (prices / self.usual_price[:, None, None]) ** self.elasticities[:, :, None]
        )
        quantiles, tails = self._tables
        rows, place = np.arange(len(self.demand))[:, None, None], np.minimum(levels * CELLS, CELLS - 1)
        left = place.astype(int)
        tail = tails[rows, left] + (place - left) * (tails[rows, np.minimum(left + 1, CELLS - 1)] - tails[rows, left])
        return Response(factor * tails[:, :1, None], factor * quantiles[rows, left], factor * tail)

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        quantiles = np.maximum(self.demand.unrounded((np.arange(CELLS) + 0.5) / CELLS), 0)
        return quantiles, (np.cumsum(quantiles[:, ::-1], axis=1) / np.arange(1, CELLS + 1))[:, ::-1]

    @cached_property
    def _level_errors(self) -> Floats:
        share = self.demand.quantile_error[MEDIAN] * self.demand.spread / np.maximum(self.demand.mean, 1e-30)
        draws = ndtri((0.5 + np.arange(self.elasticities.shape[1]) * GOLDEN) % 1)
        return np.asarray(np.exp(np.minimum(share, 1)[:, None] * draws))
