"""Which open orders to expedite, defer or cancel, at mean demand."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats, tidy
from app.engine.inventory.outlook import Outlook
from app.engine.inventory.policies.policy import Proposal
from app.engine.inventory.problem import Problem
from app.services.decisions.schemas import quantity
from app.services.planning.dated_terms import DueOrder, due_orders
from app.services.planning.reply import Advice, Replenishment
from app.services.planning.resolving import Resolved

LEAST_DAYS = 7
"""No order is deferred by less, nor by less than a review period."""


def advise(
    answers: list[Replenishment], resolved: Resolved, problem: Problem, proposal: Proposal, outlook: Outlook
) -> None:
    """Gives `advice` to the answers that need some. A held line's figures cannot be trusted, so it gets none."""
    is_trusted = ~problem.purchasing.is_held | resolved.given.is_discontinued
    orders = {row: own for row in np.flatnonzero(is_trusted).tolist() if (own := due_orders(resolved, row))}
    if not orders:
        return
    means, holding = problem.demand.take(np.array(list(orders))).mean(), problem.holding[:, 0]
    for (row, own), mean in zip(orders.items(), means, strict=True):
        adviser = Adviser(resolved, problem, row, answers[row], sorted(own), mean, float(holding[row]))
        ordered = proposal.orders.quantity[row] > 0
        if advice := list(adviser.all(float(outlook.stockout[row]), float(outlook.excess[row]), is_ordered=ordered)):
            answers[row]["advice"] = advice


def ranked(answers: Iterable[Replenishment]) -> list[Advice]:
    """Each currency counts at its face value."""
    advice = [one for answer in answers for one in answer.get("advice", ())]
    return sorted(advice, key=lambda one: (-(one["at_stake"] or 0), -one["quantity"]))


@dataclass(frozen=True)
class Adviser:
    resolved: Resolved
    problem: Problem
    row: int
    answer: Replenishment
    orders: list[DueOrder]
    """The earliest first."""
    mean: Floats
    """Cumulative demand by step."""
    holding: float

    def all(self, stockout: float, excess: float, *, is_ordered: bool) -> Iterator[Advice]:
        schedule, steps = self.problem.schedule, len(self.mean) - 1
        before = self.problem.stock.supplied(0)[self.row, 0] + np.cumsum([0, *(one.quantity for one in self.orders)])
        if late := [place for place, one in enumerate(self.orders) if one.step > stockout]:
            helped = schedule.usual_lead_time[self.row] if is_ordered else steps
            missed = self.mean[min(self.orders[late[0]].step, helped, steps)] - before[late[0]]
            if missed >= 0.5:
                yield self._expedite(self.orders[late[0]], int(stockout), min(missed, self.orders[late[0]].quantity))
            return
        least_steps = max(LEAST_DAYS * self.resolved.calendar.steps_in_a_day, schedule.usual_review[self.row])
        for order, supplied in reversed(list(zip(self.orders, before, strict=False))):
            if (spare := self._in_packs(order, excess)) > 0:
                excess -= spare
                detail = f"Stock and the other orders exceed the need by this much. Cancel {spare:.10g}."
                yield self._advice("cancel", order, spare, None, spare * (self.answer["unit_cost"] or 0), detail)
                continue
            needed = int((self.mean[1:] <= supplied - max(self.answer["safety_stock"], 0)).sum())
            if needed - order.step >= least_steps and not is_ordered:
                detail = f"Stock lasts without it until {self.resolved.calendar.date_of(needed)} or later."
                saved = order.quantity * self.holding * (needed - order.step) / self._rate
                yield self._advice("defer", order, order.quantity, needed, saved, detail)

    @property
    def _rate(self) -> float:
        exchange = self.resolved.given.exchange
        return exchange.rates.get(exchange.of_lines[self.row], 1)

    def _in_packs(self, order: DueOrder, excess: float) -> float:
        pack = float(self.problem.purchasing.lots.pack[self.row])
        return order.quantity if excess >= order.quantity else excess // pack * pack if pack else excess

    def _expedite(self, order: DueOrder, stockout: int, missed: float) -> Advice:
        goals = self.problem.goals
        cost = goals.underage[self.row] if goals.by_cost[self.row] else self.answer["unit_cost"] or 0
        detail = f"Stock runs out before it comes, and about {missed:.3g} units of demand would be missed."
        return self._advice("expedite", order, order.quantity, stockout, missed * cost, detail)

    def _advice(
        self, action: str, order: DueOrder, units: float, step: int | None, money: float, detail: str
    ) -> Advice:
        has_money = self.answer["unit_cost"] is not None or (bool(self.problem.goals.by_cost[self.row]) and money > 0)
        return {
            "key": self.answer["key"],
            "action": action,  # type: ignore[typeddict-item]
            "due": order.date,
            "ordered": quantity(float(order.quantity)),
            "quantity": quantity(float(tidy(np.array(units)))),
            "date": None if step is None else self.resolved.calendar.date_of(step),
            "at_stake": round(float(money), 2) if has_money else None,
            "detail": detail,
        }
