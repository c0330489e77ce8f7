"""Plays an ordering policy against the demand that really came."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats
from app.engine.decisions.supply import Supply

Policy = Callable[[int, Supply], Floats]
"""What to order before a period, counted from 0, given the supply at that moment."""


@dataclass(frozen=True)
class Ledger:
    """What happened, as items × periods."""

    demand: Floats
    held: Floats
    short: Floats
    """The units lost, or waiting at the period's end."""
    unserved: Floats
    supply: Supply
    """As it stands after the last period."""


def simulate(policy: Policy, supply: Supply, demand: Floats) -> Ledger:
    """All items are reviewed in the first period. Lead times are drawn the same way for every policy."""
    items, periods = demand.shape
    held, short, unserved = np.zeros((3, items, periods))
    width = max(supply.on_order.shape[1], supply.lead_time.shape[1])
    on_hand, coming = supply.on_hand, np.pad(supply.on_order, ((0, 0), (0, width - supply.on_order.shape[1])))
    leads, rows = np.broadcast_to(supply.lead_times(101), (len(demand), 101)), np.arange(items)
    for period in range(periods):
        if (due := period % supply.review_period == 0).any():
            order = policy(period, replace(supply, on_hand=on_hand, on_order=coming.copy()))
            coming[rows, leads[rows, (rows + period) % 101]] += order * due
        net = on_hand + coming[:, 0] - demand[:, period]
        held[:, period], short[:, period] = np.maximum(net, 0), np.maximum(-net, 0)
        unserved[:, period] = np.minimum(short[:, period], demand[:, period])
        on_hand, coming = np.where(supply.lost, held[:, period], net), np.pad(coming[:, 1:], ((0, 0), (0, 1)))
    return Ledger(demand, held, short, unserved, replace(supply, on_hand=on_hand, on_order=coming))
