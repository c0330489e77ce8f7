"""What an order costs long after its cycle, where sales are lost and demand may stay away.

An order that is on its way serves even if the shelf is emptied before it comes. So the myopic policy goes on ordering
until the position is above S*, at which a cycle costs least once all stock has come. Steady demand soon takes it down
again, but lumpy demand leaves it there for long. With G(y) the cost of a cycle at position y, and Dₖ the demand of k
review periods, that costs

    F(y) = Σₖ E[G(y − Dₖ) − G(S*); y − Dₖ > S*].
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats
from app.engine.inventory.policies.goals import Costs
from app.engine.inventory.policies.grid import NODE_NUMBERS, Grid, convolve, renewal_density, transform
from app.engine.inventory.requirements import Requirements


@dataclass(frozen=True)
class Lingering:
    grid: Grid
    """Of inventory positions, from 0."""
    cost: Floats
    """F."""
    best_position: Floats
    """S*."""

    @classmethod
    def of(cls, gross: Requirements, costs: Costs, grid: Grid, reviews_a_year: float) -> Self:
        cycle_cost = grid.cycle_cost(gross, costs)
        best = cycle_cost.argmin(axis=1)
        excess = (cycle_cost - cycle_cost.min(axis=1, keepdims=True)) * (best[:, None] < NODE_NUMBERS)
        excess = np.maximum.accumulate(excess, axis=1)
        renewals = renewal_density(grid.moving(grid.probabilities(gross.total_demand), reviews_a_year))
        # The renewal density also counts today's review, which is not a later one.
        cost = convolve(transform(renewals), excess) - excess
        return cls(grid, np.where(cost > 1e-6 * excess[:, -1:], cost, 0), grid.spacing * best)
