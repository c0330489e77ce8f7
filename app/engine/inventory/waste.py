"""How much of an item's stock and orders will be thrown away."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import ByRow, Floats, Ints
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.problem import Problem
from app.engine.inventory.rollouts import Rollout, by_rollouts, span_at_risk
from app.engine.inventory.shelf import KEEPS
from app.engine.records import replaced, scattered

SHARES_OF_A_LIFE = np.array([0.25, 0.5, 1, 2])
LEVEL_LIMITS = 0.05, 0.995


@dataclass(frozen=True)
class Waste(ByRow):
    expected: Floats
    """Of today's stock, open orders and today's order together."""
    of_stock: Floats
    """The part that is on hand today."""
    of_others: Floats
    """Items × other quantities: `expected`, were that ordered in its place."""


def other_quantities(problem: Problem, quantity: Floats) -> Floats:
    """Those that a buyer's edit may lie between: from none to this order and the demand of two shelf lives."""
    more = np.maximum(problem.demand.rate * problem.life * (problem.life < KEEPS), 1)[:, None] * SHARES_OF_A_LIFE
    return np.column_stack([quantity[:, None] * [0, 0.5, 1], quantity[:, None] + more])


def expected_waste(problem: Problem, quantity: Floats, level: Floats, others: Floats) -> Waste:
    """If later orders top up to this service `level`."""
    shelf, zeros, quantities = problem.stock.shelf, np.zeros(len(problem)), np.column_stack([quantity, others])
    # Where today's order is safe, a larger one is thrown away as far as it outlasts the mean demand.
    unsold = np.maximum(
        quantities + (problem.stock.inventory_position - problem.demand.rate * problem.life)[:, None], 0
    )
    none = Waste(zeros, zeros, np.maximum(unsold[:, 1:] - unsold[:, :1], 0) * (problem.life < KEEPS)[:, None])
    if shelf is None or not len(fresh := np.flatnonzero(shelf.perishes)):
        return none

    def of_block(block: Block) -> Waste:
        own, rows = block.problem, fresh[block.rows]
        review = own.schedule.review_period[:1]
        (scenarios,) = own.demand.scenarios(int(review[0]))
        span, may_expire = span_at_risk(own, quantity[rows], scenarios.at(review[None, None])[:, :, 0].std(axis=1))
        if not len(at_risk := np.flatnonzero(span)):
            return none.take(rows)

        def roll_out(some: Ints, rollout: Rollout) -> Waste:
            its_rows = rows[at_risk[some]]
            later_orders = rollout.topping_up(np.clip(level[its_rows, None], *LEVEL_LIMITS))
            found = rollout.outcomes(quantities[its_rows], later_orders)
            of_others = found.waste[1:, 0].T + none.of_others[its_rows] * ~may_expire[at_risk[some], None]
            return Waste(found.waste[0, 0], found.waste_on_hand[0, 0], of_others)

        return replaced(none.take(rows), at_risk, by_rollouts(own.take(at_risk), span[at_risk], roll_out))

    places, blocks = by_blocks(problem.take(fresh), of_block)
    return replaced(none, fresh, scattered(blocks, places))
