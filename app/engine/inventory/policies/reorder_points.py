"""When an order is due, and the min-max rule that says the same to a system which reorders by itself."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.distribution.ranks import conformal_rank
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.policies.base_stock import BaseStock
from app.engine.inventory.policies.goals import Costs, FillRate, conformal_quantile, implied_service_level
from app.engine.inventory.policies.grid import NODE_NUMBERS, Grid
from app.engine.inventory.policies.lot_sizing import LotSizing
from app.engine.inventory.problem import Problem
from app.engine.inventory.shelf import KEEPS
from app.engine.inventory.stock import Stock
from app.engine.newsvendor.performance import DemandStatistics
from app.engine.terms.goals import GoalKind, Goals
from app.engine.terms.purchasing import Suppliers

BISECTIONS = 10
EXPIRY_MARGIN = 2
"""A lot is safe from expiry if mean demand sells it so many times over."""


@dataclass(frozen=True)
class MinMaxRule(ByRow):
    """It does not depend on the stock that there is."""

    order_up_to: Floats
    reorder_point: Floats
    """With lots, an order is due at or below it. Without, it is the quantile of lead time demand at the same level."""
    safety_stock: Floats
    """What is left on average when an order arrives that was placed as late as it may be."""
    lead_time_demand: DemandStatistics
    service_level: Floats
    """What the goal comes to."""


def floor_of(base: BaseStock, sizing: LotSizing | None) -> Floats:
    """The position that each review must reach: the base stock, or under a fill rate less.

    A lot serves all demand early in its life, so its last reviews may serve less. The floor is then the lowest at which
    the unserved demand is what the rate allows, on average over the positions from a lot's top down to the floor.
    """
    if sizing is None or not isinstance(base.goal, FillRate):
        return base.level if sizing is None else base.best_position
    spacing, steady_state, whole = sizing.grid.spacing, sizing.steady_state, base.problem.demand.whole
    lot = np.maximum(sizing.best_surplus, sizing.usual.break_quantity - spacing * steady_state.undershoot)
    # Only a lot that can be bought whole, and is sold before it expires, earns that credit.
    lot = np.minimum(lot, np.maximum(base.problem.purchasing.lots.maximum - base.gross.mean_demand, 0))
    life = base.problem.life
    lot = lot * ((life == KEEPS) | (EXPIRY_MARGIN * (lot + base.gross.mean_demand) < base.problem.demand.rate * life))
    above_floor = lot[:, None] - spacing[:, None] * NODE_NUMBERS
    visits = steady_state.renewals * (above_floor > -1e-6 * spacing[:, None])
    grid = Grid(base.level - np.ceil(lot), Grid.spacing_for(2 * np.ceil(lot), whole))
    unserved = grid.unserved(base.gross.at_a_sale)
    allowed = (1 - base.goal.level) * base.gross.at_a_sale.mean_demand * visits.sum(axis=1)
    low, high = base.level - lot, base.level
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        positions = middle[:, None] + np.maximum(above_floor, 0)
        is_enough = (visits * grid.interpolate(unserved, positions)).sum(axis=1) <= allowed
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return np.where(whole, np.ceil(high - 1e-6), high)


def trigger_of(review: BaseStock, base: BaseStock, floor: Floats) -> Floats:
    """The position below which a service level or a fill rate cannot wait for the next review.

    Under a fill rate, a supplier's longer cycle plans for a position at the next order: the floor less the cycle's
    demand. A review finds the position below the trigger by the mean undershoot E(d²) / 2E(d) of its demand d, so the
    trigger is that much higher. An empty shelf never waits.
    """
    if not isinstance(review.goal, FillRate):
        return review.level
    whole = review.problem.demand.whole
    trigger = floor
    if base is not review:
        demand = review.gross.total_demand
        undershoot = (demand**2).mean(axis=1) / np.maximum(2 * review.gross.mean_demand, 1e-30)
        trigger = floor - base.gross.mean_demand + undershoot
    return np.minimum(np.where(whole, np.maximum(np.ceil(trigger), 1), np.maximum(trigger, 1e-6)), review.level)


def is_below(trigger: Floats, review: BaseStock) -> Flags:
    """Whether the stock is below the trigger, or serves as badly because some of it comes late."""
    problem, nothing = review.problem, np.zeros(len(trigger))
    ends = problem.schedule.protection_period
    position = problem.stock.supplied(int(ends.max()))[np.arange(len(ends)), ends]
    serves_less = review.net.at_a_sale.unserved(nothing) > review.gross.at_a_sale.unserved(trigger) + 1e-9
    return np.asarray((trigger == review.level) | (position < trigger - 1e-9) | serves_less)


def base_stock_rule(review: BaseStock, confidence: float) -> MinMaxRule:
    problem, gross = review.problem, review.gross
    review_periods = problem.schedule.review_period / problem.timeline.period_length
    corrected = replace(problem.goals, overage=problem.goals.overage * review.holding_factor)
    service_level = implied_service_level(corrected, problem.stock.lost, review_periods)
    if (is_found := review.goals.by_fill_rate | review.may_expire).any():
        service_level = np.where(is_found, 1 - gross.stockout_probability(review.level), service_level)

    paths = gross.path_count
    demand = np.sort(review.scenarios.at(problem.schedule.cycle_times(paths, gross.checkpoints))[:, :, 0], axis=1)
    upper_rank = min(int(conformal_rank(paths, (1 + confidence) / 2)), paths)
    statistics = DemandStatistics(
        demand.mean(axis=1), demand[:, paths // 2], demand[:, paths - upper_rank], demand[:, upper_rank - 1]
    )
    reorder_point = np.minimum(conformal_quantile(demand, service_level), review.level)
    return MinMaxRule(review.level, reorder_point, review.level - gross.at_end, statistics, service_level)


def with_lots(
    rule: MinMaxRule, review: BaseStock, base: BaseStock, sizing: LotSizing | None, floor: Floats
) -> MinMaxRule:
    """For items whose own terms make them order ahead, as `sizing` tells, or else whose supplier's do."""
    unit = review.problem.demand.whole
    # A long lot can meet a fill rate from a floor below zero.
    is_stocked = (review.level if isinstance(base.goal, FillRate) else floor) > 0
    reorder_point = trigger_of(review, base, floor) - unit
    order_up_to = np.maximum(floor, review.level * (base is not review))
    if sizing is not None and isinstance(base.goal, Costs):
        surplus, is_stocked = sizing.due_at()
        reorder_point = np.minimum(reorder_point, floor + surplus)
    if sizing is not None:
        order_up_to = np.maximum(
            order_up_to, np.maximum(floor + sizing.best_surplus, reorder_point + sizing.usual.smallest)
        )
    is_stocked = is_stocked & ((order_up_to > 0) | ~review.problem.stock.lost)
    reorder_point = np.where(review.problem.stock.lost, np.maximum(reorder_point, 0), reorder_point) * is_stocked
    safety_stock = rule.safety_stock + (reorder_point + unit - review.level) * is_stocked
    return replace(rule, reorder_point=reorder_point, order_up_to=order_up_to * is_stocked, safety_stock=safety_stock)


def checked_points(problem: Problem, service_level: Floats, check: Ints) -> Floats:
    """For a system that checks stock every so many steps: the quantile of demand over the lead time and that wait.

    A position that was above the point at one check may be well below it at the next, when the order is placed.
    """
    items = len(problem)
    checking = Problem(
        problem.demand,
        replace(problem.schedule, review_period=check, counts_periods=np.zeros(items, dtype=bool)),
        Stock.empty(items, lost=False),
        Goals.of_levels(GoalKind.SERVICE_LEVEL, np.minimum(service_level, 1 - 1e-9)),
        replace(problem.purchasing, supplier=Suppliers.none(items)),
    )

    def point(block: Block) -> Floats:
        (scenarios,) = block.problem.demand.scenarios(int(block.problem.schedule.protection_period.max()))
        return BaseStock(block.problem, scenarios).need

    rows, points = by_blocks(checking, point, order_interval=problem.schedule.review_period)
    return np.concatenate(points)[np.argsort(np.concatenate(rows))]
