"""The `replenishment` decision: how much to order of stock that carries over."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeVar, cast

import numpy as np

from app.engine.arrays import Floats, tidy
from app.engine.inventory.assessment import RiskTerms
from app.engine.inventory.outlook import outlook
from app.engine.inventory.policies.later_orders import projections
from app.engine.inventory.policies.policy import Proposal, propose
from app.engine.inventory.policies.reorder_points import checked_points
from app.engine.inventory.problem import Problem
from app.engine.inventory.waste import expected_waste
from app.engine.terms.goals import GoalKind
from app.engine.work import checkpoint
from app.errors import Notice
from app.services.context import Context
from app.services.decisions import dispatch, terms
from app.services.decisions.stock_list.holding import Faults
from app.services.decisions.stock_list.reading import Purpose, read
from app.services.planning.advice import advise, ranked
from app.services.planning.answers import answers, projected_periods
from app.services.planning.dated_terms import warn_of_assumptions
from app.services.planning.held_items import holding_items
from app.services.planning.kit_lists import with_components
from app.services.planning.networks import add_supply, transfers
from app.services.planning.offers import with_chosen_offers
from app.services.planning.overall_fill import add_targets, expected_fill
from app.services.planning.problems import posed
from app.services.planning.purchase_terms import unused_terms
from app.services.planning.reply import ReplenishmentReply
from app.services.planning.request import ReplenishmentRequest
from app.services.planning.resolving import Resolved, resolve
from app.services.planning.schedules import refuse_beyond_horizon
from app.services.planning.shelf_life import add_waste, warn_of_expiry
from app.services.planning.supplier_days import warn_of_days
from app.services.planning.supplier_orders import supplier_orders, warn_of_suppliers
from app.services.serving.items import add_warning
from app.services.serving.protocols import ServedModel

T = TypeVar("T")
CheckDays = int | Literal["usual"] | None

PROJECTED_FIGURES = 10
"""Of an item and a period."""


@dataclass(frozen=True)
class Planned:
    reply: ReplenishmentReply
    request: ReplenishmentRequest
    """As it was answered, with its suppliers and items read from their datasets."""
    resolved: Resolved
    problem: Problem
    proposal: Proposal
    risk_terms: RiskTerms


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
        warnings: list[Notice] = []
        asked = with_components(context, served, asked, faults, warnings)
        asked, choices = with_chosen_offers(context, served, asked, faults, is_for_today=purpose != "rules")
        resolved = resolve(context, served, asked, faults)
        resolved.warnings.extend(warnings)
        for row, notices in choices.items():
            resolved.item_warnings[row] += notices
        if purpose == "rules":
            resolved = _for_any_day(resolved)
        return _planned(served, resolved, check_days)

    with dispatch.turn(context, served, request):
        source = read(context, served, request, purpose)
        planned = source.decided(holding_items(plan))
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
    request, items, calendar = resolved.request, resolved.items, resolved.calendar
    figures = len(items) * calendar.timeline.horizon * (PROJECTED_FIGURES if request.projection else 1)
    served.limits.check("figures", figures, "projection" if request.projection else "items")
    found = posed(served, resolved)
    problem, calibrations, warnings = found.problem, found.calibrations, found.item_warnings

    tolerance = terms.values("tolerance", request, items, math.nan)
    sizes = np.array([calibration["size"] for calibration in calibrations])
    risk_terms = RiskTerms(tolerance, sizes, request.confidence)
    echelons = found.echelons
    proposal = (
        propose(problem, risk_terms, found.aims) if echelons is None else echelons.propose(risk_terms, problem.goals)
    )
    if check_days is not None:
        proposal = _checked(proposal, problem, resolved, check_days, served.version)

    _warn_of_quantities(warnings, problem, proposal)
    warn_of_days(warnings, problem.schedule, (proposal.lines.quantity > 0) & ~problem.purchasing.is_held, calendar)
    ahead = outlook(problem, proposal.plan, proposal.rule.order_up_to, proposal.rule.safety_stock, found.is_dormant)
    ahead = replace(ahead, shortfall=ahead.shortfall * ~resolved.given.is_discontinued)
    warn_of_assumptions(resolved, problem, ahead, warnings)
    checkpoint()
    by_item = answers(resolved, problem, proposal, ahead, calibrations, warnings)
    if problem.stock.shelf is not None:
        waste = expected_waste(problem, proposal.plan.today, proposal.rule.service_level, np.zeros((len(problem), 1)))
        add_waste(by_item, problem.stock.shelf, waste)
        warn_of_expiry(warnings, problem, proposal, waste)
    if echelons is not None:
        add_supply(by_item, items, echelons, proposal, resolved.given.is_discontinued)
    advise(by_item, resolved, problem, proposal, ahead)
    if request.projection:
        projected = projected_periods(projections(problem, proposal, request.confidence), calendar)
        for answer, periods in zip(by_item, projected, strict=True):
            answer["projection"] = periods
    reply_warnings = found.warnings + calendar.warnings() + unused_terms(request, resolved.goals) + resolved.warnings
    if resolved.overall is not None:
        reply_warnings += add_targets(by_item, replace(problem, goals=found.aims), resolved.overall)
    reply = cast(ReplenishmentReply, served.reply(by_item, reply_warnings))
    reply["today"] = calendar.today
    if resolved.overall is not None:
        reply["expected_fill_rate"] = expected_fill(by_item, resolved.given.exchange.rates)
    if resolved.given.suppliers:
        reply["orders"] = supplier_orders(resolved, proposal.orders)
    if echelons is not None:
        reply["transfers"] = transfers(by_item, resolved.given.exchange.rates)
    if advice := ranked(by_item):
        reply["advice"] = advice
    return Planned(reply, request, resolved, problem, proposal, risk_terms)


def checked_reorder_points(planned: Planned) -> Floats:
    """Those of an import file with the usual check."""
    checked = _checked(planned.proposal, planned.problem, planned.resolved, "usual", planned.reply["version"])
    return tidy(checked.rule.reorder_point) * ~planned.resolved.given.is_discontinued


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


def _warn_of_quantities(warnings: list[list[Notice]], problem: Problem, proposal: Proposal) -> None:
    need = proposal.lines.net_requirement * (
        ~problem.purchasing.is_held & ~problem.purchasing.is_covered & problem.schedule.is_open
    )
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
