"""The `replenishment` decision: how much to order of stock that carries over."""

import math
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.distribution.ranks import highest_level
from app.engine.inventory.checked_points import checked_points
from app.engine.inventory.cycle_plans import implied_service_level
from app.engine.inventory.outlook import outlook
from app.engine.inventory.projection import project
from app.engine.inventory.replenishment import AssessedPlan, PolicyParameters, replenish_and_assess
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.engine.series.model import JointDemand
from app.engine.series.paths import PATHS
from app.errors import Invalid, Notice
from app.limits import Limits
from app.services.decisions import terms
from app.services.planning import supplies
from app.services.planning.answers import Answers
from app.services.planning.buying import Buying, unused_terms
from app.services.planning.calendar import Calendar
from app.services.planning.reply import ReplenishmentReply
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.planning.supplier_orders import supplier_orders, warn_of_suppliers
from app.services.serving.items import add_warning
from app.services.serving.protocols import MultiPeriodModel, ServedModel
from app.services.serving.replies import CalibrationUsed
from app.services.serving.series_state import UNKNOWN

PATHS_WEIGHT = 40
"""Where all items' paths are kept at once, those of one item and period count as so many values of a request."""
STEPS_PER_VALUE = 4
PROJECTION_WEIGHT = 10


def replenishment(
    served: ServedModel, request: ReplenishmentRequest, check_days: int | Literal["usual"] | None = None
) -> ReplenishmentReply:
    """For a request that names no datasets, or has been `resolved`.

    With `check_days`, each `reorder_point` is for a system that checks stock so often and orders by itself. The
    usual check is every `review_days`, or daily where the item has none.
    """
    model = served.multi_period("")
    items = served.items(request.items, ReplenishmentItem)
    goals = terms.goals(request, items)
    calendar = Calendar.of(model.state, request.today).for_terms(request, items)
    timeline = calendar.timeline
    served.limits.check("figures", len(items) * max(model.horizon, timeline.starts[-1] / STEPS_PER_VALUE), "items")
    supply = supplies.empty_supply(request, items, calendar, served.version)

    periods = timeline.periods_for(supply.protection_period)
    joint_demand, warnings = model.joint_demand(items, periods, "items.{}.lead_time")
    service_level = implied_service_level(goals, supply, timeline.period_length)
    field = terms.goal_field(goals)
    calibrations, reply_warnings = _calibrations(
        model, joint_demand, warnings, periods, service_level, field, request.confidence
    )
    refuse_unreachable(service_level, field)
    supply = supplies.with_stock(supply, request, items, calendar, warnings)
    buying = Buying.of(request, items, goals, warnings)
    lots = terms.lots(request, items, joint_demand.whole)
    parameters = PolicyParameters(goals, lots, buying.purchasing, terms.budget(request.budget, request, items))
    _check_size(served.limits, request, supply, parameters, calendar)
    numbers = model.state.numbers(items)
    demand = replace(PlannedDemand.of(joint_demand, timeline), weekdays=model.state.weekdays(numbers))
    demand = supplies.with_plans(demand, supply, request, items, calendar, warnings)

    plan = replenish_and_assess(
        demand,
        supply,
        parameters,
        tolerance=terms.values("tolerance", request, items, math.nan),
        calibration_size=np.array([calibration["size"] for calibration in calibrations]),
        confidence=request.confidence,
    )
    if check_days is not None:
        days = terms.per_item("review_days", request, items, 1) if check_days == "usual" else [check_days] * len(items)
        check = np.array(days) * calendar.steps_in_a_day
        by_day = supply.refined(timeline, calendar.days)
        if check_days != "usual":
            supplies.refuse_beyond_horizon(
                by_day.longest_lead_time, check, replace(calendar, counts_days=True), served.version
            )
        points = checked_points(demand, supply, plan.rule.service_level, calendar.days, check)
        # A lot that costs or a fill rate have sized has the reorder point that suits it.
        is_kept = plan.quantities.is_lot_sized & ~goals.by_service_level
        is_kept &= check <= by_day.review_period
        plan = replace(plan, rule=replace(plan.rule, reorder_point=np.where(is_kept, plan.rule.reorder_point, points)))
    quantities = plan.quantities
    terms.warn_of_limits(warnings, quantities.net_requirement, lots, quantities.final < quantities.before_budget)
    warn_of_suppliers(warnings, buying, quantities)
    _warn_of_lots(warnings, plan, demand)

    is_superseded = (numbers == UNKNOWN) & (demand.central[:, 0, -1] <= 1e-9)
    is_awaited = np.array([any(order.quantity for order in item.customer_orders or ()) for item in items])
    is_dormant = (model.state.is_dormant(numbers) | is_superseded) & ~is_awaited
    ahead = outlook(demand, supply, lots, quantities.final, plan.rule.order_up_to, is_dormant, calendar.days)
    projection = (
        project(demand, supply, parameters, quantities.final, request.confidence) if request.projection else None
    )
    answers = Answers(plan, ahead, projection, buying, calendar, joint_demand.whole, is_dormant)
    reply_warnings += calendar.warnings() + unused_terms(request, goals)
    reply = cast(ReplenishmentReply, served.reply(answers.of(items, calibrations, warnings), reply_warnings))
    reply["today"] = calendar.today
    if buying.supplier_names:
        reply["orders"] = supplier_orders(buying, quantities, ahead.arrival, calendar.date_of)
    return reply


