"""The `replenishment` decision: how much to order of stock that carries over."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeVar, cast

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.inventory.assessment import RiskTerms
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.outlook import outlook
from app.engine.inventory.policies.later_orders import projections
from app.engine.inventory.policies.policy import Proposal, propose
from app.engine.inventory.policies.reorder_points import checked_points
from app.engine.inventory.problem import Problem
from app.engine.series.model import JointDemand
from app.engine.terms.goals import GoalKind
from app.errors import Notice
from app.limits import Limits
from app.services.context import Context
from app.services.decisions import dispatch, terms
from app.services.decisions.stock_list.holding import Faults
from app.services.decisions.stock_list.reading import Purpose, read
from app.services.planning.answers import answers, projected_periods
from app.services.planning.dated_terms import stock_of, warn_of_assumptions, with_ends, with_plans
from app.services.planning.purchase_terms import unused_terms
from app.services.planning.reply import ReplenishmentReply
from app.services.planning.request import ReplenishmentRequest
from app.services.planning.resolving import Resolved, refuse_unreachable, resolve
from app.services.planning.schedules import refuse_beyond_horizon
from app.services.planning.supplier_days import warn_of_days
from app.services.planning.supplier_orders import supplier_orders, warn_of_suppliers
from app.services.serving.items import add_warning
from app.services.serving.protocols import MultiPeriodModel, ServedModel
from app.services.serving.replies import CalibrationUsed
from app.services.serving.series_state import UNKNOWN, SeriesState

T = TypeVar("T")
CheckDays = int | Literal["usual"] | None

PATHS_WEIGHT = 40
"""Where all items' paths are kept at once, those of one item and period count as so many values of a request."""
STEPS_PER_VALUE = 4
PROJECTION_WEIGHT = 10


@dataclass(frozen=True)
class Planned:
    reply: ReplenishmentReply
    request: ReplenishmentRequest
    """As it was answered, with its suppliers and items read from their datasets."""
    resolved: Resolved
    problem: Problem
    proposal: Proposal


def replenishment(
    context: Context,
    served: ServedModel,
    request: ReplenishmentRequest,
    write: Callable[[Planned], T],
    purpose: Purpose = "answers",
    check_days: CheckDays = None,
) -> T:
    """Plans today's orders, and has `write` give them in the form that was asked for.

    With `check_days`, each `reorder_point` is for a system that checks stock so often and orders by itself. The
    usual check is every `review_days`, or daily where the item has none.
    """

    def plan(asked: ReplenishmentRequest, faults: Faults) -> Planned:
        resolved = resolve(context, served, asked, faults)
        if purpose == "rules":
            resolved = _for_any_day(resolved)
        return _planned(served, resolved, check_days)

    with dispatch.turn(context, served, request):
        source = read(context, served, request, purpose)
        planned = source.decided(plan)
        reply, request = source.by_row(planned.reply, planned.request)
        return write(replace(planned, reply=cast(ReplenishmentReply, reply), request=request))


def _for_any_day(resolved: Resolved) -> Resolved:
    """A rule does not know its supplier's days, so it is checked as seldom as they allow."""
    applies, schedule = resolved.schedule.days.applies.tolist(), resolved.schedule.at_its_longest()
    items = [
        item.model_copy(update={"review_days": days}) if has_days else item
        for item, has_days, days in zip(resolved.items, applies, schedule.review_period.tolist(), strict=True)
    ]
    return replace(resolved, schedule=schedule, items=items)


def _planned(served: ServedModel, resolved: Resolved, check_days: CheckDays) -> Planned:
    model, request, items, calendar = served.multi_period(""), resolved.request, resolved.items, resolved.calendar
    _check_size(served.limits, resolved)
    joint_demand, warnings = model.joint_demand(
        items, resolved.protection_periods, "items.{}.lead_time", resolved.sold_out
    )
    if request.dataset is not None:
        refuse_unreachable(resolved)
    calibrations, reply_warnings = _calibrations(model, joint_demand, warnings, resolved)
    refuse_unreachable(resolved)
    stock = stock_of(resolved, warnings)
    warnings = [own + more for own, more in zip(warnings, resolved.item_warnings, strict=True)]
    numbers = model.state.numbers_of(resolved.labels)
    demand = replace(PlannedDemand.of(joint_demand, calendar.timeline), weekdays=model.state.weekdays(numbers))
    is_dormant = _is_dormant(model.state, numbers, resolved, demand)
    demand = with_plans(demand, resolved, model.state.factors(items, numbers), warnings)
    problem = with_ends(resolved.problem(demand, stock), resolved, is_dormant)

    tolerance = terms.values("tolerance", request, items, math.nan)
    sizes = np.array([calibration["size"] for calibration in calibrations])
    proposal = propose(problem, RiskTerms(tolerance, sizes, request.confidence))
    if check_days is not None:
        proposal = _checked(proposal, problem, resolved, check_days, served.version)

    _warn_of_quantities(warnings, problem, proposal)
    warn_of_days(warnings, problem.schedule, (proposal.lines.quantity > 0) & ~problem.purchasing.is_held, calendar)
    ahead = outlook(problem, proposal.plan, proposal.rule.order_up_to, is_dormant)
    ahead = replace(ahead, shortfall=ahead.shortfall * ~resolved.given.is_discontinued)
    warn_of_assumptions(resolved, problem, ahead, warnings)
    by_item = answers(resolved, problem, proposal, ahead, calibrations, warnings)
    if request.projection:
        projected = projected_periods(projections(problem, proposal, request.confidence), calendar)
        for answer, periods in zip(by_item, projected, strict=True):
            answer["projection"] = periods
    reply_warnings += calendar.warnings() + unused_terms(request, resolved.goals) + resolved.warnings
    reply = cast(ReplenishmentReply, served.reply(by_item, reply_warnings))
    reply["today"] = calendar.today
    if resolved.given.suppliers:
        reply["orders"] = supplier_orders(resolved, proposal.orders)
    return Planned(reply, request, resolved, problem, proposal)


