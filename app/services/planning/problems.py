"""From a resolved request and the model's forecast to the engine's `Problem`."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.distribution.pools import EVERYONE
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.effort import effort_of_forecasts, effort_of_solving
from app.engine.inventory.policies.network.echelons import Echelons
from app.engine.inventory.policies.overall_fill import shared_out
from app.engine.inventory.policies.policy import needs
from app.engine.inventory.problem import Problem
from app.engine.series.model import JointDemand
from app.engine.series.paths import PATHS
from app.engine.terms.goals import GoalKind, Goals
from app.errors import Notice
from app.services.decisions import terms
from app.services.planning.dated_terms import stock_of, with_ends, with_plans
from app.services.planning.highest_levels import lowered, refuse_unreachable, supported_levels
from app.services.planning.resolving import Resolved
from app.services.serving.items import Item
from app.services.serving.protocols import MultiPeriodModel, ServedModel
from app.services.serving.replies import CalibrationUsed
from app.services.serving.series_state import UNKNOWN, SeriesState
from app.services.turns import expect


@dataclass(frozen=True)
class Posed:
    problem: Problem
    aims: Goals
    """The problem's goals, as far as the history supports them. The figures are those of the problem's own."""
    echelons: Echelons | None
    is_dormant: Flags
    calibrations: list[CalibrationUsed]
    item_warnings: list[list[Notice]]
    warnings: list[Notice]


def posed(served: ServedModel, resolved: Resolved) -> Posed:
    model, items = served.multi_period(""), resolved.items
    expect(effort_of_forecasts(len(items), model.horizon))
    # The demand of a source that sells nothing is never read, so any item's forecast can stand in for it.
    has_none = np.zeros(len(items), dtype=bool)
    if resolved.graph is not None:
        has_none = (
            resolved.graph.is_source
            & (model.state.numbers_of(resolved.labels) == UNKNOWN)
            & [not (item.like or item.starts) for item in items]
        )
    stand_in = Item(key=model.state.keys[int(model.state.panel_state.listed.argmax())])
    forecast_for = [stand_in if lacks else item for item, lacks in zip(items, has_none.tolist(), strict=True)]
    joint_demand, warnings = model.joint_demand(
        forecast_for, resolved.protection_periods * ~has_none, "items.{}.lead_time", resolved.sold_out, resolved.goals
    )
    if resolved.request.dataset is not None:
        refuse_unreachable(resolved)
    levels, calibrations, reply_warnings = _calibrations(model, joint_demand, warnings, resolved)
    refuse_unreachable(resolved)
    for row in np.flatnonzero(has_none | _is_only_drawn_on(resolved)).tolist():
        warnings[row].clear()
    stock = stock_of(resolved, warnings)
    warnings = [own + more for own, more in zip(warnings, resolved.item_warnings, strict=True)]
    numbers = model.state.numbers_of(resolved.labels)
    demand = PlannedDemand.of(replace(joint_demand, levels=levels), resolved.calendar.timeline)
    demand = replace(demand, weekdays=model.state.weekdays(numbers))
    is_dormant = _is_dormant(model.state, numbers, resolved, demand)
    demand = with_plans(demand, resolved, model.state.factors(items, numbers), warnings)
    if resolved.graph is not None:
        is_dormant &= ~resolved.graph.is_source
        if (has_none & resolved.graph.sells).any():
            factors = np.ones((len(items), demand.timeline.starts[-1])) if demand.factors is None else demand.factors
            demand = replace(demand, factors=factors * ~has_none[:, None])
    problem = with_ends(resolved.problem(demand, stock), resolved, is_dormant)
    links = 0 if resolved.network is None else len(resolved.network.links)
    expect(effort_of_solving(problem, links, projects=resolved.request.projection))
    # Stock for an item that ended long ago would rest only on how often others have come back.
    has_ended = is_dormant & (model.state.panel_state.status.silence[numbers] == 0)
    has_ended &= (~joint_demand.slow.applies if joint_demand.slow else False) & (
        resolved.goals.kind != GoalKind.SERVICE_LEVEL
    )
    if resolved.overall is not None:
        problem = shared_out(problem, replace(resolved.overall, members=resolved.overall.members & ~has_ended))
    aims = lowered(problem.goals, resolved, levels).unstocked(has_ended)
    if resolved.network is None:
        return Posed(
            _with_todays_orders(problem, resolved), aims, None, is_dormant, calibrations, warnings, reply_warnings
        )
    echelons = Echelons.of(replace(problem, goals=aims), resolved.network)
    echelons = replace(echelons, problem=_with_todays_orders(echelons.problem, resolved))
    is_source = resolved.network.is_source
    problem = replace(echelons.problem, goals=problem.goals.chosen(is_source, echelons.problem.goals))
    is_dormant |= is_source & (problem.demand.rate <= 1e-9)
    return Posed(problem, echelons.aims, echelons, is_dormant, calibrations, warnings, reply_warnings)


def _is_only_drawn_on(resolved: Resolved) -> Flags | bool:
    return resolved.graph is not None and resolved.graph.is_source & ~resolved.graph.sells


def _with_todays_orders(problem: Problem, resolved: Resolved) -> Problem:
    """An order that was approved today travels with any other of today, so a random lead time is no cause for more."""
    today, pipeline = resolved.calendar.moment(0), problem.stock.pipeline.copy()
    approved, is_random = np.zeros(len(problem)), problem.schedule.is_random
    for row, counted in resolved.approved.by_row.items():
        for line, quantity in counted.orders if is_random[row] else ():
            step = min(resolved.calendar.step_at(line.arrival), pipeline.shape[1] - 1)
            if line.ordered == today and pipeline[row, step] >= quantity:
                pipeline[row, step] -= quantity
                approved[row] += quantity
    if not approved.any():
        return problem
    need = needs(replace(problem, stock=replace(problem.stock, pipeline=pipeline)))
    return replace(
        problem, purchasing=replace(problem.purchasing, is_covered=(approved > 0) & (approved >= need - 1e-9))
    )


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


def _calibrations(
    model: MultiPeriodModel, joint_demand: JointDemand, warnings: list[list[Notice]], resolved: Resolved
) -> tuple[Floats, list[CalibrationUsed], list[Notice]]:
    """Each item's level, what stands behind its total at that level, and the warnings on the longest's interval."""
    protection_periods, field = resolved.protection_periods, terms.goal_field(resolved.goals)
    by_span = {
        periods: np.flatnonzero(protection_periods == periods) for periods in np.unique(protection_periods).tolist()
    }
    predictions = [
        (rows, model.total(joint_demand.take(rows), [warnings[row] for row in rows], periods))
        for periods, rows in by_span.items()
    ]
    residuals = np.empty(len(warnings))
    for rows, prediction in predictions:
        residuals[rows] = prediction.demand.pools.sizes[EVERYONE]
    if joint_demand.slow is not None:
        residuals[joint_demand.slow.applies] = np.minimum(residuals, PATHS)[joint_demand.slow.applies]
    levels = supported_levels(resolved, residuals, warnings)
    by_row: dict[int, CalibrationUsed] = {}
    for rows, prediction in predictions:
        by_row.update(zip(rows.tolist(), prediction.calibrations(levels[rows], field), strict=True))
    return levels, [by_row[row] for row in sorted(by_row)], prediction.interval_warnings(resolved.request.confidence)
