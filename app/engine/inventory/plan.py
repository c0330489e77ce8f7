"""What is to be ordered, and when."""

from dataclasses import dataclass
from typing import Self

from app.engine.arrays import ByRow, Floats


@dataclass(frozen=True)
class Plan(ByRow):
    """It may be the policy's or anybody's."""

    orders: Floats
    """Items × steps, from today on."""

    @classmethod
    def for_today(cls, quantity: Floats) -> Self:
        return cls(quantity[:, None])

    @property
    def today(self) -> Floats:
        return self.orders[:, 0]
