"""The terms on which each item is bought: its lots, prices and order cost, and those of its supplier."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.terms.lots import Lots

NO_SUPPLIER = -1


@dataclass(frozen=True)
class Suppliers(ByRow):
    """The supplier of each line. Lines with the same `number` share one order, and all else here."""

    number: Ints
    order_cost: Floats
    min_value: Floats
    max_volume: Floats
    max_weight: Floats

    @classmethod
    def none(cls, lines: int) -> Self:
        return cls(np.full(lines, NO_SUPPLIER), *np.zeros((2, lines)), *np.full((2, lines), np.inf))

    @property
    def has_terms(self) -> Flags:
        """Whether the supplier ties the line to its others."""
        has_capacity = np.isfinite(self.max_volume) | np.isfinite(self.max_weight)
        return np.asarray((self.order_cost > 0) | (self.min_value > 0) | has_capacity)

    def total(self, values: Floats | Flags) -> Floats:
        """For each line, the sum over all lines of its supplier."""
        return np.bincount(self.number + 1, values).astype(float)[self.number + 1]

    def any(self, flags: Flags) -> Flags:
        return self.total(flags) > 0

    def least(self, values: Ints) -> Ints:
        least = np.full(self.number.max() + 2, values.max())
        np.minimum.at(least, self.number, values)
        return least[self.number]


@dataclass(frozen=True)
class Purchasing(ByRow):
    lots: Lots
    order_cost: Floats
    break_quantity: Floats
    """Items × tiers, rising from 0. All units of an order get the price of the highest tier that it reaches."""
    price: Floats
    """Items × tiers, falling. It is 1 where no decision needs it and none was given."""
    holding_rate: Floats
    """A year's holding cost over the price, for items whose goal has no costs."""
    volume: Floats
    weight: Floats
    supplier: Suppliers
    precedence: Ints
    """Settles ties between lines that are alike, so that the order of the rows does not."""
    is_held: Flags
    """Such a line orders nothing today, whatever it needs. It must have no supplier."""
    is_covered: Flags
    """Such a line has had its order today, and is no reason for another."""
    sellable: Floats
    """The most that the line can still sell of an order. No lot and no supplier's minimum takes it beyond its need
    and this."""

    @classmethod
    def at_prices(cls, lots: Lots, price: Floats) -> Self:
        """With no other terms."""
        lines, zeros = len(price), np.zeros(len(price))
        terms = (zeros, zeros[:, None], price[:, None], zeros, zeros, zeros, Suppliers.none(lines), np.arange(lines))
        return cls(lots, *terms, is_held=zeros > 0, is_covered=zeros > 0, sellable=np.full(lines, np.inf))

    @property
    def rewards_lots(self) -> Flags:
        """Whether the line's own terms make a larger order cheaper."""
        return (self.order_cost > 0) | (self.price[:, -1] < self.price[:, 0])

    def limited_to(self, need: Floats) -> Self:
        """With `sellable` among the limits of its lots."""
        if np.isinf(self.sellable).all():
            return self
        most = np.maximum(self.lots.at_least(need), self.lots.at_most(np.clip(self.sellable, 0, self.lots.maximum)))
        return replace(
            self, lots=replace(self.lots, maximum=np.where(np.isinf(self.sellable), self.lots.maximum, most))
        )

    def price_of(self, quantity: Floats) -> Floats:
        """For a quantity of each item, or for items × options."""
        options = quantity.reshape(len(quantity), -1)
        if self.price.shape[1] == 1:
            return np.broadcast_to(self.price, options.shape).reshape(quantity.shape)
        tier = (options[:, :, None] >= self.break_quantity[:, None, 1:] * (1 - 1e-12)).sum(axis=2)
        return np.take_along_axis(self.price, tier, axis=1).reshape(quantity.shape)

    def value_of(self, quantity: Floats) -> Floats:
        return quantity * self.price_of(quantity)

    def utilisation(self, quantity: Floats) -> Floats:
        """(Volume, weight) × lines: the share of its supplier's capacity that the whole order takes."""
        supplier = self.supplier
        volume, weight = supplier.total(quantity * self.volume), supplier.total(quantity * self.weight)
        return np.array([volume / supplier.max_volume, weight / supplier.max_weight])
