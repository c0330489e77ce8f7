"""What a unit of a source is worth to each item that draws on it, after Clark and Scarf (1960).

With N what a receiver's order must cover, b its shortage cost and h its holding cost, of which the source would have
borne h₀, the unit that brings it to y gains

    K · (P(N > y) − p),  with K = b + h and p = (h − h₀) / K.

So a receiver aims at the tail p, and the source's own shortages make up the rest of h / K. A service level or a fill
rate is split the same way, as if its source held stock at half the receiver's cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import ByRow, Floats, Ints
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.network import Network
from app.engine.inventory.policies.policy import LinePolicy
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.records import scattered
from app.engine.terms.goals import UNSTOCKED, GoalKind, Goals

USUAL_SHARE = 0.5
"""Of a receiver's holding cost, for a source that has none."""
LARGEST_SHARE = 0.75
"""Stock that is kept back can still go anywhere, which is worth something even where it costs as much to hold."""


def holding_costs(problem: Problem, network: Network) -> Floats:
    """Of a period. One that was not given follows from the receivers', or from the sources', or else from the price."""
    holding = network.holding.copy()
    parts = np.bincount(network.supplies.receiver, minlength=len(network))
    for links in network.tiers():
        implied = np.full(len(network), np.nan)
        np.fmin.at(
            implied,
            links.source,
            USUAL_SHARE * holding[links.receiver] / links.quantity / np.maximum(parts[links.receiver], 1),
        )
        holding = np.where(np.isnan(holding), implied, holding)
    holding = np.where(
        np.isnan(holding) & ~network.is_supplied, problem.holding[:, 0] * problem.timeline.period_length, holding
    )
    while np.isnan(holding).any():
        holding = np.where(
            np.isnan(holding), network.of_parts(holding) / np.where(network.is_stocked, USUAL_SHARE, 1), holding
        )
    return np.maximum(holding, 1e-12)


def shares_of_holding(problem: Problem, network: Network, holding: Floats) -> Floats:
    """h₀ / h. It is 0 for an item that is bought or picked."""
    share = np.where(
        problem.goals.by_cost,
        np.minimum(network.of_parts(holding) / holding, LARGEST_SHARE),
        USUAL_SHARE,
    )
    return share * (network.is_supplied & network.is_stocked)


def raised(problem: Problem, share: Floats) -> Goals:
    """The goals of receivers whose sources bear this share of their holding cost."""
    goals = problem.goals
    saved = share * goals.overage
    underage = goals.underage + saved * np.where(problem.stock.lost, problem.review_in_periods, 1)
    by_cost = Goals.of_costs(underage, goals.overage - saved)
    by_level = goals.at_levels(1 - (1 - goals.level) * (1 - share * (goals.level > UNSTOCKED)))
    return goals.chosen((share > 0) & ~goals.by_cost, by_level).chosen((share > 0) & goals.by_cost, by_cost)


def of_a_source(worth: Floats, holding: Floats) -> Goals:
    """For a source whose unit gains at most so much a period."""
    return Goals.of_costs(np.maximum(worth - holding, 1e-3 * holding), holding)


def sorted_needs(requirements: Requirements) -> Floats:
    """Items × paths, rising: the distribution of N."""
    if requirements.lost or requirements.checkpoints == 1:
        return np.sort(requirements.peaks, axis=1).astype(np.float32)
    count = requirements.checkpoints
    return np.sort(requirements.net.reshape(len(requirements.net), -1), axis=1)[:, count // 2 :: count].astype(
        np.float32
    )


def at_tails(needs: Floats, tails: Floats) -> Floats:
    """The least y with P(N > y) at most each of the `tails`, which are items × any number."""
    paths = needs.shape[1]
    return np.take_along_axis(needs, np.clip(paths - 1 - (tails * paths).astype(np.int64), 0, paths - 1), axis=1)


@dataclass(frozen=True)
class Claims(ByRow):
    level: Floats
    """The inventory position that it orders up to."""
    position: Floats
    """Today's, counted so that today's need is what it lacks of the level."""
    lot: Floats
    largest: Floats
    """What it asks for at once with an empty shelf. Infinite under backorders."""
    steepness: Floats
    """K, for a period."""
    tail: Floats
    """p."""
    needs: Floats
    """`sorted_needs` with no stock."""

    @classmethod
    def of(cls, problem: Problem, holding: Floats) -> "Claims":
        """For a problem with the `raised` goals. `holding` is h − h₀."""
        rows, blocks = by_blocks(problem, lambda block: cls._of_block(block, holding[block.rows]))
        return scattered(blocks, rows)

    @classmethod
    def _of_block(cls, block: Block, holding: Floats) -> "Claims":
        problem, review = (
            block.problem,
            LinePolicy.of(
                replace(block, cycle=replace(block.cycle, length=block.problem.schedule.review_period))
            ).review,
        )
        goals, gross, level = problem.goals, review.gross, review.level
        needs = sorted_needs(gross)
        tail: Floats
        if goals.kind[0] == GoalKind.COSTS:
            steepness = goals.underage / np.where(gross.lost, problem.review_in_periods, 1) + goals.overage
            tail = goals.overage / steepness
        else:
            tail = 1 - goals.level
            if goals.kind[0] == GoalKind.FILL_RATE:
                # Halfway through the step that whole units make.
                tail = ((needs > level[:, None]).mean(axis=1) + (needs >= level[:, None]).mean(axis=1)) / 2
            tail = np.clip(tail, 0.5 / gross.path_count, 0.99)
            steepness = holding / tail
        largest: Floats = np.full(len(level), np.inf)
        if gross.lost:
            sales = np.sort(gross.at_a_sale.total_demand, axis=1)
            largest = np.minimum(at_tails(sales, tail[:, None])[:, 0], level)
        ends = problem.schedule.protection_period
        position = problem.stock.supplied(int(ends.max()))[np.arange(len(ends)), ends]
        position = np.where(review.need > 0, level - review.need, np.maximum(position, level))
        lot = np.where(problem.purchasing.rewards_lots, block.cycle.usual.quantity, problem.purchasing.lots.least)
        return cls(level, position, lot, largest, steepness, tail, needs)

    def given_up(self, price: Floats) -> Floats:
        """How far below its level it stays if a unit must gain so much, as items × prices."""
        tails = self.tail[:, None] + price / self.steepness[:, None]
        return np.asarray(at_tails(self.needs, self.tail[:, None]) - at_tails(self.needs, tails))

    def by_row(self, rows: Ints, wanted: Ints) -> "Claims":
        """Where these are the claims of the rising `rows`."""
        return self.take(np.searchsorted(rows, wanted))
