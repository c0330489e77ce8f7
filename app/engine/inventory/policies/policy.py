"""The one policy: base stock, a lot on top of it where that pays, and then one order to each supplier."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.assessment import Assessment, BlockRequirements, RiskTerms, assess
from app.engine.inventory.blocks import Block, by_blocks, by_groups
from app.engine.inventory.order_cycles import OrderCycle
from app.engine.inventory.plan import Plan
from app.engine.inventory.policies import reorder_points
from app.engine.inventory.policies.base_stock import BaseStock
from app.engine.inventory.policies.expiry import sells_in_time
from app.engine.inventory.policies.goals import Costs, FillRate, holding_factors
from app.engine.inventory.policies.joint_orders import JointOrders, LineOrders, joint_orders
from app.engine.inventory.policies.line_costs import LineCosts, implied_shortage_cost
from app.engine.inventory.policies.lot_sizing import LotSizing
from app.engine.inventory.policies.reorder_points import MinMaxRule
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.shelf import KEEPS
from app.engine.records import scattered
from app.engine.terms.goals import Goals

MOST_CHECKPOINTS = 32
"""Of a supplier's order cycle."""


@dataclass(frozen=True)
class Proposal(ByRow):
    """The policy's plan for today, with how it came about and what to expect of it."""

    lines: LineOrders
    orders: JointOrders
    rule: MinMaxRule
    assessment: Assessment

    @property
    def plan(self) -> Plan:
        return Plan.for_today(self.orders.quantity)


def replenish(problem: Problem) -> Plan:
    """Today's orders alone, as a simulation needs them."""
    return Plan.for_today(_solve(problem, confidence=None)[1].quantity)


def needs(problem: Problem) -> Floats:
    """What each line must order today to meet its goal until the next review."""
    rows, blocks = by_blocks(problem, lambda block: LinePolicy.of(block).review.need)
    return np.asarray(np.concatenate(blocks)[np.argsort(np.concatenate(rows))])


def propose(problem: Problem, terms: RiskTerms, aims: Goals | None = None) -> Proposal:
    """The orders are for the `aims`, if there are any. Their figures are always those of the problem's goals."""

    def propose_group(rows: Ints) -> Proposal:
        group = problem.take(rows)
        aimed = group if aims is None else replace(group, goals=aims.take(rows))
        lines, orders, rule, requirements = _solve(aimed, terms.confidence)
        assert rule is not None
        return Proposal(
            lines, orders, rule, assess(group, Plan.for_today(orders.quantity), terms.take(rows), requirements)
        )

    return by_groups(problem, propose_group)


def _solve(
    problem: Problem, confidence: float | None
) -> tuple[LineOrders, JointOrders, MinMaxRule | None, BlockRequirements]:
    """The rule takes about as long again, so it is left out unless there is a `confidence` for its interval."""
    is_tied = problem.ties_items

    def solve_block(block: Block) -> tuple[LineOrders, LineCosts | None, MinMaxRule | None, Requirements]:
        lines = LinePolicy.of(block)
        rule = lines.rule(confidence) if confidence else None
        return lines.orders(), lines.costs if is_tied else None, rule, lines.review.net

    rows, blocks = by_blocks(problem, solve_block)
    by_line, costs, rules, requirements = zip(*blocks, strict=True)
    lines = scattered(by_line, rows)
    purchasing = replace(problem.purchasing, sellable=np.minimum(problem.purchasing.sellable, lines.sellable))
    # A fresh line that is better off without its smallest order is not given one to fill a supplier's minimum.
    need = np.where(np.isinf(lines.sellable), lines.net_requirement, np.minimum(lines.net_requirement, lines.quantity))
    purchasing = purchasing.limited_to(need)
    most = np.where(np.isinf(purchasing.sellable), np.inf, purchasing.lots.maximum)
    lines = replace(lines, quantity=np.minimum(lines.quantity, most))
    placed = lines.without(purchasing.is_held | purchasing.is_covered | ~problem.schedule.is_open)
    if is_tied:
        orders = joint_orders(placed, purchasing, scattered(costs, rows), problem.budget)
    else:
        orders = JointOrders.untied(placed.quantity)
    return lines, orders, scattered(rules, rows) if confidence else None, (rows, list(requirements))


