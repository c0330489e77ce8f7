"""The stock that a plan would leave, period by period."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.inventory.blocks import block_size
from app.engine.inventory.plan import Plan
from app.engine.inventory.problem import Problem
from app.engine.records import in_blocks


@dataclass(frozen=True)
class Projection:
    """Items × the periods from today's on."""

    demand: Floats
    order: Floats
    is_order_known: Flags
    """False where an order of the period would arrive after the horizon, and so is left out."""
    receipts: Floats
    lower: Floats
    median: Floats
    """With `lower` and `upper`, the stock at the period's end. Backorders make it negative."""
    upper: Floats


def project(problem: Problem, plan: Plan, confidence: float) -> Projection:
    """For a plan that runs to the end of the horizon, and whose orders take the usual lead time.

    The range of stock is what these same orders leave along the sample paths. Later reviews would narrow it.
    """
    timeline, schedule, stock = problem.timeline, problem.schedule, problem.stock
    steps = timeline.steps_left
    arrivals = np.arange(steps) + schedule.usual_lead_times(steps)
    for step in np.flatnonzero(plan.orders.any(axis=0)).tolist():
        stock = stock.with_order(plan.orders[:, step], arrivals[:, step])
    is_unknown = schedule.reviews(steps) & (arrivals >= steps)
    ends = timeline.starts[timeline.starts > timeline.today] - timeline.today
    edges = np.append(0, ends)
    levels = (1 - confidence) / 2, 0.5, (1 + confidence) / 2

    def project_block(rows: slice) -> Projection:
        demand, own = problem.demand.take(rows), stock.take(rows)
        (scenarios,) = demand.scenarios(steps)
        deficit, lost = own.deficits(scenarios.at(np.arange(steps + 1)[None, None]))
        return Projection(
            np.diff(demand.mean()[:, edges]),
            np.add.reduceat(plan.orders[rows], edges[:-1], axis=1),
            ~np.logical_or.reduceat(is_unknown[rows], edges[:-1], axis=1),
            np.diff(own.supplied(steps)[:, edges]),
            *np.quantile(lost[:, :, ends] - deficit[:, :, ends], levels, axis=1, method="nearest"),
        )

    return in_blocks(project_block, len(problem), block_size(steps))
