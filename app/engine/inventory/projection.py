"""The orders to come over the horizon, and the stock that they would leave."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.inventory.cycle_plans import block_size
from app.engine.inventory.replenishment import PolicyParameters, replenish
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.simulation import simulate
from app.engine.inventory.supply import Supply
from app.engine.records import in_blocks


@dataclass(frozen=True)
class Projection:
    """Items × the periods from today's on."""

    demand: Floats
    order: Floats
    receipts: Floats
    lower: Floats
    median: Floats
    """With `lower` and `upper`, the stock at the period's end. Backorders make it negative."""
    upper: Floats


def project(
    demand: PlannedDemand, supply: Supply, parameters: PolicyParameters, quantity: Floats, confidence: float
) -> Projection:
    """The orders are those that the policy would place if demand kept to its mean and lead times to theirs.

    The range of stock is what these same orders leave along the sample paths. Later reviews would narrow it.
    """
    timeline, whole = demand.timeline, demand.forecast.whole
    steps = timeline.steps_left
    mean = demand.mean(timeline)
    lead_time = np.rint(supply.mean_lead_time).astype(np.int64)
    punctual = replace(supply, lead_time=(np.arange(supply.lead_time.shape[1]) == lead_time[:, None]).astype(float))
    unlimited = replace(parameters, budget=None)

    def policy(step: int, now: Supply) -> Floats:
        arrives_in_time = step + lead_time < steps
        if not step or not arrives_in_time.any():
            return quantity * (not step)
        later = replenish(demand.later(step), replace(now, lead_time=supply.lead_time), unlimited)
        return later.quantity * arrives_in_time

    ordered = simulate(policy, punctual, np.diff(np.where(whole[:, None], np.rint(mean), mean))).ordered
    placed = np.arange(steps) - lead_time[:, None]
    supplied = supply.supplied(steps)
    supplied[:, 1:] += np.cumsum(np.take_along_axis(ordered, np.maximum(placed, 0), axis=1) * (placed >= 0), axis=1)
    ends = timeline.starts[timeline.starts > timeline.today] - timeline.today
    edges = np.append(0, ends)
    levels = (1 - confidence) / 2, 0.5, (1 + confidence) / 2

    def stock(rows: slice) -> Projection:
        net = supplied[rows, None] - demand.take(rows).paths(steps).at(np.arange(steps + 1)[None, None])
        lost = np.maximum.accumulate(np.maximum(-net, 0), axis=2)[:, :, ends] * supply.lost[rows, None, None]
        return Projection(
            np.diff(mean[rows][:, edges]),
            np.add.reduceat(ordered[rows], edges[:-1], axis=1),
            np.diff(supplied[rows][:, edges]),
            *np.quantile(net[:, :, ends] + lost, levels, axis=1, method="nearest"),
        )

    return in_blocks(stock, len(quantity), block_size(steps))
