"""The orders that would follow today's if demand kept to its mean.

Nothing is solved again. Today's rule is read as a time to cover and a margin on top, and both move along the forecast.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from app.engine.arrays import Floats, Ints
from app.engine.inventory.plan import Plan
from app.engine.inventory.policies.policy import Proposal
from app.engine.inventory.problem import Problem
from app.engine.inventory.projection import Projection, project
from app.engine.inventory.simulation import simulate
from app.engine.inventory.stock import Stock
from app.engine.records import scattered


def projections(problem: Problem, proposal: Proposal, confidence: float) -> Projection:
    parts = problem.parts()
    blocks = [project(part, with_later_orders(part, proposal.take(rows)), confidence) for rows, part in parts]
    return scattered(blocks, [rows for rows, _ in parts])


def projection_of(problem: Problem, proposal: Proposal, row: int, confidence: float) -> Projection:
    """The same for one item. Only those that share its supplier's order have a say in it."""
    supplier = problem.purchasing.supplier
    rows = np.flatnonzero(supplier.number == supplier.number[row]) if supplier.has_terms[row] else np.array([row])
    # Lines that share a supplier's terms count the same steps, so they are one part.
    [(_, part)] = problem.take(rows).parts()
    plan = with_later_orders(part, proposal.take(rows))
    own = np.flatnonzero(rows == row)
    return project(part.take(own), plan.take(own), confidence)


def with_later_orders(problem: Problem, proposal: Proposal) -> Plan:
    """To the end of the horizon, for whole suppliers. An order that would arrive after that is left out."""
    schedule, rule, whole = problem.schedule.punctual(), proposal.rule, problem.demand.whole
    steps, is_lot_sized = problem.timeline.steps_left, proposal.lines.is_lot_sized
    mean = problem.demand.mean(2 * steps)
    sold = np.where(whole[:, None], np.rint(mean), mean)
    z = np.maximum(ndtri(np.minimum(rule.service_level, 1 - 1e-9)), 0) * whole

    trigger = np.where(is_lot_sized, rule.reorder_point + whole, rule.order_up_to)
    due = _Cover(mean, schedule.longest_lead_time + problem.stock.served_steps(schedule.review_period), trigger, z)
    lasts = (mean[:, 1 : steps + 1] <= (rule.order_up_to - np.maximum(rule.safety_stock, 0))[:, None]).sum(axis=1)
    lot = _Cover(mean, np.maximum(lasts * is_lot_sized, due.steps), rule.order_up_to, z)
    is_dropped = is_lot_sized & (rule.order_up_to == 0) & (proposal.lines.net_requirement > 0)
    is_dropped |= proposal.lines.would_expire
    reviews = schedule.reviews(steps)

    def policy(step: int, stock: Stock) -> Floats:
        if not step:
            return proposal.orders.quantity
        then = schedule.on(step)
        lead_time, protected = then.usual_lead_time, np.minimum(then.protection_period, steps)
        spans = np.minimum([protected, np.maximum(lasts * is_lot_sized, protected)], lead_time + problem.life)
        deficit, lost = stock.deficits((sold[:, step : step + spans[1].max() + 1] - sold[:, step, None])[:, None])
        missing = deficit[:, 0] - lost[np.arange(len(lost)), 0, np.minimum(lead_time, protected), None]
        is_open = reviews[:, step] & (step + lead_time < steps) & ~is_dropped
        due_need, lot_need = (
            cover.need(step, span, missing, lead_time) * is_open for cover, span in zip((due, lot), spans, strict=True)
        )
        return _joined(problem, proposal, due_need, lot_need)

    return Plan(simulate(policy, schedule, problem.stock, np.diff(sold[:, : steps + 1])).ordered)


@dataclass(frozen=True)
class _Cover:
    """A level of stock that is good for so many steps from today."""

    mean: Floats
    steps: Ints
    level: Floats
    z: Floats
    """Demand beyond today's is at least as uncertain as a Poisson count, and gets so many deviations of that."""

    def need(self, step: int, span: Ints, missing: Floats, lead_time: Ints) -> Floats:
        """For a span from a later step, where `missing` is the net requirement. The margin grows with demand's root."""
        rows, times = np.arange(len(missing)), np.arange(missing.shape[1])
        today = self.mean[rows, self.steps]
        then = self.mean[rows, step + span] - self.mean[:, step]
        margin = (self.level - today) * np.sqrt(then / np.maximum(today, 1e-30))
        margin = np.where(then > 2 * today, np.maximum(margin, self.z * np.sqrt(np.abs(then - today))), margin)
        is_covered = (times > lead_time[:, None]) & (times <= span[:, None])
        return np.asarray(np.maximum(missing.max(axis=1, where=is_covered, initial=-np.inf) + margin, 0))


def _joined(problem: Problem, proposal: Proposal, due_need: Floats, lot_need: Floats) -> Floats:
    """A supplier's lines go out together, and all grow or shrink in proportion to meet its limits."""
    purchasing, share, whole = problem.purchasing, proposal.lines.review_share, problem.demand.whole
    supplier, lots = purchasing.supplier, purchasing.lots
    due_need, lot_need = (np.where(whole, np.rint(need), need) for need in (due_need, lot_need))
    is_due = due_need > 1e-9
    cycle_demand = problem.demand.rate * problem.schedule.review_period / share
    lot = proposal.rule.order_up_to - proposal.rule.reorder_point
    joins = (share < 1) & (~purchasing.rewards_lots | (lot_need >= lot - cycle_demand))
    quantity = lots.at_least(np.maximum(lot_need, due_need) * (is_due | joins))

    value = supplier.total(purchasing.value_of(quantity))
    is_worth_it = value >= supplier.total(cycle_demand * (1 - share) * purchasing.price_of(quantity))
    goes_out = supplier.any(is_due & ~problem.goals.by_cost) | (supplier.any(is_due) & is_worth_it)
    for _ in purchasing.price.T:  # A larger quantity may reach a lower price.
        value = np.maximum(supplier.total(purchasing.value_of(quantity)), 1e-30)
        quantity = lots.at_least(quantity * np.clip(supplier.min_value / value, 1, 1e15))
    return np.asarray(lots.at_most(quantity / np.maximum(purchasing.utilisation(quantity).max(axis=0), 1)) * goes_out)