def _checked(proposal: Proposal, problem: Problem, resolved: Resolved, check_days: CheckDays, version: int) -> Proposal:
    """With the reorder points for a system that checks stock so often."""
    schedule, calendar, rule = problem.schedule, resolved.calendar, proposal.rule
    days = terms.per_item("review_days", resolved.request, resolved.items, 1) if check_days == "usual" else check_days
    check = np.full(len(problem), days) * calendar.steps_in_a_day
    if check_days != "usual":
        refuse_beyond_horizon(schedule.longest_lead_time, check, np.ones(len(check), dtype=bool), calendar, version)
    # A lot that costs or a fill rate have sized has the reorder point that suits it.
    is_kept = (
        proposal.lines.is_lot_sized & (problem.goals.kind != GoalKind.SERVICE_LEVEL) & (check <= schedule.review_period)
    )
    points = np.where(is_kept, rule.reorder_point, checked_points(problem, rule.service_level, check))
    return replace(proposal, rule=replace(rule, reorder_point=points))


def _is_dormant(state: SeriesState, numbers: Ints, resolved: Resolved, demand: PlannedDemand) -> Flags:
    items, has_no_demand = resolved.items, demand.central[:, 0, -1] <= 1e-9
    is_awaited = np.array([any(order.quantity for order in item.customer_orders or ()) for item in items])
    is_dormant = (state.is_dormant(numbers) & ~resolved.sold_out) | ((numbers == UNKNOWN) & has_no_demand)
    # An item that is yet to start has not stopped, and one that has ended has.
    for row in np.flatnonzero(is_dormant | has_no_demand).tolist():
        item = items[row]
        if item.ends and item.ends < resolved.calendar.day_of(0):
            is_dormant[row] = True
        elif item.starts or item.like:
            is_dormant[row] = False
    return np.asarray(is_dormant & ~is_awaited)


def _check_size(limits: Limits, resolved: Resolved) -> None:
    request, schedule, timeline = resolved.request, resolved.schedule, resolved.calendar.timeline
    counts_days = ~schedule.counts_periods
    steps = timeline.starts[-1] * counts_days.any()
    limits.check("figures", len(counts_days) * max(timeline.horizon, steps / STEPS_PER_VALUE), "items")
    if request.budget is not None or resolved.purchasing.supplier.has_terms.any():
        checkpoints = int(timeline.checkpoints(schedule.review_period).sum())
        limits.check("figures", PATHS_WEIGHT * checkpoints, "suppliers" if request.budget is None else "budget")
    if request.projection:
        reviews = max(timeline.steps_left / schedule.usual_review.min() * counts_days.any(), timeline.horizon)
        limits.check("figures", PROJECTION_WEIGHT * len(counts_days) * reviews, "projection")


def _warn_of_quantities(warnings: list[list[Notice]], problem: Problem, proposal: Proposal) -> None:
    need = proposal.lines.net_requirement * (~problem.purchasing.is_held & problem.schedule.is_open)
    is_lot_sized, orders = proposal.lines.is_lot_sized, proposal.orders
    terms.warn_of_limits(warnings, need, problem.purchasing.lots, orders.quantity < orders.before_budget)
    warn_of_suppliers(warnings, problem.purchasing, proposal)
    is_left_over = orders.quantity > 2 * np.maximum(need, problem.purchasing.sellable) + 1
    detail = "Its pack or minimum is over twice what this item is still expected to sell. Consider not ordering it."
    add_warning(warnings, is_left_over, "outlasts_the_item", detail)
    if not is_lot_sized.any():
        return
    is_long = is_lot_sized & (orders.quantity - need > np.maximum(problem.demand.rate * problem.timeline.year, 1))
    detail = "This order lasts over a year, far beyond the forecast. If the item may not sell so long, set `max_order`."
    add_warning(warnings, is_long, "lasts_over_a_year", detail)
    is_dropped = is_lot_sized & (proposal.rule.order_up_to == 0) & (need > 0) & (orders.quantity == 0)
    detail = "At these costs, losing this item's sales is cheaper than ordering and holding it. Check `costs.shortage`."
    add_warning(warnings, is_dropped, "not_worth_ordering", detail)


def _calibrations(
    model: MultiPeriodModel, joint_demand: JointDemand, warnings: list[list[Notice]], resolved: Resolved
) -> tuple[list[CalibrationUsed], list[Notice]]:
    """What stands behind each item's total over its protection period, and the warnings on the longest's interval."""
    protection_periods, level, field = (
        resolved.protection_periods,
        resolved.service_level,
        terms.goal_field(resolved.goals),
    )
    by_row: dict[int, CalibrationUsed] = {}
    for periods in np.unique(protection_periods).tolist():
        rows = np.flatnonzero(protection_periods == periods)
        prediction = model.total(joint_demand.take(rows), [warnings[row] for row in rows], periods)
        by_row.update(zip(rows.tolist(), prediction.calibrations(level[rows], field), strict=True))
    return [by_row[row] for row in sorted(by_row)], prediction.interval_warnings(resolved.request.confidence)
