"""From the stock that would be best to a quantity that can be ordered."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, tidy
from app.engine.lots import Lots


def critical_ratio(underage: float, overage: float) -> float:
    """The service level at which one more unit neither gains nor loses: cu / (cu + co).

    >>> critical_ratio(underage=3, overage=1)
    0.75
    """
    return underage / (underage + overage)


class LossFunctions(Protocol):
    """What each item can expect from a stock S when its demand is D."""

    def shortage(self, stock: Floats, /) -> Floats:
        """The loss function, E(D − S)⁺."""

    def leftover(self, stock: Floats, /) -> Floats:
        """The complementary loss function, E(S − D)⁺."""


class Constraint(Protocol):
    """A limit on the quantities of all items together, such as a budget."""

    @property
    def unit_cost(self) -> Floats:
        """What a unit of each item is worth. Items that have a service level and no costs are weighed by it."""

    def allocate(self, wanted: Floats, cost: Callable[[Floats], Floats], lots: Lots) -> Floats:
        """The quantities that keep to the limit and to `lots` at the least total cost.

        `wanted` is best without the limit, and `cost` gives each item's expected cost at any quantities.
        """


@dataclass(frozen=True)
class Goals(ByRow):
    """What each item aims at: costs, with their critical ratio; a service level alone; or a fill rate."""

    service_level: Floats
    underage: Floats
    """NaN where no costs were given."""
    overage: Floats
    fill_rate: Floats
    """NaN where the goal is another."""

    @property
    def by_cost(self) -> Flags:
        return ~np.isnan(self.underage)

    @property
    def by_service_level(self) -> Flags:
        """Neither by costs nor by a fill rate."""
        return ~self.by_cost & np.isnan(self.fill_rate)

    def cost(self, losses: LossFunctions, stock: Floats) -> Floats:
        """The expected cost, cu·E(D − S)⁺ + co·E(S − D)⁺."""
        return self.underage * losses.shortage(stock) + self.overage * losses.leftover(stock)

    def with_implied_costs(self, unit_cost: Floats) -> "Goals":
        """Gives the items without costs those whose critical ratio is their service level α.

        A leftover costs its unit cost c, and so a shortage costs c·α / (1 − α).
        """
        if self.by_cost.all():
            return self
        overage = unit_cost + 1e-12
        underage = self.service_level / (1 - self.service_level) * overage
        return replace(
            self,
            underage=np.where(self.by_cost, self.underage, underage),
            overage=np.where(self.by_cost, self.overage, overage),
        )


def order_quantity(
    losses: LossFunctions,
    target_stock: Floats,
    on_hand: Floats,
    goals: Goals,
    lots: Lots,
    constraint: Constraint | None = None,
) -> tuple[Floats, Flags]:
    """Under costs, the cheapest quantity that `lots` allows; otherwise, the least that meets the goal.

    Expected cost is convex in the stock, so the cheapest is one of the two neighbours of the net requirement,
    (target stock − on hand)⁺. Below the supplier's minimum, the lower neighbour is to order nothing.
    The flags tell where the constraint cut the quantity.
    """
    net_requirement = np.maximum(tidy(target_stock - on_hand), 0)
    below = lots.at_most(net_requirement)
    wanted = lots.at_least(net_requirement)
    if (goals.by_cost & (below < wanted)).any():
        below_is_cheaper = goals.cost(losses, on_hand + below) <= goals.cost(losses, on_hand + wanted)
        wanted = np.where(below_is_cheaper, below, wanted)
    if constraint is None:
        return wanted, np.zeros(len(wanted), dtype=bool)
    costs = goals.with_implied_costs(constraint.unit_cost)
    quantity = constraint.allocate(wanted, lambda option: costs.cost(losses, on_hand + option), lots)
    return quantity, quantity < wanted
