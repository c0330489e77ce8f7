"""Each item's answer, from the engine's arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from app.engine.arrays import Flags, tidy
from app.engine.inventory.outlook import Outlook
from app.engine.inventory.projection import Projection
from app.engine.inventory.replenishment import AssessedPlan
from app.errors import Notice
from app.services.decisions import schemas
from app.services.planning.buying import Buying
from app.services.planning.calendar import Calendar
from app.services.planning.reply import ProjectedPeriod, Replenishment, Status
from app.services.serving.items import Item
from app.services.serving.replies import CalibrationUsed


@dataclass(frozen=True)
class Answers:
    plan: AssessedPlan
    outlook: Outlook
    projection: Projection | None
    buying: Buying
    calendar: Calendar
    whole: Flags
    is_dormant: Flags

    def of(
        self, items: Sequence[Item], calibrations: list[CalibrationUsed], warnings: list[list[Notice]]
    ) -> list[Replenishment]:
        plan, whole, outlook = schemas.for_reply(self.plan), self.whole.tolist(), self.outlook
        quantity, lines = self.plan.quantities.final, self.buying.purchasing.lines
        date_of = cache(self.calendar.date_of)
        status, has_price = self._status(), self.buying.has_price.tolist()
        cover = np.round(outlook.cover / self.calendar.steps_in_a_day, 1).tolist()
        stockout, arrival = outlook.stockout.tolist(), outlook.arrival.tolist()
        shortfall, excess, price, value = tidy(
            np.array([outlook.shortfall, outlook.excess, lines.price_of(quantity), lines.value_of(quantity)])
        ).tolist()
        answers: list[Replenishment] = [
            {
                **schemas.echo(item),  # type: ignore[typeddict-item]
                "quantity": schemas.quantity(plan.quantities.final[row]),
                "reorder_point": plan.rule.reorder_point[row],
                "order_up_to": plan.rule.order_up_to[row],
                "safety_stock": plan.rule.safety_stock[row],
                "lead_time_demand": schemas.summary(plan.rule.lead_time_demand, row),
                "stockout_probability": plan.expected.stockout_probability[row],
                "expected": schemas.expected(plan.expected, row),
                "risk": schemas.risk(plan.risk, row),
                "calibration": calibrations[row],
                "whole_units": whole[row],
                "warnings": warnings[row],
                "status": status[row],
                "days_of_cover": None if math.isinf(cover[row]) else cover[row],
                "stockout_date": None if math.isinf(stockout[row]) else date_of(int(stockout[row])),
                "arrival_date": date_of(int(arrival[row])),
                "shortfall": shortfall[row],
                "excess": excess[row],
                "unit_cost": price[row] if has_price[row] else None,
                "value": value[row] if has_price[row] else None,
                "lot_sized": bool(plan.quantities.is_lot_sized[row]),
            }
            for row, item in enumerate(items)
        ]
        if self.buying.supplier_names:
            names = [*self.buying.supplier_names, None]
            for answer, number in zip(answers, lines.supplier.tolist(), strict=True):
                answer["supplier"] = names[number]
        if self.projection is not None:
            for answer, periods in zip(answers, self._projected(self.projection), strict=True):
                answer["projection"] = periods
        return answers

    def _status(self) -> list[Status]:
        """The first that applies."""
        orders = self.plan.quantities.final > 0
        applies = {
            "dead": self.is_dormant & ~orders & (self.outlook.shortfall == 0),
            "short": self.outlook.shortfall > 0,
            "order": orders,
            "excess": self.outlook.excess > 0,
        }
        return cast(list[Status], np.select(list(applies.values()), list(applies), "ok").tolist())

    def _projected(self, projection: Projection) -> list[list[ProjectedPeriod]]:
        calendar = self.calendar
        end = calendar.first_period + calendar.days.horizon
        periods = [calendar.clock.label(period) for period in range(end - projection.order.shape[1], end)]
        figures = tidy(np.stack(list(vars(projection).values()), axis=2)).tolist()
        return [
            [
                {
                    "period": period,
                    "demand": demand,
                    "order": order,
                    "receipts": receipts,
                    "stock": {"median": median, "lower": lower, "upper": upper},
                }
                for period, (demand, order, receipts, lower, median, upper) in zip(periods, own, strict=True)
            ]
            for own in figures
        ]
