"""The quantities that a supplier accepts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, tidy

# An amount within this share of a pack from a whole number of packs is that number: 1 is three packs of 1/3.
SLACK = 1e-9


@dataclass(frozen=True)
class Lots(ByRow):
    """For each row: nothing at all, or a whole number of packs from `minimum` to `maximum`.

    >>> lots = Lots(pack=np.array([6.0]), minimum=np.array([10.0]), maximum=np.array([50.0]))
    >>> [lots.at_least(np.array([amount])).item() for amount in (0, 1, 13, 99)]
    [0.0, 12.0, 18.0, 48.0]
    >>> [lots.at_most(np.array([amount])).item() for amount in (11, 13, 99)]
    [0.0, 12.0, 48.0]
    """

    pack: Floats
    """0 where any quantity will do."""
    minimum: Floats
    maximum: Floats

    @cached_property
    def possible(self) -> Flags:
        """Whether there is a quantity besides zero."""
        return (self.smallest <= self._largest) & (self._largest > 0)

    def in_ones(self, whole: bool | Flags) -> "Lots":
        """With a pack of 1 for the `whole` rows that have none."""
        return Lots(np.where(self.pack, self.pack, whole), self.minimum, self.maximum)

    def closed(self, rows: Flags) -> "Lots":
        """With nothing at all as the only quantity for these rows."""
        return Lots(self.pack, self.minimum * ~rows, self.maximum * ~rows)

    def at_least(self, amount: Floats) -> Floats:
        """The least quantity that meets `amount`, or the largest there is where none does."""
        return self._within_limits(self._round_up(amount))

    def at_most(self, amount: Floats) -> Floats:
        """The largest quantity that does not pass `amount`."""
        quantity = self._round_down(amount)
        return self._within_limits(np.where(quantity >= self.smallest, quantity, 0))

    @cached_property
    def smallest(self) -> Floats:
        """The minimum, in whole packs."""
        return self._round_up(self.minimum)

    @property
    def least(self) -> Floats:
        """The smallest order, or 0 where any amount will do."""
        return np.maximum(self.smallest, self.pack)

    @cached_property
    def _largest(self) -> Floats:
        return self._round_down(self.maximum)

    @cached_property
    def _are_whole(self) -> bool:
        return bool(((self.pack % 1 == 0) & (self.pack > 0)).all())

    def _within_limits(self, quantity: Floats) -> Floats:
        clipped = np.minimum(np.maximum(quantity, self.smallest), self._largest)
        return np.where(self.possible & (quantity > 0), clipped, 0.0)

    def _round_up(self, quantity: Floats) -> Floats:
        if self._are_whole:
            return np.asarray(np.ceil(quantity / self.pack - SLACK) * self.pack + 0.0)
        packs = np.ceil(quantity / np.where(self.pack > 0, self.pack, 1) - SLACK)
        return tidy(np.where(self.pack > 0, packs * self.pack, quantity))

    def _round_down(self, quantity: Floats) -> Floats:
        return -self._round_up(-quantity)
