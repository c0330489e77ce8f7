"""What each item's order aims at."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol, Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints

UNSTOCKED = 1e-6
"""The fill rate of an item that is bought only for what customers are owed."""


class GoalKind(IntEnum):
    COSTS = 0
    SERVICE_LEVEL = 1
    FILL_RATE = 2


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


@dataclass(frozen=True)
class Goals(ByRow):
    """Costs imply a level, and a level implies costs, so every item has both. `kind` tells which were given.

    >>> goals = Goals.of_levels(GoalKind.SERVICE_LEVEL, np.array([0.75]))
    >>> goals.underage.item(), goals.overage.item()
    (3.0, 1.0)
    """

    kind: Ints
    level: Floats
    """The critical ratio, the service level or the fill rate."""
    underage: Floats
    overage: Floats

    @classmethod
    def of_costs(cls, underage: Floats, overage: Floats) -> Self:
        return cls(np.full(len(underage), GoalKind.COSTS), underage / (underage + overage), underage, overage)

    @classmethod
    def of_levels(cls, kind: GoalKind, level: Floats) -> Self:
        return cls(np.full(len(level), kind), level, level / (1 - level), np.ones(len(level)))

    @property
    def by_cost(self) -> Flags:
        return np.asarray(self.kind == GoalKind.COSTS)

    @property
    def by_fill_rate(self) -> Flags:
        return np.asarray(self.kind == GoalKind.FILL_RATE)

    def at_levels(self, level: Floats) -> Self:
        """For the items that have no costs."""
        level = np.where(self.by_cost, self.level, np.minimum(level, 1 - 1e-9))
        return replace(
            self, level=level, underage=np.where(self.by_cost, self.underage, level / np.maximum(1 - level, 1e-9))
        )

    def chosen(self, rows: Flags, others: Self) -> Self:
        """With the others' goals for these rows."""
        return type(self)(*(np.where(rows, vars(others)[name], own) for name, own in vars(self).items()))

    def unstocked(self, rows: Flags) -> Self:
        return self.chosen(rows, self.of_levels(GoalKind.FILL_RATE, np.full(len(rows), UNSTOCKED)))

    def cost(self, losses: LossFunctions, stock: Floats) -> Floats:
        """The expected cost, cu·E(D − S)⁺ + co·E(S − D)⁺."""
        return self.underage * losses.shortage(stock) + self.overage * losses.leftover(stock)

    def in_money(self, unit_cost: Floats) -> Self:
        """Under a level α, a leftover is taken to cost its unit cost c, and so a shortage costs c·α / (1 − α)."""
        scale = np.where(self.by_cost, 1, unit_cost + 1e-12)
        return replace(self, underage=self.underage * scale, overage=self.overage * scale)
