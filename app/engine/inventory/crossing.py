"""Lead times that are drawn for each order, so that one order may overtake another.

Stock does not care which order has come, only how many. So the n-th arrival is taken to be the n-th order. That
*effective lead time* has the same mean as the true one, less variance, and never crosses. With an order every R steps,
the number outstanding p steps after a review is N(p) = Σⱼ 1{Lⱼ > p + j·R}, and the effective lead time is at most
p + n·R exactly if N(p) ≤ n.
"""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.stock import Stock


def uncrossed(schedule: Schedule, stock: Stock, order_interval: Ints) -> tuple[Schedule, Stock]:
    """With effective lead times, for items that are ordered about every so many steps.

    Where orders overtake, an open one's date is as uncertain as the lead time, and a later order may come in its place.
    So it is moved two deviations earlier. One that is due well after the mean lead time keeps its date.
    """
    lead_time, pipeline = schedule.lead_time.copy(), stock.pipeline.copy()
    deviation = np.sqrt(schedule.lead_time_variance)
    usual = np.ceil(schedule.mean_lead_time + deviation - 1e-9).astype(np.int64)
    known: dict[tuple[bytes, int], Floats] = {}
    for row in np.flatnonzero(schedule.is_random).tolist():
        key = lead_time[row].tobytes(), int(order_interval[row])
        if key not in known:
            known[key] = effective_lead_time(lead_time[row], key[1])
        lead_time[row] = known[key]
        if (known[key] != schedule.lead_time[row]).any():
            due = np.arange(min(usual[row], pipeline.shape[1]))
            earliest = np.maximum(due - int(np.ceil(2 * deviation[row] - 1e-9)), 0)
            pipeline[row, due] = np.bincount(earliest, pipeline[row, due], len(due))
    return replace(schedule, lead_time=lead_time), replace(stock, pipeline=pipeline)


def effective_lead_time(probabilities: Floats, order_interval: int) -> Floats:
    """
    >>> effective_lead_time(np.array([0, 0.5, 0, 0.5]), order_interval=1).tolist()
    [0.0, 0.25, 0.5, 0.25]
    >>> effective_lead_time(np.array([0, 0.5, 0, 0.5]), order_interval=2).tolist()
    [0.0, 0.5, 0.0, 0.5]
    """
    shortest, longest = np.flatnonzero(probabilities)[[0, -1]]
    if longest - shortest <= order_interval:
        return probabilities
    orders = longest // order_interval + 1
    is_longer = np.zeros(orders * order_interval)
    is_longer[:longest] = probabilities[longest:0:-1].cumsum()[::-1]
    outstanding = np.zeros((orders + 1, order_interval))
    outstanding[0] = 1
    for chance in np.minimum(is_longer, 1).reshape(orders, order_interval):
        outstanding[1:] = outstanding[1:] * (1 - chance) + outstanding[:-1] * chance
        outstanding[0] *= 1 - chance
    at_most = outstanding.cumsum(axis=0).ravel()[: longest + 1]
    effective = np.zeros(len(probabilities))
    effective[: longest + 1] = np.maximum(np.diff(at_most, prepend=0), 0)
    # The longest stays possible, as it tells how far the paths must reach.
    effective[longest] = max(effective[longest], 1e-15)
    return effective