def refuse_unreachable(service_level: Floats, field: str) -> None:
    """No quantile of n paths can promise more than n / (n + 1)."""
    if service_level.max() > PATHS / (PATHS + 1):
        detail = f"This comes to a level of {service_level.max():.10g}. Ask for {highest_level(PATHS)} or less."
        raise Invalid("level_too_high", detail, field=field)


def _check_size(
    limits: Limits, request: ReplenishmentRequest, supply: Supply, parameters: PolicyParameters, calendar: Calendar
) -> None:
    timeline = calendar.timeline
    if parameters.ties_items:
        checkpoints = int(timeline.checkpoints(supply.review_period).sum())
        limits.check("figures", PATHS_WEIGHT * checkpoints, "suppliers" if request.budget is None else "budget")
    if request.projection:
        reviews = max(timeline.steps_left / supply.review_period.min(), timeline.horizon)
        limits.check("figures", PROJECTION_WEIGHT * len(supply.lost) * reviews, "projection")


def _warn_of_lots(warnings: list[list[Notice]], plan: AssessedPlan, demand: PlannedDemand) -> None:
    quantities = plan.quantities
    if not quantities.is_lot_sized.any():
        return
    surplus = quantities.final - quantities.net_requirement
    is_long = quantities.is_lot_sized & (surplus > np.maximum(demand.rate * demand.timeline.year, 1))
    detail = "This order lasts over a year, far beyond the forecast. If the item may not sell so long, set `max_order`."
    add_warning(warnings, is_long, "lasts_over_a_year", detail)
    is_dropped = quantities.is_lot_sized & (plan.rule.order_up_to == 0) & (quantities.net_requirement > 0)
    detail = "At these costs, losing this item's sales is cheaper than ordering and holding it. Check `costs.shortage`."
    add_warning(warnings, is_dropped & (quantities.final == 0), "not_worth_ordering", detail)


def _calibrations(
    model: MultiPeriodModel,
    joint_demand: JointDemand,
    warnings: list[list[Notice]],
    protection_period: Ints,
    service_level: Floats,
    field: str,
    confidence: float,
) -> tuple[list[CalibrationUsed], list[Notice]]:
    """What stands behind each item's total over its protection period, and the warnings on the longest's interval."""
    by_row: dict[int, CalibrationUsed] = {}
    for periods in np.unique(protection_period).tolist():
        rows = np.flatnonzero(protection_period == periods)
        prediction = model.total(joint_demand.take(rows), [warnings[row] for row in rows], periods)
        by_row.update(zip(rows.tolist(), prediction.calibrations(service_level[rows], field), strict=True))
    return [by_row[row] for row in sorted(by_row)], prediction.interval_warnings(confidence)
