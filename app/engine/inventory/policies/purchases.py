"""From each item's need to what is bought, where lots, prices or suppliers make a larger order worth while."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.cycle_plans import CyclePlan, by_blocks
from app.engine.inventory.policies.grid import NODES
from app.engine.inventory.policies.joint_orders import BREACHES, JointOrders, Wishes, joint_orders
from app.engine.inventory.policies.line_costs import LineCosts
from app.engine.inventory.policies.lot_sizing import CostToGo, LotSizing, implied_shortage_cost, stage_count
from app.engine.inventory.policies.min_max import MinMaxRule
from app.engine.inventory.policies.order_cycles import OrderCycles, order_cycles
from app.engine.inventory.purchasing import Purchasing, UsualOrder, usual_order
from app.engine.inventory.requirements import Requirements
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.engine.lots import Lots
from app.engine.newsvendor.goals import Goals
from app.engine.records import scattered


@dataclass(frozen=True)
class Rhythm:
    """How much and how often each item is bought while its demand is steady."""

    usual: UsualOrder
    cycles: OrderCycles
    stage_length: Ints
    """The steps from one chance to order to the next: the review period, or the supplier's longer order cycle."""
    interval: Floats
    """The steps from one order of the item to the next, up to a year."""
    is_lot_sized: Flags
    """Whether an order may cover more than the next replenishment cycle."""

    @classmethod
    def of(cls, demand: PlannedDemand, supply: Supply, goals: Goals, lots: Lots, purchasing: Purchasing) -> "Rhythm":
        lines, timeline, rate = purchasing.lines, demand.timeline, demand.rate
        usual = usual_order(lines, lots, rate, lines.holding(goals, timeline), supply.review_period)
        cycles = order_cycles(purchasing, usual, rate, supply.review_period, timeline.year)
        stage_length = np.maximum(purchasing.by_line(cycles.length, 0), supply.review_period)
        interval = np.maximum(np.minimum(usual.quantity / np.maximum(rate, 1e-30), timeline.year), stage_length)
        return cls(usual, cycles, stage_length, interval, lines.is_lot_sized | (stage_length > supply.review_period))


