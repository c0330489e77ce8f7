"""Purchases by month and supplier: those that were approved, and those that the latest plan leads to."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import NamedTuple, cast

import numpy as np

from app.engine.inventory.policies.later_orders import with_later_orders
from app.errors import Problem
from app.services.context import Context
from app.services.planning.replenishments import Planned
from app.services.planning.reply import is_bought
from app.services.planning.worklist import plans as worklists
from app.services.planning.worklist.lines import Line
from app.services.planning.worklist.plans import Worklist
from app.storage import plans
from app.storage.schema import now

LOOK_BACK = timedelta(366)

Day = str | int
"""A date, or the number of a period."""


class Vendor(NamedTuple):
    name: str | None
    currency: str | None


@dataclass
class Spending:
    approved: float = 0
    planned: float = 0
    unpriced: int = 0
    """The lines that add nothing, as they have no cost."""


@dataclass
class Purchases:
    by_month: dict[tuple[Vendor, Day], Spending] = field(default_factory=lambda: defaultdict(Spending))
    """In the month of the order. Numbered periods each stand for themselves."""
    unknown_from: dict[Vendor, Day] = field(default_factory=dict)
    """The first day on which one of its orders would arrive after the horizon, and so is left out."""
    plan: str | None = None
    held: int = 0
    obstacle: str = ""
    """Why the orders after the plan's own day are not known."""
    today: Day | None = None
    """That of the plan."""

    def is_complete(self, vendor: Vendor, month: Day) -> bool:
        """Whether all its orders of that month are known."""
        end = self.unknown_from.get(vendor, self.today)
        return end is not None and month < month_of(end)  # type: ignore[operator]


def purchases(context: Context, model: str) -> Purchases:
    with context.database.read() as connection:
        ordered, plan_id = plans.ordered(connection, model, now() - LOOK_BACK), plans.latest_id(connection, model)
    found = Purchases()
    if plan_id is not None:
        plan = worklists.stored(context, plan_id)
        ahead = cast(Purchases, plan.details.get("purchases", lambda: _planned(context, plan)))
        found = replace(
            ahead, by_month=defaultdict(Spending, {key: replace(one) for key, one in ahead.by_month.items()})
        )
    for row in ordered:
        order = row["orders"][row["supplier"]] if row["supplier"] >= 0 else {}
        spending = found.by_month[
            Vendor(order.get("supplier"), order.get("currency")), month_of(row["summary"]["today"])
        ]
        spending.approved += row["value"] or 0
        spending.unpriced += row["unpriced"]
    return found


def month_of(day: Day) -> Day:
    return day[:7] if isinstance(day, str) else day


def _planned(context: Context, plan: Worklist) -> Purchases:
    lines = [line for line in plan.lines if not line.answer["held"]]
    found = Purchases(plan=plan.reply["id"], held=len(plan.lines) - len(lines), today=plan.reply["today"])

    def add(line: Line, day: Day, quantity: float) -> None:
        spending = found.by_month[Vendor(line.supplier, line.currency), month_of(day)]
        spending.planned += quantity * (line.answer["unit_cost"] or 0)
        spending.unpriced += line.answer["unit_cost"] is None

    def add_later_orders(planned: Planned) -> None:
        calendar, today = planned.resolved.calendar, np.array([line.units("order") for line in lines], dtype=float)
        proposal = replace(planned.proposal, orders=replace(planned.proposal.orders, quantity=today))
        for rows, part in planned.problem.parts():
            steps = part.timeline.steps_left
            counts_days = steps == calendar.timeline.steps_left
            days = [calendar.date_of(step if counts_days else calendar.steps_of_periods(step)) for step in range(steps)]
            orders = with_later_orders(part, proposal.take(rows)).orders
            is_unknown = part.schedule.reviews(steps) & (
                np.arange(steps) + part.schedule.usual_lead_times(steps) >= steps
            )
            for row, own, unknown in zip(rows.tolist(), orders, is_unknown, strict=True):
                if is_bought((line := lines[row]).answer):
                    for step in (np.flatnonzero(own[1:]) + 1).tolist():
                        add(line, days[step], float(own[step]))
                    vendor = Vendor(line.supplier, line.currency)
                    end = days[unknown.argmax()] if unknown.any() else calendar.date_of(calendar.timeline.steps_left)
                    found.unknown_from[vendor] = min(end, found.unknown_from.get(vendor, end))

    for line in lines:
        if line.answer["state"] == "draft" and line.answer["quantity"] and is_bought(line.answer):
            add(line, plan.reply["today"], line.answer["quantity"])
    try:
        if lines:
            plan.replanned(context, lines, add_later_orders)
    except Problem as problem:
        found.obstacle = "Newer sales have come since." if problem.code == "today_too_early" else problem.detail
    return found
