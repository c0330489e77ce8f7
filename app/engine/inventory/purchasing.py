"""What it costs to buy: prices and their breaks, the fixed cost of a line, and each supplier's terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.timeline import Timeline
from app.engine.lots import Lots
from app.engine.newsvendor.goals import Goals

NO_SUPPLIER = -1


@dataclass(frozen=True)
class Lines(ByRow):
    """The terms of each item's line on a purchase order."""

    order_cost: Floats
    break_quantity: Floats
    """Items × tiers, rising from 0. All units of an order get the price of the highest tier that it reaches."""
    price: Floats
    """Items × tiers, falling. It is 1 where no decision needs it and none was given."""
    holding_rate: Floats
    """A year's holding cost over the price, for items whose goal has no costs."""
    volume: Floats
    weight: Floats
    supplier: Ints

    @property
    def is_lot_sized(self) -> Flags:
        """Whether the line's own terms reward a larger order."""
        return (self.order_cost > 0) | (self.price[:, -1] < self.price[:, 0])

    def holding(self, goals: Goals, timeline: Timeline) -> Floats:
        """Items × tiers: the cost of holding a unit for a step."""
        by_price = self.holding_rate[:, None] * np.maximum(self.price, 1e-9) / timeline.year
        return np.where(goals.by_cost[:, None], goals.overage[:, None] / timeline.period_length, by_price)

    def price_of(self, quantity: Floats) -> Floats:
        """For a quantity of each item, or for items × options."""
        options = quantity.reshape(len(quantity), -1)
        if self.price.shape[1] == 1:
            return np.broadcast_to(self.price, options.shape).reshape(quantity.shape)
        tier = (options[:, :, None] >= self.break_quantity[:, None, 1:] * (1 - 1e-12)).sum(axis=2)
        return np.take_along_axis(self.price, tier, axis=1).reshape(quantity.shape)

    def value_of(self, quantity: Floats) -> Floats:
        return quantity * self.price_of(quantity)


@dataclass(frozen=True)
class Suppliers(ByRow):
    order_cost: Floats
    min_value: Floats
    max_volume: Floats
    max_weight: Floats

    @property
    def have_terms(self) -> Flags:
        return (
            (self.order_cost > 0) | (self.min_value > 0) | np.isfinite(self.max_volume) | np.isfinite(self.max_weight)
        )


@dataclass(frozen=True)
class Purchasing:
    lines: Lines
    suppliers: Suppliers

    def take(self, rows: Ints | slice) -> "Purchasing":
        return Purchasing(self.lines.take(rows), self.suppliers)

    @cached_property
    def is_joint(self) -> Flags:
        """The items whose supplier's terms tie them to others."""
        return self.by_line(self.suppliers.have_terms, False)

    @property
    def matters(self) -> bool:
        """Whether any of it bears on a quantity."""
        return bool((self.lines.is_lot_sized | self.is_joint).any())

    def by_line(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """The value of each line's supplier."""
        return np.append(values, otherwise)[self.lines.supplier]

    def by_supplier(self, values: Floats | Flags) -> Floats:
        """The sum over each supplier's lines."""
        return np.bincount(self.lines.supplier + 1, values, len(self.suppliers.order_cost) + 1)[1:].astype(float)


@dataclass(frozen=True)
class UsualOrder(ByRow):
    """The economic order quantity, with the price tier that is cheapest at steady demand."""

    quantity: Floats
    smallest: Floats
    """The least that the supplier sells at this price."""
    price: Floats
    holding: Floats
    """The cost of a unit for a step."""


def economic_order_quantity(order_cost: Floats, demand: Floats, holding: Floats) -> Floats:
    """Q = √(2·K·d / h), for the demand d and the holding cost h of the same length of time."""
    return np.asarray(np.sqrt(2 * order_cost * demand / holding))


def usual_order(lines: Lines, lots: Lots, rate: Floats, holding: Floats, review_period: Ints) -> UsualOrder:
    """In each tier Q = √(2·K·d / h), or the least that the tier allows. It costs c·d + K·d / Q + h·Q / 2 a step.

    `rate` is the demand d of a step, and `holding` is h for a step, as items × tiers.
    """
    least = np.maximum(lots.smallest, lots.pack)
    smallest = np.column_stack([lots.at_least(np.maximum(start, least)) for start in lines.break_quantity.T])
    fixed_cost = (lines.order_cost * rate)[:, None]
    economic = economic_order_quantity(lines.order_cost[:, None], rate[:, None], holding)
    economic = np.minimum(economic, lots.maximum[:, None])
    quantity = np.maximum(np.maximum(economic, smallest), (rate * review_period)[:, None])
    cost = lines.price * rate[:, None] + fixed_cost / np.maximum(quantity, 1e-30) + holding * quantity / 2
    cost[:, 1:][smallest[:, 1:] < lines.break_quantity[:, 1:] * (1 - 1e-12)] = np.inf
    chosen = np.arange(len(rate)), cost.argmin(axis=1)
    return UsualOrder(quantity[chosen], smallest[chosen], lines.price[chosen], holding[chosen])
