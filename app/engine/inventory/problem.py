"""All that a replenishment depends on, as arrays with a row for each item."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.shelf import KEEPS
from app.engine.inventory.stock import Stock
from app.engine.inventory.timeline import Timeline
from app.engine.terms.goals import Goals
from app.engine.terms.purchasing import Purchasing


@dataclass(frozen=True)
class Problem:
    """Times count the steps of the demand's timeline. Costs are those of a period."""

    demand: PlannedDemand
    schedule: Schedule
    stock: Stock
    goals: Goals
    purchasing: Purchasing
    budget: float | None = None

    def __len__(self) -> int:
        return len(self.stock.on_hand)

    @property
    def timeline(self) -> Timeline:
        return self.demand.timeline

    @property
    def life(self) -> Ints:
        return np.full(len(self), KEEPS) if self.stock.shelf is None else self.stock.shelf.life

    @property
    def review_in_periods(self) -> Floats:
        return self.schedule.review_period / self.timeline.period_length

    @property
    def ties_items(self) -> bool:
        return self.budget is not None or bool(self.purchasing.supplier.has_terms.any())

    @property
    def holding(self) -> Floats:
        """Items × price tiers: the cost of holding a unit for a step."""
        purchasing, goals, timeline = self.purchasing, self.goals, self.timeline
        by_price = purchasing.holding_rate[:, None] * np.maximum(purchasing.price, 1e-9) / timeline.year
        return np.where(goals.by_cost[:, None], goals.overage[:, None] / timeline.period_length, by_price)

    def take(self, rows: Ints) -> "Problem":
        by_row = (self.schedule.take(rows), self.stock.take(rows), self.goals.take(rows), self.purchasing.take(rows))
        return Problem(self.demand.take(rows), *by_row, self.budget)

    def reviewed_every(self, review_period: Ints) -> "Problem":
        return replace(self, schedule=replace(self.schedule, review_period=review_period))

    def parts(self) -> list[tuple[Ints, "Problem"]]:
        """The items that count days, and those that count whole periods, each in steps of their own.

        Days within a period are an approximation, so an item does not get them for another item's sake.
        """
        in_periods = self.schedule.counts_periods & (self.timeline.period_length > 1)
        if not in_periods.any():
            return [(np.arange(len(self)), self)]
        rows, others = np.flatnonzero(in_periods), np.flatnonzero(~in_periods)
        return [(rows, self.take(rows).in_periods())] + ([(others, self.take(others))] if len(others) else [])

    def in_periods(self) -> "Problem":
        """For items that count whole periods, and so never expire and have all arrivals at the start of one."""
        timeline, dependent = self.timeline, self.demand.dependent
        return replace(
            self,
            demand=PlannedDemand(
                self.demand.forecast,
                timeline.in_periods(),
                self.demand.central,
                dependent=dependent and dependent.in_periods(timeline),
            ),
            schedule=self.schedule.in_periods(timeline),
            stock=replace(self.stock, pipeline=timeline.at_starts(self.stock.pipeline), shelf=None),
        )
