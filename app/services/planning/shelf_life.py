"""The terms of stock that expires, as the engine takes them, and what the answers say of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.arrays import Floats, tidy
from app.engine.inventory.policies.policy import Proposal
from app.engine.inventory.problem import Problem
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.shelf import KEEPS, LONGEST_DATED, Shelf
from app.engine.inventory.stock import Stock
from app.engine.inventory.waste import Waste
from app.engine.terms.goals import Goals
from app.errors import InvalidItems, Notice, counted
from app.services.decisions import terms
from app.services.decisions.schemas import Expected
from app.services.planning.calendar import Calendar
from app.services.planning.purchase_terms import Given
from app.services.planning.reply import Replenishment
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.items import add_warning, refuse_items

Items = Sequence[ReplenishmentItem]

PICKING = {"oldest_first": 0.0, "newest_first": 1.0}
MOST_ASSUMED = 8
"""Stock without a date is spread over at most so many ages."""
USUAL_LEAD_TIMES = 0.05, 0.95
MUCH_WASTE = 0.5
"""Of an order."""


def shelf_of(
    request: ReplenishmentRequest, items: Items, goals: Goals, given: Given, calendar: Calendar
) -> Shelf | None:
    """With no stock on it. None if nothing expires."""
    life = terms.values("shelf_life_days", request, items, KEEPS).astype(np.int64)
    perishes = (life < KEEPS) | [bool(item.batches) for item in items]
    if not perishes.any():
        return None
    if calendar.steps_in_a_day > 1:
        detail = "A shelf life needs a model by the day, week or month, and this one is by the hour. Train by the day."
        refuse_items(perishes, "days_needed", "shelf_life_days", detail)
    stated = [getattr(costs, "waste", None) for costs in terms.per_item("costs", request, items, None)]
    waste_cost = np.array(stated, dtype=float)
    waste_cost = np.where(np.isnan(waste_cost), given.priced.price[:, 0], waste_cost)
    detail = (
        "Under `costs`, a shelf life needs what a unit that is thrown away costs. Give `costs.waste`, or `unit_cost`."
    )
    refuse_items(np.isnan(waste_cost) & goals.by_cost & (life < KEEPS), "unit_cost_needed", "unit_cost", detail)
    picking = [PICKING.get(one, one) for one in terms.per_item("picking", request, items, 0)]
    return Shelf(life, np.array(picking, dtype=float), np.nan_to_num(waste_cost), np.zeros((len(items), 0)))


def with_ages(
    stock: Stock, items: Items, schedule: Schedule, calendar: Calendar, warnings: list[list[Notice]]
) -> Stock:
    """What is reserved, or overdrawn in a bin, is taken from the oldest."""
    if (shelf := stock.shelf) is None:
        return stock
    cells: list[tuple[int, int, float]] = []
    too_late = {}
    for row in np.flatnonzero((shelf.life < KEEPS) | [bool(item.batches) for item in items]).tolist():
        life, on_hand = int(shelf.life[row]), max(float(stock.on_hand[row]), 0)
        field = f"items.{row}.batches"
        dated = [
            (calendar.step_of(one.expires, field), one.quantity) for one in items[row].batches or () if one.quantity
        ]
        if expired := sum(quantity for step, quantity in dated if step < 0):
            detail = f"{expired:.10g} are past their date, and do not count."
            warnings[row].append(Notice(code="expired_stock", detail=detail))
        dated = [one for one in dated if one[0] >= 0]
        if dated and life < KEEPS and (last := max(dated)[0]) >= life:
            too_late[row] = (
                f"A batch expires on {calendar.date_of(last)}, but with a shelf life of {counted(life, 'day')} none "
                f"lasts beyond {calendar.date_of(life - 1)}. Correct the date or `shelf_life_days`."
            )
        undated = on_hand - sum(quantity for _, quantity in dated)
        if undated > 1e-9 and life <= LONGEST_DATED:
            dated += _assumed(undated, life, int(schedule.review_period[row]), int(schedule.usual_lead_time[row]))
            detail = (
                f"{undated:.10g} on hand have no date, so they are spread evenly over the ages of past deliveries. "
                "Give `batches`, or an `expires` column, for a better order."
            )
            warnings[row].append(Notice(code="ages_assumed", detail=detail))
        for step, quantity in sorted(dated, reverse=True):
            cells += [(row, step, min(quantity, on_hand))] * (step < LONGEST_DATED)
            on_hand = max(on_hand - quantity, 0)
    if too_late:
        raise InvalidItems("expiry_beyond_life", "batches", too_late)
    rows, steps, quantities = np.array(cells).reshape(-1, 3).T
    expiring = np.zeros((len(items), int(steps.max(initial=-1)) + 1))
    np.add.at(expiring, (rows.astype(np.int64), steps.astype(np.int64)), quantities)
    return replace(stock, shelf=replace(shelf, expiring=expiring))


def _assumed(quantity: float, life: int, review_period: int, lead_time: int) -> list[tuple[int, float]]:
    """Last steps and quantities. What is older than any delivery can be has only today.

    >>> _assumed(7, life=3, review_period=1, lead_time=1)
    [(0, 4), (1, 3)]
    """
    last_steps = range(lead_time % review_period - review_period + life - 1, -1, -review_period)[::-1] or range(1)
    count = min(len(last_steps), MOST_ASSUMED)
    totals = [quantity * number / count for number in range(count + 1)]
    totals = [math.floor(total + 0.5) for total in totals] if quantity % 1 == 0 else totals
    steps = [last_steps[(2 * number + 1) * len(last_steps) // (2 * count)] for number in range(count)]
    return [(step, after - before) for step, before, after in zip(steps, totals, totals[1:], strict=False)]


def warn_of_expiry(warnings: list[list[Notice]], problem: Problem, proposal: Proposal, waste: Waste) -> None:
    """The other quantity of `waste` is no order."""
    is_bought = ~problem.purchasing.is_held & problem.schedule.is_open
    detail = (
        "A delivery expires before the next one can arrive. This order is only for the days that it lasts, and the "
        "shelf is then empty. Order more often."
    )
    add_warning(warnings, is_bought & (problem.life < problem.schedule.review_period), "expires_too_soon", detail)
    schedule = problem.schedule
    earliest, latest = schedule.lead_time_quantiles(np.array(USUAL_LEAD_TIMES)).T
    detail = (
        "Its lead time varies so much that a delivery can expire before the next has come. The figures do not allow "
        "for that: expect more shortage and more waste."
    )
    has_gaps = schedule.is_random & (problem.life < schedule.review_period + latest - earliest)
    add_warning(warnings, is_bought & has_gaps, "deliveries_uneven", detail)
    detail = f"Over half of its `min_order` would expire, so none is ordered. Ask for a smaller minimum. {terms.ADVICE}"
    add_warning(warnings, is_bought & proposal.lines.would_expire, "minimum_would_expire", detail)
    quantity = proposal.orders.quantity
    is_wasteful = waste.expected - waste.of_others[:, 0] > MUCH_WASTE * quantity + 1e-6
    detail = "This order adds waste of over half its size. Consider a lower goal, a smaller pack, or `costs`."
    add_warning(warnings, is_wasteful, "order_would_expire", detail)


def add_waste(answers: list[Replenishment], shelf: Shelf, waste: Waste) -> None:
    figures: Floats = tidy(np.round([waste.expected, waste.of_stock, shelf.waste_cost], 6))
    for answer, (expected, of_stock, cost) in zip(answers, figures.T.tolist(), strict=True):
        answer["expected"] = with_waste(answer["expected"], expected, cost)
        answer["expiring"] = of_stock
        answer["expiring_value"] = None if answer["unit_cost"] is None else round(of_stock * answer["unit_cost"], 6)


def with_waste(expected: Expected, waste: float, unit_cost: float) -> Any:
    cost = None if expected["cost"] is None else round(expected["cost"] + waste * unit_cost, 9)
    return expected | {"waste": waste, "cost": cost}
