"""What an order costs once its cycle is over, where stock expires, and how much of a lot would sell in time.

Each quantity is rolled out under several rules for the later orders, and gets the cost of the best. Only quantities
between two newsvendor orders are tried: one as if every leftover were thrown away, and one as if none were.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import ByRow, Flags, Floats, Ints
from app.engine.inventory.policies.goals import Costs
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.rollouts import Rollout, by_rollouts, span_at_risk
from app.engine.inventory.shelf import KEEPS, LONGEST_DATED
from app.engine.records import replaced

NODES = np.linspace(0, 1, 6)
TOP_UPS = np.array([0.15, 0.5, 0.85])
"""Where later orders aim, from the lower of those newsvendor levels to the higher, in log odds."""
STANDING_DEVIATIONS = np.array([-0.6, 0, 0.5, 1])
HIGHEST_LEVEL = 0.995
SURE_DEVIATIONS = 0.84
"""A unit of a lot is bought only if it sells in four cases of five."""


@dataclass(frozen=True)
class Expiry(ByRow):
    """Items × nodes."""

    at_risk: Flags
    """Where the order may expire. Others have no cost here."""
    quantities: Floats
    cost: Floats
    steepest: Floats
    """What a unit costs that is surely thrown away."""

    @classmethod
    def of(cls, problem: Problem, net: Requirements, costs: Costs) -> "Expiry":
        assert problem.stock.shelf is not None
        lots, waste_cost, newest_first = (
            problem.purchasing.lots,
            problem.stock.shelf.waste_cost,
            problem.stock.shelf.newest_first,
        )
        overage = costs.holding + waste_cost / net.checkpoints
        low, high = (np.maximum(Costs(costs.shortage, one).need(net), 0) for one in (overage, costs.holding))
        # One that is below the lower order shows the cost rising towards it.
        low, top = lots.at_most(np.maximum(low - (high - low) / 4 - lots.pack, 0)), lots.at_least(high)
        quantities = low[:, None] + (np.maximum(top, high) - low)[:, None] * NODES
        quantities = np.where(problem.demand.whole[:, None], np.rint(quantities), quantities)
        span, at_risk = span_at_risk(problem, top, net.total_demand.std(axis=1))
        found = cls(at_risk & (high > 0), quantities, np.zeros_like(quantities), waste_cost)
        if not len(rows := np.flatnonzero(found.at_risk)):
            return found

        holding = costs.holding * (net.checkpoints if net.lost else 1)
        low_odds, high_odds = (costs.shortage / one for one in (holding + waste_cost, holding))
        odds = low_odds[:, None] * np.minimum(high_odds / low_odds, 100)[:, None] ** TOP_UPS
        levels = np.minimum(odds / (1 + odds), HIGHEST_LEVEL)

        def roll_out(some: Ints, rollout: Rollout) -> "Expiry":
            own = found.take(rows[some])
            rules = [rollout.topping_up(levels[rows[some]])]
            if newest_first[rows[some]].any():
                rules.append(rollout.standing(STANDING_DEVIATIONS))
            cost = np.min([rollout.outcomes(own.quantities, one).cost.min(axis=1) for one in rules], axis=0).T
            return cls(own.at_risk, own.quantities, cost - cost[:, :1], own.steepest)

        return replaced(found, rows, by_rollouts(problem.take(rows), span[rows], roll_out))

    def at(self, quantities: Floats) -> Floats:
        """For items × options. It is flat below the nodes, and rises at the full cost of waste beyond them."""
        widths = np.diff(self.quantities)
        slopes = np.column_stack([np.diff(self.cost) / np.maximum(widths, 1e-30), self.steepest])
        widths = np.column_stack([widths, np.full(len(widths), np.inf)])
        parts = zip(slopes.T[:, :, None], self.quantities.T[:, :, None], widths.T[:, :, None], strict=True)
        return np.asarray(sum(slope * np.clip(quantities - start, 0, width) for slope, start, width in parts))

    def slope(self, quantity: Floats) -> Floats:
        """What one more unit costs there, over about a node to each side."""
        reach = np.maximum(np.ptp(self.quantities, axis=1) / (len(NODES) - 1), 1e-9)
        ends = np.clip(quantity[:, None] + reach[:, None] * [-1, 1], self.quantities[:, :1], self.quantities[:, -1:])
        return np.asarray(np.maximum(np.diff(self.at(ends)) / np.maximum(np.diff(ends), 1e-9), 0)[:, 0])


def sells_in_time(problem: Problem, net: Requirements, deviations: float = SURE_DEVIATIONS) -> Floats:
    """Of today's order: the demand of its life, less so many deviations and less what other stock will serve."""
    stock, schedule = problem.stock, problem.schedule
    if stock.shelf is None:
        return np.full(len(problem), np.inf)
    life, arrival, rows = stock.shelf.life, schedule.usual_lead_time, np.arange(len(problem))
    known = np.where(life < KEEPS, np.minimum(life, LONGEST_DATED), 1)
    mean = problem.demand.mean(int((arrival + known).max()))
    demand = (mean[rows, arrival + known] - mean[rows, arrival]) * life / known
    cycle = stock.served_steps(schedule.review_period)
    deviation = net.total_demand.std(axis=1) * np.sqrt(life / cycle)
    steps = np.arange(stock.pipeline.shape[1])
    receipts = stock.pipeline * (((arrival + cycle)[:, None] <= steps) & (steps < (arrival + life)[:, None]))
    other_stock = net.mean_demand - net.at_end + receipts.sum(axis=1)
    return np.where(life < KEEPS, demand - deviations * deviation - other_stock, np.inf)