@dataclass(frozen=True)
class Purchases:
    demand: PlannedDemand
    supply: Supply
    goals: Goals
    lots: Lots
    purchasing: Purchasing
    rhythm: Rhythm
    cycle_plan: CyclePlan
    budget: float | None

    def orders(self, for_one_cycle: Floats) -> JointOrders:
        """`for_one_cycle` is what each item would order if it looked no further than its replenishment cycle."""
        rhythm, by_cost = self.rhythm, self.goals.by_cost
        cost_to_go, first_cycle_cost = self._sized
        costs = LineCosts(cost_to_go, self.purchasing.lines, rhythm.usual.price)
        quantity = np.where(rhythm.is_lot_sized, costs.best(self.lots, by_cost), for_one_cycle)
        # Lot sizing takes later orders to be of any size. Where they cannot be, each must be as large as it may.
        is_capped = rhythm.is_lot_sized & (quantity > 0) & (rhythm.usual.quantity >= self.lots.maximum)
        quantity = np.where(is_capped, self.lots.at_most(self.lots.maximum), quantity)
        promised = np.minimum(for_one_cycle, quantity) * ~by_cost

        # The cost of a stage in the long run is that of the first without an order, less what the order gains.
        without_order, with_order = costs.at(np.column_stack([np.zeros(len(quantity)), quantity])).T
        gain = np.maximum(without_order - with_order, 0)
        review_cost, shortage_cost = self._without_an_order()
        share = self.supply.review_period / rhythm.stage_length
        waiting_cost = np.where(share < 1, review_cost - share * (first_cycle_cost - gain), gain)
        wishes = Wishes(quantity, promised, waiting_cost, shortage_cost * (promised > 0), self._breach_cost(promised))
        return joint_orders(wishes, costs, self.lots, self.purchasing, rhythm.cycles, self.budget)

    def rule(self, for_one_cycle: MinMaxRule) -> MinMaxRule:
        """Where lots are sized, an order is due at or below `reorder_point`."""
        cost_to_go, is_lot_sized = self.cost_to_go, self.rhythm.is_lot_sized
        just_below = for_one_cycle.order_up_to - self.demand.forecast.whole
        has_longer_cycle = self.rhythm.stage_length > self.supply.review_period
        reorder_point = cost_to_go.reorder_point
        reorder_point = np.where(has_longer_cycle, np.minimum(just_below, reorder_point), reorder_point)
        reorder_point = np.where(self.goals.by_service_level, just_below, reorder_point)
        reorder_point = np.where(
            self.supply.lost | (cost_to_go.order_up_to == 0), np.maximum(reorder_point, 0), reorder_point
        )
        order_up_to = np.maximum(cost_to_go.order_up_to, for_one_cycle.order_up_to * self.goals.by_service_level)
        safety_stock = for_one_cycle.safety_stock + reorder_point - just_below
        return replace(
            for_one_cycle,
            reorder_point=np.where(is_lot_sized, reorder_point, for_one_cycle.reorder_point),
            order_up_to=np.where(is_lot_sized, order_up_to, for_one_cycle.order_up_to),
            safety_stock=np.where(
                is_lot_sized & ~self.goals.by_service_level, safety_stock, for_one_cycle.safety_stock
            ),
        )

    @property
    def cost_to_go(self) -> CostToGo:
        return self._sized[0]

    @cached_property
    def _sized(self) -> tuple[CostToGo, Floats]:
        """Items that need no lot sizing get zeros."""
        demand, rhythm, timeline = self.demand, self.rhythm, self.demand.timeline
        supply = replace(self.supply, review_period=rhythm.stage_length)
        is_needed = rhythm.is_lot_sized | self.purchasing.is_joint | (self.budget is not None)

        def size(rows: Ints) -> tuple[CostToGo, Floats]:
            if not is_needed[rows[0]]:
                zeros = np.zeros(len(rows))
                return CostToGo(zeros, zeros + 1, np.zeros((len(rows), NODES)), zeros, zeros, zeros, zeros), zeros
            block = demand.take(rows)
            block_supply = supply.take(rows)
            return LotSizing(
                block.paths(max(timeline.steps_left, int(block_supply.protection_period.max()))),
                block_supply,
                self.goals.take(rows),
                self.purchasing.lines.order_cost[rows],
                rhythm.usual.take(rows),
                self._shortage_cost[rows],
                block.forecast.whole,
            ).solve()

        stages = stage_count(timeline, supply)
        periods = np.maximum(timeline.periods_for(supply.protection_period), timeline.horizon)
        # A stage holds a few arrays for each one that a period's paths do.
        block_rows, blocks = by_blocks(
            size, 2 * np.maximum(periods, stages), stages, supply.review_period, supply.lost, is_needed
        )
        cost_to_go = scattered([block[0] for block in blocks], block_rows)
        first_cycle_cost = np.empty(len(stages))
        first_cycle_cost[np.concatenate(block_rows)] = np.concatenate([block[1] for block in blocks])

        # The next cycle's own paths are the ones that the answer's stockout probability comes from.
        longer = cost_to_go.required * (rhythm.stage_length > self.supply.review_period)
        required = np.maximum(self.cycle_plan.net_requirement, longer)
        required = np.where(self.goals.by_service_level, required, cost_to_go.required)
        return replace(cost_to_go, required=required), first_cycle_cost

    def _without_an_order(self) -> tuple[Floats, Floats]:
        """The cost of the next replenishment cycle, and that of its shortage alone."""
        requirements, timeline, supply = self.cycle_plan.requirements, self.demand.timeline, self.supply
        nothing = np.zeros(len(supply.lost))
        if not self.purchasing.is_joint.any():
            return nothing, nothing
        checkpoint_length = supply.review_period / timeline.checkpoints(supply.review_period)
        by_backorder = np.where(supply.lost, 1, checkpoint_length / timeline.period_length)
        shortage_cost = np.where(
            self.goals.by_cost,
            self.goals.underage * by_backorder * requirements.shortage(nothing),
            self._shortage_cost * requirements.each(Requirements.unserved, nothing),
        )
        holding_cost = self.rhythm.usual.holding * checkpoint_length * requirements.leftover(nothing)
        return holding_cost + shortage_cost, shortage_cost

    def _breach_cost(self, promised: Floats) -> Floats:
        """A promise comes before any saving on lots: a unit short costs c·α / (1 − α), as under a budget alone."""
        suppliers = self.purchasing.suppliers
        has_capacity = self.purchasing.by_line(np.minimum(suppliers.max_volume, suppliers.max_weight) < np.inf, False)
        requirements = self.cycle_plan.requirements.of_some((promised > 0) & (has_capacity | (self.budget is not None)))
        shortage = np.column_stack([requirements.shortage(share * promised) for share in BREACHES])
        underage = self.goals.with_implied_costs(self.rhythm.usual.price).underage
        return np.asarray((shortage - shortage[:, -1:]) * underage[:, None])

    @cached_property
    def _shortage_cost(self) -> Floats:
        return implied_shortage_cost(self.goals, self.rhythm.usual.holding, self.rhythm.interval)
