"""Which open orders to expedite, defer or cancel, at mean demand."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from app.engine.inventory.outlook import Outlook
from app.engine.inventory.policies.policy import Proposal
from app.engine.inventory.problem import Problem
from app.services.decisions.schemas import quantity
from app.services.planning.calendar import Calendar
from app.services.planning.dated_terms import DueOrder, due_orders
from app.services.planning.reply import Advice, AdvisedAction, Replenishment
from app.services.planning.resolving import Resolved

LEAST_DAYS = 7
"""No order is deferred by less, nor by less than a review period."""


def advise(
    answers: list[Replenishment], resolved: Resolved, problem: Problem, proposal: Proposal, outlook: Outlook
) -> None:
    """Gives `advice` to the answers that need some. A held line's figures cannot be trusted, so it gets none."""
    is_trusted = ~problem.purchasing.is_held | resolved.given.is_discontinued
    has_any = [bool(item.open_orders) or row in resolved.approved.by_row for row, item in enumerate(resolved.items)]
    orders = {row: own for row in np.flatnonzero(is_trusted & has_any).tolist() if (own := due_orders(resolved, row))}
    if not orders:
        return
    rows, goals, exchange = np.array(list(orders)), problem.goals, resolved.given.exchange
    figures = (
        problem.stock.supplied(0)[:, 0],
        problem.holding[:, 0] / exchange.rates_of(exchange.of_lines),
        np.where(goals.by_cost, goals.underage, 0),
        problem.purchasing.lots.pack,
        outlook.stockout,
        outlook.excess,
        np.maximum(LEAST_DAYS * resolved.calendar.steps_in_a_day, problem.schedule.usual_review),
        np.where(proposal.orders.quantity > 0, problem.schedule.usual_lead_time, np.inf),
    )
    by_row = zip(
        orders.items(), problem.demand.take(rows).mean().tolist(), np.array(figures).T[rows].tolist(), strict=True
    )
    for (row, own), mean, its_figures in by_row:
        if advice := list(Adviser(resolved.calendar, answers[row], sorted(own), mean, *its_figures).all()):
            answers[row]["advice"] = advice


def ranked(answers: Iterable[Replenishment]) -> list[Advice]:
    """Each currency counts at its face value."""
    advice = [one for answer in answers for one in answer.get("advice", ())]
    return sorted(advice, key=lambda one: (-(one["at_stake"] or 0), -one["quantity"]))


@dataclass(frozen=True)
class Adviser:
    """For one item. Times are in steps from today."""

    calendar: Calendar
    answer: Replenishment
    orders: list[DueOrder]
    """The earliest first."""
    mean: list[float]
    """Cumulative demand by step."""
    on_hand: float
    holding: float
    shortage_cost: float
    """0 unless its goal has costs."""
    pack: float
    stockout: float
    excess: float
    least_deferral: float
    new_arrival: float
    """That of today's order, and infinite without one."""

    def all(self) -> Iterator[Advice]:
        supplied = accumulate((order.quantity for order in self.orders), initial=self.on_hand)
        with_earlier = list(zip(self.orders, supplied, strict=False))
        for order, before in with_earlier:
            if order.step > self.stockout:
                missed = self.mean[int(min(order.step, self.new_arrival, len(self.mean) - 1))] - before
                yield from [self._expedite(order, min(missed, order.quantity))] if missed >= 0.5 else ()
                return
        excess = self.excess
        for order, before in reversed(with_earlier):
            spare = order.quantity if excess >= order.quantity else excess - (excess % self.pack if self.pack else 0)
            needed = bisect_right(self.mean, before - max(self.answer["safety_stock"], 0), lo=1) - 1
            if spare > 0:
                excess -= spare
                detail = f"Stock and the other orders exceed the need by this much. Cancel {spare:.10g}."
                yield self._advice("cancel", order, spare, None, spare * (self.answer["unit_cost"] or 0), detail)
            elif needed - order.step >= self.least_deferral and math.isinf(self.new_arrival):
                detail = f"Stock lasts without it until {self.calendar.date_of(needed)} or later."
                saved = order.quantity * self.holding * (needed - order.step)
                yield self._advice("defer", order, order.quantity, needed, saved, detail)

    def _expedite(self, order: DueOrder, missed: float) -> Advice:
        money = missed * (self.shortage_cost or self.answer["unit_cost"] or 0)
        detail = f"Stock runs out before it comes, and about {missed:,.1f} units of demand would be missed."
        return self._advice("expedite", order, order.quantity, int(self.stockout), money, detail)

    def _advice(
        self, action: AdvisedAction, order: DueOrder, units: float, step: int | None, money: float, detail: str
    ) -> Advice:
        has_money = self.answer["unit_cost"] is not None or (self.shortage_cost > 0 and money > 0)
        return {
            "key": self.answer["key"],
            "action": action,
            "due": order.date,
            "ordered": quantity(float(order.quantity)),
            "quantity": quantity(round(float(units), 9)),
            "date": None if step is None else self.calendar.date_of(step),
            "at_stake": round(money, 2) if has_money else None,
            "detail": detail,
        }
