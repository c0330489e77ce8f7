"""How much of an item's stock and orders will be thrown away."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import ByRow, Floats, Ints
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.problem import Problem
from app.engine.inventory.rollouts import Rollout, by_rollouts, span_at_risk
from app.engine.inventory.shelf import LONGEST_DATED
from app.engine.records import replaced, scattered

SHARES_OF_A_LIFE = np.array([0.5, 1, 2])
"""For a buyer's edits, waste is also found for orders that add so much of the demand of a shelf life."""
LEVEL_LIMITS = 0.05, 0.995


@dataclass(frozen=True)
class Waste(ByRow):
    expected: Floats
    """Of today's stock, open orders and today's order together."""
    of_stock: Floats
    """The part that is on hand today."""
    quantities: Floats
    """Items × other orders for today, rising from 0."""
    by_quantity: Floats


def expected_waste(problem: Problem, quantity: Floats, level: Floats) -> Waste:
    """If later orders top up to this service `level`."""
    shelf, zeros = problem.stock.shelf, np.zeros(len(problem))
    life = zeros if shelf is None else np.minimum(shelf.life, 100 * LONGEST_DATED)
    more = np.maximum(problem.demand.rate * life, 1)[:, None] * SHARES_OF_A_LIFE
    quantities = np.column_stack([zeros, quantity / 2, quantity, quantity[:, None] + more])
    # Far from its end, stock is thrown away only where it outlasts the mean demand.
    unsold = np.maximum(quantities + (problem.stock.inventory_position - problem.demand.rate * life)[:, None], 0)
    none = Waste(
        zeros, zeros, quantities, np.maximum(unsold - unsold[:, [2]], 0) * (life < 100 * LONGEST_DATED)[:, None]
    )
    if shelf is None or not len(fresh := np.flatnonzero(shelf.perishes)):
        return none

    def of_block(block: Block) -> Waste:
        own, rows = block.problem, fresh[block.rows]
        review = own.schedule.review_period[:1]
        (scenarios,) = own.demand.scenarios(int(review[0]))
        span, _ = span_at_risk(own, quantity[rows], scenarios.at(review[None, None])[:, :, 0].std(axis=1))
        if not len(at_risk := np.flatnonzero(span)):
            return none.take(rows)

        def roll_out(some: Ints, rollout: Rollout) -> Waste:
            its_rows = rows[at_risk[some]]
            found = rollout.outcomes(quantities[its_rows], np.clip(level[its_rows, None], *LEVEL_LIMITS), np.zeros(0))
            by_quantity = np.maximum(found.waste[:, 0].T, none.by_quantity[its_rows])
            return Waste(by_quantity[:, 2], found.waste_on_hand[2, 0], quantities[its_rows], by_quantity)

        return replaced(none.take(rows), at_risk, by_rollouts(own.take(at_risk), span[at_risk], roll_out))

    places, blocks = by_blocks(problem.take(fresh), of_block)
    return replaced(none, fresh, scattered(blocks, places))
