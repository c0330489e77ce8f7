"""Reorder points for another system, which checks stock every few days and orders by itself."""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.decisions.crossing import uncrossed
from app.engine.decisions.cycle_plans import plan_cycles
from app.engine.decisions.demand_paths import PlannedDemand
from app.engine.decisions.order import Goals
from app.engine.decisions.supply import Supply
from app.engine.decisions.timeline import Timeline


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