@dataclass(frozen=True)
class LinePolicy:
    """The policy of each line of a block, were it alone on an order that goes out."""

    cycle: OrderCycle
    review: BaseStock
    """For one review period."""
    base: BaseStock
    """For the order cycle. It is `review` itself, unless the supplier's terms make that cycle longer."""

    @classmethod
    def of(cls, block: Block) -> "LinePolicy":
        problem, longer = block.problem, block.problem.reviewed_every(block.cycle.length)
        spans = dict.fromkeys(int(one.schedule.protection_period.max()) for one in (problem, longer))
        scenarios = problem.demand.scenarios(*spans)
        review = BaseStock(problem, scenarios[0], holding_factors(problem), weighs_expiry=True)
        base = review if len(spans) == 1 else BaseStock(longer, scenarios[1], most_checkpoints=MOST_CHECKPOINTS)
        return cls(block.cycle, review, base)

    def orders(self) -> LineOrders:
        review, cycle, problem = self.review, self.cycle, self.review.problem
        quantity = np.maximum(self.base.quantity, review.quantity)
        is_due = review.quantity > 0
        if isinstance(review.goal, FillRate) and self._is_lot_sized:
            is_due &= reorder_points.is_below(reorder_points.trigger_of(review, self.base, self._floor), review)
        if self._own_sizing is not None:
            quantity = self._lot(quantity) * (is_due | self._may_join())
        would_expire = self._minimum_would_expire()
        quantity = quantity * ~would_expire * self._pays_its_order
        promised = np.minimum(review.quantity, quantity) * is_due * ~problem.goals.by_cost
        is_joint = problem.purchasing.supplier.has_terms.any()
        return LineOrders(
            net_requirement=review.need,
            quantity=quantity,
            promised=promised,
            waiting_cost=self._waiting_cost(quantity, promised) if is_joint else np.zeros(len(quantity)),
            review_share=cycle.review_share,
            is_set_by_minimum=cycle.is_set_by_minimum,
            is_lot_sized=np.full(len(quantity), self._is_lot_sized),
            sellable=self._sellable,
            would_expire=would_expire,
        )

    def rule(self, confidence: float) -> MinMaxRule:
        rule = reorder_points.base_stock_rule(self.review, confidence)
        if not self._is_lot_sized:
            return rule
        with_lots = reorder_points.with_lots(rule, self.review, self.base, self._own_sizing, self._floor)
        problem = self.review.problem
        most = np.maximum(
            np.floor(np.minimum(problem.purchasing.sellable, self._sellable) + problem.stock.inventory_position),
            rule.order_up_to,
        )
        most *= self._pays_its_order
        return replace(
            with_lots,
            order_up_to=np.minimum(with_lots.order_up_to, most),
            reorder_point=np.minimum(with_lots.reorder_point, most),
        )

    @cached_property
    def costs(self) -> LineCosts:
        if self._own_sizing is None and not self.base.problem.purchasing.supplier.min_value.any():
            return LineCosts.of(self.review, self.base, self.cycle, None, np.zeros(0))
        return LineCosts.of(self.review, self.base, self.cycle, self._sizing, self._floor)

    def _lot(self, base_quantity: Floats) -> Floats:
        """Under costs, it is 0 where waiting is cheaper."""
        lots = self.base.problem.purchasing.lots
        best, saving = self.costs.best()
        # Lot sizing takes later orders to be of any size. Where they cannot be, each must be as large as it may.
        is_capped = (self.cycle.usual.economic >= lots.maximum) & (best > base_quantity)
        best = np.where(is_capped, lots.at_most(lots.maximum), best)
        return np.asarray(best * (base_quantity > 0) * ((saving > 0) | ~self.base.goals.by_cost))

    @cached_property
    def _sellable(self) -> Floats:
        return sells_in_time(self.review.problem, self.review.net)

    @cached_property
    def _pays_its_order(self) -> Flags:
        """Lot sizing knows no expiry. A lost sale must be worth the order cost over the sales of one shelf life."""
        problem = self.review.problem
        is_judged = problem.goals.by_cost & problem.stock.lost & (problem.life < KEEPS)
        return ~is_judged | (
            problem.goals.underage * problem.demand.rate * problem.life >= problem.purchasing.order_cost
        )

    def _minimum_would_expire(self) -> Flags:
        """A level is kept with whole packs, but not with a minimum of over twice what can be sold."""
        review, lots = self.review, self.review.problem.purchasing.lots
        if not ((lots.minimum > lots.pack) & np.isfinite(self._sellable)).any():
            return np.zeros(len(review.need), dtype=bool)
        in_packs = replace(lots, minimum=np.zeros(len(review.need))).at_least(review.need)
        useful = np.maximum(in_packs, sells_in_time(review.problem, review.net, deviations=0))
        is_refused = ~review.goals.by_cost | (review.quantity == 0)
        return np.asarray((review.need > 0) & (lots.smallest > 2 * useful) & is_refused)

    def _may_join(self) -> Flags:
        """Whether a line that could wait for the next review would not last until the supplier's next order."""
        base = self.base
        if base is self.review or not isinstance(base.goal, FillRate):
            return np.full(len(base.need), base is not self.review)
        return reorder_points.is_below(reorder_points.trigger_of(base, base, self._floor), base)

    def _waiting_cost(self, quantity: Floats, promised: Floats) -> Floats:
        review, nothing = self.review, np.zeros(len(quantity))
        if not isinstance(review.goal, Costs):
            return implied_shortage_cost(review, self.cycle) * review.net.unserved(nothing) * (promised > 0)
        without_order, with_order = self.costs.at(np.column_stack([nothing, quantity])).T
        gain = np.maximum(without_order - with_order, 0)
        # The cost of a cycle in the long run is that of the first without an order, less what the order gains.
        share = review.problem.schedule.review_period / self.cycle.length
        review_cost, cycle_cost = (one.goals.cost(one.net, nothing) for one in (review, self.base))
        return np.asarray((review_cost - share * (cycle_cost - gain)) * (quantity > 0))

    @cached_property
    def _sizing(self) -> LotSizing:
        return LotSizing(self.base, self.cycle.usual)

    @property
    def _own_sizing(self) -> LotSizing | None:
        """None unless the lines' own terms reward a lot."""
        return self._sizing if self.base.problem.purchasing.rewards_lots[0] else None

    @property
    def _is_lot_sized(self) -> bool:
        return self._own_sizing is not None or self.base is not self.review

    @cached_property
    def _floor(self) -> Floats:
        return reorder_points.floor_of(self.base, self._own_sizing)
