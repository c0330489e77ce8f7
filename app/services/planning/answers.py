"""Each item's answer, from the engine's arrays."""

import math
from typing import cast

import numpy as np

from app.engine.arrays import Flags, tidy
from app.engine.inventory.outlook import Outlook
from app.engine.inventory.policies.policy import Proposal
from app.engine.inventory.problem import Problem
from app.engine.inventory.projection import Projection
from app.errors import Notice
from app.services.decisions import schemas
from app.services.planning.calendar import Calendar
from app.services.planning.reply import ProjectedPeriod, Replenishment, Status
from app.services.planning.resolving import Resolved
from app.services.serving.replies import CalibrationUsed


def answers(
    resolved: Resolved,
    problem: Problem,
    proposal: Proposal,
    outlook: Outlook,
    calibrations: list[CalibrationUsed],
    warnings: list[list[Notice]],
) -> list[Replenishment]:
    quantity, purchasing, calendar = proposal.orders.quantity, problem.purchasing, resolved.calendar
    rule, assessment = schemas.for_reply(proposal.rule), schemas.for_reply(proposal.assessment)
    whole, is_lot_sized = problem.demand.whole.tolist(), proposal.lines.is_lot_sized.tolist()
    status, has_price = _status(quantity > 0, outlook), resolved.given.has_price.tolist()
    cover = np.round(outlook.cover / calendar.steps_in_a_day, 1).tolist()
    stockout, arrival = outlook.stockout.tolist(), problem.schedule.usual_lead_time.tolist()
    date_of = calendar.date_of
    given = resolved.given
    rate, held_quantity = given.exchange.rates_of(given.exchange.of_lines), proposal.lines.quantity
    priced = given.priced
    amounts = (
        np.nan_to_num([priced.price_of(quantity), priced.value_of(quantity), priced.value_of(held_quantity)]) / rate
    )
    figures = np.array([quantity, outlook.shortfall, outlook.excess, held_quantity, *amounts])
    ordered, shortfall, excess, held, price, value, held_value = tidy(figures).tolist()
    by_item: list[Replenishment] = [
        {
            **schemas.echo(item),  # type: ignore[typeddict-item]
            "quantity": schemas.quantity(ordered[row]),
            "reorder_point": rule.reorder_point[row],
            "order_up_to": rule.order_up_to[row],
            "safety_stock": rule.safety_stock[row],
            "lead_time_demand": schemas.summary(rule.lead_time_demand, row),
            "stockout_probability": assessment.expected.stockout_probability[row],
            "expected": schemas.expected(assessment.expected, row),
            "risk": schemas.risk(assessment.risk, row),
            "calibration": calibrations[row],
            "whole_units": whole[row],
            "warnings": warnings[row],
            "status": status[row],
            "days_of_cover": None if math.isinf(cover[row]) else cover[row],
            "stockout_date": None if math.isinf(stockout[row]) else date_of(int(stockout[row])),
            "arrival_date": date_of(arrival[row]),
            "shortfall": shortfall[row],
            "excess": excess[row],
            "unit_cost": price[row] if has_price[row] else None,
            "value": value[row] if has_price[row] else None,
            "lot_sized": is_lot_sized[row],
        }
        for row, item in enumerate(resolved.items)
    ]
    descriptions = [item.description for item in resolved.items]
    for name, values in (
        ("supplier", given.supplier_of),
        ("description", descriptions),
        ("currency", given.exchange.of_lines),
    ):
        for answer, own in zip(by_item, values, strict=True) if any(values) else ():
            answer[name] = own or None  # type: ignore[literal-required]
    for answer in by_item:
        answer.update({"held": None, "held_quantity": None, "held_value": None})
    for row, counted in resolved.approved.by_row.items():
        if counted.orders:
            by_item[row]["approved_orders"] = [
                {
                    "plan": line.plan,
                    "date": date_of(calendar.step_at(line.arrival)),
                    "quantity": schemas.quantity(float(units)),
                }
                for line, units in counted.orders
            ]
    for row in np.flatnonzero(purchasing.is_held).tolist():
        if given.is_discontinued[row]:
            by_item[row].update({"reorder_point": 0, "order_up_to": 0, "safety_stock": 0})
        else:
            worth = held_value[row] if has_price[row] else None
            by_item[row].update({"held_quantity": schemas.quantity(held[row]), "held_value": worth})
    return by_item


def projected_periods(projection: Projection, calendar: Calendar) -> list[list[ProjectedPeriod]]:
    end = calendar.first_period + calendar.timeline.horizon
    periods = [calendar.clock.label(period) for period in range(end - projection.order.shape[1], end)]
    figures = tidy(np.stack(list(vars(projection).values()), axis=2)).tolist()
    return [
        [
            {
                "period": period,
                "demand": demand,
                "order": order,
                "order_known": bool(is_known),
                "receipts": receipts,
                "stock": {"median": median, "lower": lower, "upper": upper},
            }
            for period, (demand, order, is_known, receipts, lower, median, upper) in zip(periods, own, strict=True)
        ]
        for own in figures
    ]


def _status(is_ordered: Flags, outlook: Outlook) -> list[Status]:
    """The first that applies."""
    applies = {
        "dead": outlook.is_dead,
        "short": outlook.shortfall > 0,
        "order": is_ordered,
        "excess": outlook.excess > 0,
    }
    return cast(list[Status], np.select(list(applies.values()), list(applies), "ok").tolist())
