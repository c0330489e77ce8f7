"""The min-max rule that has the same goal as a replenishment, for a system that reorders by itself."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.distribution.ranks import conformal_rank
from app.engine.inventory.requirements import Requirements, cycle_times
from app.engine.inventory.scenarios import Paths
from app.engine.inventory.supply import Supply
from app.engine.newsvendor.goals import Goals
from app.engine.newsvendor.performance import DemandStatistics


@dataclass(frozen=True)
class MinMaxRule:
    """It does not depend on the stock that there is."""

    order_up_to: Floats
    """The base stock S: the inventory position that meets the goal over the lead time and the review period."""
    reorder_point: Floats
    """s: the quantile of lead time demand at the same service level, and at most S."""
    safety_stock: Floats
    """S − the mean demand of the lead time and the review period."""
    lead_time_demand: DemandStatistics
    service_level: Floats
    """What the goal comes to."""


def min_max_rule(paths: Paths, supply: Supply, goals: Goals, service_level: Floats, confidence: float) -> MinMaxRule:
    """For items with the same review period, and either all lost sales or all backorders.

    `service_level` is what their costs imply; a fill rate's is found from the paths.
    """
    items, path_count = len(service_level), paths.count
    requirements = Requirements.gross(paths, supply)
    base_stock = requirements.for_goals(goals)
    if not np.isnan(goals.fill_rate).all():
        is_fractional = (np.rint(paths.totals) != paths.totals).any(axis=(0, 2))
        base_stock = np.where(is_fractional, base_stock, np.ceil(base_stock - 1e-6))
        reached = 1 - requirements.stockout_probability(base_stock)
        service_level = np.where(np.isnan(goals.fill_rate), service_level, reached)

    lead_time_demand = np.sort(paths.at(cycle_times(paths, supply))[:, :, 0], axis=1)
    upper_rank = min(int(conformal_rank(path_count, (1 + confidence) / 2)), path_count)
    statistics = DemandStatistics(
        mean=lead_time_demand.mean(axis=1),
        median=lead_time_demand[:, path_count // 2],
        lower=lead_time_demand[:, path_count - upper_rank],
        upper=lead_time_demand[:, upper_rank - 1],
    )
    rank = np.minimum(conformal_rank(path_count, service_level), path_count)
    return MinMaxRule(
        order_up_to=base_stock,
        reorder_point=np.minimum(lead_time_demand[np.arange(items), rank - 1], base_stock),
        safety_stock=base_stock - statistics.mean - requirements.mean_demand,
        lead_time_demand=statistics,
        service_level=service_level,
    )
