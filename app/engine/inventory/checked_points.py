"""Reorder points for another system, which checks stock every few days and orders by itself."""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.crossing import uncrossed
from app.engine.inventory.cycle_plans import plan_cycles
from app.engine.inventory.scenarios import PlannedDemand
from app.engine.inventory.supply import Supply
from app.engine.inventory.timeline import Timeline
from app.engine.newsvendor.goals import Goals


def checked_points(demand: PlannedDemand, supply: Supply, service_level: Floats, days: Timeline, check: Ints) -> Floats:
    """The quantile of demand over the lead time and the wait between two checks, which is `check` steps of `days`.

    A position that was above the point at one check may be well below it at the next, when the order is placed.
    """
    items = len(service_level)
    supply = supply.refined(demand.timeline, days)
    supply = uncrossed(supply, supply.review_period)
    empty = Supply(np.zeros(items), np.zeros((items, 0)), supply.lead_time, check, np.zeros(items, bool))
    goals = Goals(service_level, *np.full((3, items), np.nan))
    return plan_cycles(replace(demand, timeline=days), empty, goals, confidence=None).net_requirement
